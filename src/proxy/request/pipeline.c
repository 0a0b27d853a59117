#include "proxy/request/pipeline.h"

#include "base/assert.h"
#include "http/upgrade.h"
#include "origin/upstream_request.h"
#include "proxy/request/checks.h"
#include "proxy/request/peer_forward_header.h"
#include "rules/compression.h"
#include "site/nodes.h"

/* One run through the phases. */
struct pipeline {
    const struct request *request;
    struct route *route;
    struct buffer *text; /* see struct request_storage */
    const struct cache_policy *key_policy;

    /* A run for a URL alone has none of these. */
    struct request_context *ctx;
    struct rewriting *rewriting;
    const struct local_response *peer_refusal;
    struct local_response response; /* room for one that is not a constant */
};

/* Each phase returns NULL to go on, or the local response that ends the request. */

static const struct local_response *identify_sender(struct pipeline *pipeline)
{
    /* A refusal waits until the site is known, so that it is logged and counted there. */
    if (fields_have(&pipeline->request->fields, FIELD_LARDER_FORWARD))
        pipeline->peer_refusal = peer_forward_accept(pipeline->ctx, &pipeline->route->role);
    return NULL;
}

static const struct local_response *find_site(struct pipeline *pipeline)
{
    const struct generation *generation = pipeline->ctx->generation_ref->generation;
    struct route *route = pipeline->route;
    const struct site *site =
        config_site_for_host_any_case(generation->config, pipeline->request->authority.host);
    struct tenant *tenant = site ? generation->tenants[site->index] : NULL;
    /* The host may have passed to another site since a warming job began. */
    if (site && (route->role != ROLE_WARMING || tenant->seed == pipeline->ctx->warming_seed)) {
        route->site = site;
        route->tenant = tenant;
    }
    return NULL;
}

static const struct local_response *match_path(struct pipeline *pipeline)
{
    struct route *route = pipeline->route;
    if (route->site)
        route->policy = site_policy(route->site, target_path(pipeline->request->target));
    return NULL;
}

static const struct local_response *check_request(struct pipeline *pipeline)
{
    const struct local_response *response =
        pipeline->peer_refusal ? pipeline->peer_refusal : check_protocol(pipeline->ctx);
    if (!response && !pipeline->route->site)
        return LOCAL_RESPONSE(421, "unknown-host", "No site here has this host name.");
    return response;
}

static const struct local_response *require_https(struct pipeline *pipeline)
{
    /* The node that has the client's connection has checked a peer's request. A purge reveals no
     * content and covers both schemes, and its senders do not follow redirects. */
    if (role_is_peer(pipeline->route->role) || pipeline->request->method == METHOD_PURGE)
        return NULL;
    return check_scheme(pipeline->ctx, &pipeline->response, pipeline->text);
}

static const struct local_response *check_access(struct pipeline *pipeline)
{
    const struct request *request = pipeline->request;
    const struct site *site = pipeline->route->site;
    if (request->body_length > 0 && body_is_too_large(site, (uint64_t)request->body_length))
        return BODY_TOO_LARGE;
    if (request->method == METHOD_PURGE && !networks_contain(&site->purge_from, request->client))
        return LOCAL_RESPONSE(403, "purge-forbidden",
                              "This address is not in the site's purge_from.");
    return NULL;
}

static const struct local_response *apply_header_rules(struct pipeline *pipeline)
{
    const struct header_rules *rules = &pipeline->route->policy->request_rules;
    return rewrite_request(&pipeline->ctx->request, rules, pipeline->rewriting) ? NULL
                                                                                : OUT_OF_MEMORY;
}

static const struct local_response *choose_action(struct pipeline *pipeline)
{
    const struct request *request = pipeline->request;
    struct route *route = pipeline->route;
    bool retrieves = method_retrieves(request->method);
    cache_request_read(&route->cache_request, request, route->policy);
    route->bypass = policy_bypass(route->policy, request);
    if (retrieves && !route->bypass)
        route->bypass = request_bypass(request);

    if (request->method == METHOD_PURGE)
        route->action = ROUTE_PURGE;
    else if (retrieves && !route->bypass)
        route->action = route->role == ROLE_PEER_COPY ? ROUTE_CACHE_ONLY : ROUTE_CACHE;
    else if (route->role == ROLE_PEER_COPY)
        return &move_source_lacks_copy;
    else
        route->action = request_upgrades(request) ? ROUTE_UPGRADE : ROUTE_PASS;
    return NULL;
}

static const struct local_response *build_key(struct pipeline *pipeline)
{
    const struct request *request = pipeline->request;
    struct route *route = pipeline->route;
    /* An ambiguous path is never cached, but a purge of it covers the plain spellings. */
    pipeline->key_policy = route->policy == route->site->uncached_policy
                               ? site_literal_policy(route->site, target_path(request->target))
                               : route->policy;
    key_append(pipeline->text, request, request->target, pipeline->key_policy);
    if (route->tenant) /* a URL alone has none, and needs no hash */
        route->key = key_of(route->tenant->seed, buffer_span(pipeline->text));
    return pipeline->text->failed ? OUT_OF_MEMORY : NULL;
}

/* Requests that share a key must look the same to the origin. */
static const struct local_response *hide_unkeyed_input(struct pipeline *pipeline)
{
    struct request *request = &pipeline->ctx->request;
    struct route *route = pipeline->route;
    if (!route_uses_cache(route))
        return NULL;
    if (route->policy->compress) {
        route->coding = coding_choose(&request->fields);
        request->ignores_accept_encoding = true;
    }
    return rewrite_for_cache(request, route->policy, route->key.text, pipeline->rewriting)
               ? NULL
               : OUT_OF_MEMORY;
}

static const struct local_response *choose_upstream(struct pipeline *pipeline)
{
    const struct generation *generation = pipeline->ctx->generation_ref->generation;
    struct route *route = pipeline->route;
    route->pools = &generation->site_pools[route->site->index];
    /* A request goes from one node to another at most once. */
    if (!site_is_served_here(generation->config, route->site) && !role_is_peer(route->role))
        route->serving_peers = route->site->placement.serving;
    return NULL;
}

/* A phase that has a say in the policy or the key must run for URLs too. */
static const struct phase {
    const struct local_response *(*run)(struct pipeline *pipeline);
    bool for_urls;
} phases[] = {
    {identify_sender, false},    /* a client, or another node */
    {find_site, false},          /* by Host */
    {match_path, true},          /* the path's section, which gives the policy */
    {check_request, false},      /* loops, unknown hosts, and what Larder does not support */
    {require_https, false},      /* the right certificate, or the redirect to https */
    {check_access, false},       /* max_request_body and purge_from */
    {apply_header_rules, false}, /* the policy's rules for request headers */
    {choose_action, false},      /* cache, pass, upgrade or purge */
    {build_key, true},           /* the URL in normal form */
    {hide_unkeyed_input, false}, /* ignored cookies, the host's spelling, Accept-Encoding */
    {choose_upstream, false},    /* other nodes, parents and origins */
};

bool pipeline_run(struct request_context *ctx, struct request_storage *storage,
                  struct local_response *local)
{
    DEBUG_ASSERT(!ctx->route->site && storage->text.length == 0);
    struct pipeline pipeline = {.request = &ctx->request,
                                .route = &ctx->route_storage,
                                .text = &storage->text,
                                .ctx = ctx,
                                .rewriting = &storage->rewriting};
    /* Unrolled, the calls are direct. */
#pragma GCC unroll 16
    for (size_t i = 0; i < COUNT_OF(phases); i++) {
        const struct local_response *response = phases[i].run(&pipeline);
        if (response) {
            *local = *response;
            pipeline.route->action = ROUTE_LOCAL;
            return false;
        }
    }
    ctx->key = ctx->route->key;
    return true;
}

struct url_route pipeline_route_url(const struct site *site, const struct request *url,
                                    struct buffer *storage)
{
    ASSERT(storage->length == 0);
    struct route route = {.site = site};
    struct pipeline pipeline = {.request = url, .route = &route, .text = storage};
    for (size_t i = 0; i < COUNT_OF(phases); i++) {
        if (phases[i].for_urls && phases[i].run(&pipeline))
            break;
    }
    struct span target = buffer_span(storage);
    struct span authority;
    bool secure;
    uri_take_origin(&target, &secure, &authority);
    return (struct url_route){route.policy, pipeline.key_policy, buffer_span(storage), target};
}

struct span pipeline_key_in_header(const struct request_context *ctx, const struct fields *response,
                                   enum field_id id, struct buffer *storage)
{
    struct span reference = fields_get(response, id);
    struct span key = SPAN_ABSENT;
    struct buffer target = {0};
    if (reference.data && reference_resolve(&target, &ctx->request, reference)) {
        struct request url = ctx->request;
        url.target = buffer_span(&target);
        key = pipeline_route_url(ctx->route->site, &url, storage).key;
    }
    buffer_free(&target);
    return storage->failed ? SPAN_ABSENT : key;
}

const struct local_response *url_parse(struct request *url, struct span text,
                                       struct buffer *storage)
{
    struct span authority;
    *url = (struct request){0};
    if (uri_take_origin(&text, &url->secure, &authority)) {
        if (!authority_parse(authority, &url->authority) || url->authority.host.length == 0)
            return BAD_REQUEST("The URL's host is malformed.");
    } else if (text.length == 0 || text.data[0] != '/') {
        return BAD_REQUEST("Give a path that starts with a slash, or an http or https URL.");
    }
    if (text.length == 0 || text.data[0] != '/')
        buffer_append_char(storage, '/');
    buffer_append(storage, text);
    url->target = buffer_span(storage);
    return storage->failed ? OUT_OF_MEMORY : NULL;
}
