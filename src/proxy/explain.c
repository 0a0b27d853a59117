#include "proxy/explain.h"

#include "proxy/purge.h"
#include "store/disk/walk.h"

#define LARGEST_RACK_SEARCHED 20000

struct search {
    struct explanation *explanation;
    struct purge wanted;
};

static bool is_same_copy(const struct object *a, const struct object *b)
{
    return span_equal(object_key(a), object_key(b)) &&
           span_equal(object_variant(a), object_variant(b));
}

/* A copy that is in both tiers is shown as RAM's. */
static bool collect(struct search *search, struct object *object, const char *tier,
                    double frequency)
{
    struct explanation *explanation = search->explanation;
    struct key_parts parts = key_split(object_key(object));
    if (!span_equal(parts.target, search->wanted.text) ||
        (search->wanted.host.length > 0 && !span_equal(parts.host, search->wanted.host)))
        return true;
    for (size_t i = 0; i < explanation->copy_count; i++) {
        if (is_same_copy(explanation->copies[i].object, object))
            return true;
    }
    if (explanation->copy_count == EXPLAINED_COPY_LIMIT)
        return false;
    explanation->copies[explanation->copy_count++] = (struct copy){
        object_retain(object), tier, frequency > 0 ? frequency : store_frequency(object)};
    return true;
}

static bool collect_from_ram(void *search, struct object *object)
{
    return collect(search, object, "ram", 0);
}

static bool collect_from_disk(void *search, struct object *object, double frequency)
{
    return collect(search, object, "disk", frequency);
}

/* A large rack is not read through, so of its copies only those of the likeliest key are found. */
static void search_disk(struct search *search, struct disk *disk, struct rack *rack,
                        struct span key)
{
    struct disk_visitor visitor = {.visit = collect_from_disk, .context = search};
    rack_visit_key(rack, key, &visitor);
    if (rack_figures(rack).objects <= LARGEST_RACK_SEARCHED)
        disk_walk(disk, rack, &visitor);
}

static void append_key(struct buffer *key, const struct site *site, struct span url,
                       struct span target)
{
    const char *host = site_exact_host(site);
    struct request request = {.authority.host = span_of(host ? host : "*")};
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
        append_key(&explanation->key, site, url, target);
        shelf_each(tenant->shelf, collect_from_ram, &search);
        if (shelf_rack(tenant->shelf))
            search_disk(&search, store_disk(proxy->store), shelf_rack(tenant->shelf),
                        buffer_span(&explanation->key));
        if (explanation->copy_count > 0 && search.wanted.host.length == 0) {
            buffer_clear(&explanation->key);
            buffer_append(&explanation->key, object_key(explanation->copies[0].object));
        }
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
