#include "proxy/request/context.h"

#include "base/assert.h"
#include "rules/unkeyed.h"

static void share(struct request_context *to, const struct request_context *from)
{
    *to = *from;
    to->route = &to->route_storage;
}

bool context_copy(struct request_context *to, const struct request_context *from,
                  struct buffer *request_storage, struct buffer *key_storage)
{
    share(to, from);
    buffer_append(key_storage, from->key.text);
    if (key_storage->failed || !request_copy(&to->request, &from->request, request_storage))
        return false;
    /* A slice's key begins with its URL's. */
    to->key.text.data = to->route_storage.key.text.data = key_storage->data;
    generation_ref_retain(to->generation_ref);
    return true;
}

void context_init_subrequest(struct request_context *ctx, const struct request_context *parent,
                             bool revalidate)
{
    share(ctx, parent);
    ctx->route_storage.role = ROLE_SUBREQUEST;
    ctx->route_storage.cache_request.directives.no_cache |= revalidate;
    ctx->key = ctx->route->key;
    ctx->slice = (struct range){0};
    generation_ref_retain(ctx->generation_ref);
}

void context_suspend(struct request_context *ctx)
{
    context_release(ctx);
    ctx->generation_ref = NULL;
    ctx->route_storage = (struct route){.role = ctx->route->role, .action = ctx->route->action};
}

void context_resume(struct request_context *ctx, const char *site_name)
{
    struct route *route = &ctx->route_storage;
    ASSERT(!ctx->generation_ref);
    ctx->generation_ref = generation_ref_retain(proxy_worker_generation_ref(ctx->worker));
    route->site = config_find_site(context_config(ctx), span_of(site_name));
    if (route->site)
        route->tenant = ctx->generation_ref->generation->tenants[route->site->index];
}

bool context_identifies_user(const struct request_context *ctx)
{
    return ctx->route->cache_request.authorized ||
           unkeyed_identity(&ctx->request, &(struct fields){.text = SPAN("")},
                            ctx->route->policy) != REFUSAL_NONE;
}
