#include "proxy/explain.h"

#include "proxy/purge.h"

struct search {
    struct explanation *explanation;
    struct purge wanted;
};

static bool collect(void *context, struct object *object)
{
    struct search *search = context;
    struct explanation *explanation = search->explanation;
    struct key_parts parts = key_split(object_key(object));
    if (!span_equal(parts.target, search->wanted.text) ||
        (search->wanted.host.length > 0 && !span_equal(parts.host, search->wanted.host)))
        return true;
    for (size_t i = 0; i < explanation->copy_count; i++) {
        if (explanation->copies[i].object == object)
            return true;
    }
    explanation->copies[explanation->copy_count++] =
        (struct copy){object_retain(object), "ram", store_frequency(object)};
    return explanation->copy_count < EXPLAINED_COPY_LIMIT;
}

static struct span first_exact_host(const struct site *site)
{
    for (size_t i = 0; i < site->hosts.count; i++) {
        if (site->hosts.items[i][0] != '*')
            return span_of(site->hosts.items[i]);
    }
    return SPAN("*");
}

static void append_key(struct buffer *key, const struct site *site, struct span url,
                       struct span target)
{
    struct request request = {.authority.host = first_exact_host(site)};
    struct span authority;
    if (uri_take_origin(&url, &request.secure, &authority))
        authority_parse(authority, &request.authority);
    key_append(key, &request, target, site_policy(site, target_path(target)));
}

const struct fault *explain(struct explanation *explanation, struct proxy *proxy,
                            const struct site *site, struct tenant *tenant, struct span url)
{
    *explanation = (struct explanation){0};
    struct search search = {explanation, {.kind = PURGE_URL}};
    struct buffer storage = {0};
    const struct fault *fault = purge_locate(&search.wanted, site, url, &storage);
    if (!fault) {
        struct span target = search.wanted.text;
        explanation->policy = site_policy(site, target_path(target));
        shelf_each(tenant->shelf, collect, &search);
        if (explanation->copy_count > 0 && search.wanted.host.length == 0)
            buffer_append(&explanation->key, object_key(explanation->copies[0].object));
        else
            append_key(&explanation->key, site, url, target);
        explanation->reason =
            explanation->policy->cache
                ? refusal_name(flights_last_refusal(proxy->flights, tenant->seed, target))
                : "cache-off";
    }
    buffer_free(&storage);
    return explanation->key.failed ? OUT_OF_MEMORY : fault;
}

void explanation_free(struct explanation *explanation)
{
    for (size_t i = 0; i < explanation->copy_count; i++)
        object_release(explanation->copies[i].object);
    buffer_free(&explanation->key);
}
