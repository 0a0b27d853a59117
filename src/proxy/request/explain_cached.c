#include "proxy/request/explain_cached.h"

#include <stdlib.h>

#include "proxy/request/pipeline.h"
#include "rules/compression.h"
#include "rules/partial.h"
#include "store/disk/walk.h"

#define MOST_DISK_OBJECTS_SEARCHED 20000
#define SLICES_SEARCHED 16384

struct search {
    struct explanation *explanation;
    struct span host; /* empty for any */
    struct span target;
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
    if (!span_equal(parts.target, search->target) ||
        (search->host.length > 0 && !span_equal_nocase(parts.host, search->host)))
        return true;
    for (size_t i = 0; i < explanation->copy_count; i++) {
        if (is_same_copy(explanation->copies[i].object, object))
            return true;
    }
    if (explanation->copy_count == EXPLAINED_COPY_LIMIT)
        return false;
    explanation->copies[explanation->copy_count++] = (struct explained_copy){
        object_retain(object), tier, frequency > 0 ? frequency : ram_frequency(object),
        object->freshness};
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

/* Visits the keys of a URL's slices and compressed variants. */
static void visit_further_keys(struct site_disk *site_disk, struct span url,
                               const struct cache_policy *policy,
                               const struct disk_visitor *visitor)
{
    struct buffer key = {0};
    buffer_append(&key, url);
    for (enum coding coding = CODING_GZIP; policy->compress && !key.failed && coding < CODING_COUNT;
         coding++) {
        key.length = url.length;
        key_append_coding(&key, coding);
        site_disk_visit_key(site_disk, buffer_span(&key), visitor);
    }
    for (uint64_t i = 0; policy->slice > 0 && !key.failed && i < SLICES_SEARCHED; i++) {
        key.length = url.length;
        key_append_slice(&key, slice_at(i * policy->slice, policy->slice));
        if (site_disk_key_version(site_disk, buffer_span(&key)) != 0)
            site_disk_visit_key(site_disk, buffer_span(&key), visitor);
    }
    buffer_free(&key);
}

/* A site with many objects on disk is not read through. Only the given key is then found, and not
 * the same path under other schemes, ports or hosts. */
static void search_disk(struct search *search, struct disk *disk, struct site_disk *site_disk,
                        struct span key)
{
    struct disk_visitor visitor = {.visit = collect_from_disk, .context = search};
    site_disk_visit_key(site_disk, key, &visitor);
    if (site_disk_stats(site_disk).objects <= MOST_DISK_OBJECTS_SEARCHED)
        disk_walk(disk, site_disk, &visitor);
    else
        visit_further_keys(site_disk, key, search->explanation->policy, &visitor);
}

static bool is_compressed_copy(const struct object *object)
{
    return object->status != 206 && key_url(object_key(object)).length < object->key_length;
}

static uint64_t offset_of(const struct object *object)
{
    struct fields fields = object_fields(object);
    struct content_range content;
    return content_range_read(&content, &fields, LENGTH_UNKNOWN) ? content.range.end : 0;
}

/* Whole responses, then ranges in their order, then compressed copies. */
static int compare_copies(const void *left, const void *right)
{
    const struct object *a = ((const struct explained_copy *)left)->object;
    const struct object *b = ((const struct explained_copy *)right)->object;
    if (is_compressed_copy(a) != is_compressed_copy(b))
        return is_compressed_copy(a) ? 1 : -1;
    if (offset_of(a) != offset_of(b))
        return offset_of(a) < offset_of(b) ? -1 : 1;
    return span_compare_nocase(object_key(a), object_key(b));
}

static void arrange(struct explanation *explanation)
{
    struct explained_copy *copies = explanation->copies;
    qsort(copies, explanation->copy_count, sizeof *copies, compare_copies);
    for (struct explained_copy *copy = copies; copy < copies + explanation->copy_count; copy++) {
        for (struct explained_copy *original = copies;
             is_compressed_copy(copy->object) && original < copy; original++) {
            if (span_equal(object_key(original->object), key_url(object_key(copy->object))) &&
                span_equal(object_variant(original->object), object_variant(copy->object)))
                copy->freshness = original->freshness;
        }
    }
}

static const char *const remedies[REFUSAL_COUNT] = {
    [REFUSAL_NO_STORE] = "The origin said no-store, or said as much to other proxies, as in "
                         "Surrogate-Control or X-Accel-Expires: 0. No setting overrides that.",
    [REFUSAL_COOKIE] = "The request took a cookie to the origin, which gave no lifetime, so the "
                       "response may be personal. List the cookies that it does not depend on in "
                       "ignore_cookies, or have the origin give a lifetime or Vary: Cookie.",
    [REFUSAL_CREDENTIALS] =
        "The request took a key or token to the origin, which gave no lifetime, so the response "
        "may be personal. Drop that header with remove_request_headers, or have the origin give a "
        "lifetime or name it in Vary.",
    [REFUSAL_OPT_OUT] = "The origin gave no lifetime, and a sign of not wanting one, such as "
                        "Pragma: no-cache. Have it give one, or set ttl for this path.",
    [REFUSAL_IGNORED_QUERY] =
        "The request's query was not the key's, by ignore_query or sort_query, and may have caused "
        "this redirect or error, or is repeated in a header. The response to the key's own URL can "
        "be stored.",
    [REFUSAL_REDIRECT_LOOP] = "It redirects to a URL with the same key. If the two differ in a "
                              "parameter, take that out of ignore_query.",
    [REFUSAL_SET_COOKIE] = "With set_cookie = strip, it is stored without the cookie.",
    [REFUSAL_NO_LIFETIME] = "Have the origin give a lifetime, or set default_ttl or ttl.",
    [REFUSAL_NO_LENGTH] = "Have the origin send a length or chunks, or set store_unframed = on.",
    [REFUSAL_TOO_LARGE] = "Raise max_object_size, or set slice.",
};

static bool is_uncompressed_from_nginx(const struct object *object)
{
    struct fields fields = object_fields(object);
    struct span server = fields_get_named(&fields, SPAN("Server"));
    return server.data &&
           (span_skip_nocase(&server, SPAN("nginx")) ||
            span_skip_nocase(&server, SPAN("openresty"))) &&
           response_is_compressible(object->status, &fields, object_progress(object).length);
}

static bool via_may_stop_compression(const struct explanation *explanation)
{
    for (size_t i = 0; i < explanation->copy_count; i++) {
        if (!is_uncompressed_from_nginx(explanation->copies[i].object))
            return false;
    }
    return explanation->copy_count > 0 && explanation->policy->origin_via &&
           !explanation->policy->compress;
}

static void give_reason(struct explanation *explanation, enum refusal refusal)
{
    explanation->reason = explanation->policy->cache ? refusal_name(refusal) : "cache-off";
    if (!explanation->policy->cache)
        return;
    explanation->remedy = remedies[refusal];
    if (!explanation->remedy && via_may_stop_compression(explanation))
        explanation->remedy =
            "It came uncompressed from nginx, which by default compresses nothing for a request "
            "with Via. Set origin_via = off, or gzip_proxied any in nginx.";
}

static void search_store(struct search *search, struct proxy *proxy, struct tenant *tenant,
                         struct span key)
{
    struct explanation *explanation = search->explanation;
    site_cache_for_each(tenant->cache, collect_from_ram, search);
    if (site_cache_disk(tenant->cache))
        search_disk(search, store_disk(proxy->store), site_cache_disk(tenant->cache), key);
    arrange(explanation);
    if (explanation->copy_count > 0 && search->host.length == 0)
        key = key_url(object_key(explanation->copies[0].object));
    buffer_append(&explanation->key, key);
}

const struct local_response *explain(struct explanation *explanation, struct proxy *proxy,
                                     const struct site *site, struct tenant *tenant,
                                     struct span text)
{
    *explanation = (struct explanation){0};
    struct request url;
    struct buffer target = {0};
    struct buffer key = {0};
    const struct local_response *error = url_parse(&url, span_cut(&text, '#'), &target);
    if (!error) {
        struct search search = {explanation, .host = url.authority.host};
        if (search.host.length == 0)
            url.authority.host = span_of(site_exact_host(site) ? site_exact_host(site) : "*");
        struct url_route route = pipeline_route_url(site, &url, &key);
        search.target = route.target;
        explanation->policy = route.policy;
        search_store(&search, proxy, tenant, route.key);
        give_reason(explanation,
                    inflight_last_refusal(proxy->inflight, tenant->seed, route.target));
        error = key.failed || explanation->key.failed ? OUT_OF_MEMORY : NULL;
    }
    buffer_free(&target);
    buffer_free(&key);
    return error;
}

void explanation_free(struct explanation *explanation)
{
    for (size_t i = 0; i < explanation->copy_count; i++)
        object_release(explanation->copies[i].object);
    buffer_free(&explanation->key);
}
