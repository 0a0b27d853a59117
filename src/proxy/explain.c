#include "proxy/explain.h"

#include <stdlib.h>

#include "proxy/purge.h"
#include "rules/partial.h"
#include "store/disk/walk.h"

#define LARGEST_RACK_SEARCHED 20000
#define SLICES_SEARCHED 16384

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
    explanation->copies[explanation->copy_count++] =
        (struct copy){object_retain(object), tier,
                      frequency > 0 ? frequency : store_frequency(object), object->freshness};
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

/* Those of a URL's slices and compressed copies. */
static void visit_further_keys(struct rack *rack, struct span url,
                               const struct cache_policy *policy,
                               const struct disk_visitor *visitor)
{
    struct buffer key = {0};
    buffer_append(&key, url);
    for (enum coding coding = CODING_GZIP; policy->compress && !key.failed && coding < CODING_COUNT;
         coding++) {
        key.length = url.length;
        key_append_coding(&key, coding);
        rack_visit_key(rack, buffer_span(&key), visitor);
    }
    for (uint64_t i = 0; policy->slice > 0 && !key.failed && i < SLICES_SEARCHED; i++) {
        key.length = url.length;
        key_append_slice(&key, slice_at(i * policy->slice, policy->slice));
        if (rack_version(rack, buffer_span(&key)) != 0)
            rack_visit_key(rack, buffer_span(&key), visitor);
    }
    buffer_free(&key);
}

/* A large rack is not read through, so of its copies only those of the likeliest URL are found. */
static void search_disk(struct search *search, struct disk *disk, struct rack *rack,
                        struct span key)
{
    struct disk_visitor visitor = {.visit = collect_from_disk, .context = search};
    rack_visit_key(rack, key, &visitor);
    if (rack_figures(rack).objects <= LARGEST_RACK_SEARCHED)
        disk_walk(disk, rack, &visitor);
    else
        visit_further_keys(rack, key, search->explanation->policy, &visitor);
}

static bool is_compressed_copy(const struct object *object)
{
    return object->status != 206 && key_url(object_key(object)).length < object->key_length;
}

static uint64_t offset_of(const struct object *object)
{
    struct fields fields = object_fields(object);
    struct extent extent;
    return extent_read(&extent, &fields, LENGTH_UNKNOWN) ? extent.range.end : 0;
}

/* Whole responses, then ranges in their order, then compressed copies. */
static int compare_copies(const void *left, const void *right)
{
    const struct object *a = ((const struct copy *)left)->object;
    const struct object *b = ((const struct copy *)right)->object;
    if (is_compressed_copy(a) != is_compressed_copy(b))
        return is_compressed_copy(a) ? 1 : -1;
    if (offset_of(a) != offset_of(b))
        return offset_of(a) < offset_of(b) ? -1 : 1;
    return span_compare_nocase(object_key(a), object_key(b));
}

static void arrange(struct explanation *explanation)
{
    struct copy *copies = explanation->copies;
    qsort(copies, explanation->copy_count, sizeof *copies, compare_copies);
    for (struct copy *copy = copies; copy < copies + explanation->copy_count; copy++) {
        for (struct copy *original = copies; is_compressed_copy(copy->object) && original < copy;
             original++) {
            if (span_equal(object_key(original->object), key_url(object_key(copy->object))) &&
                span_equal(object_variant(original->object), object_variant(copy->object)))
                copy->freshness = original->freshness;
        }
    }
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
        arrange(explanation);
        if (explanation->copy_count > 0 && search.wanted.host.length == 0) {
            buffer_clear(&explanation->key);
            buffer_append(&explanation->key, key_url(object_key(explanation->copies[0].object)));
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
