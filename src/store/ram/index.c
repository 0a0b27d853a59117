#include "store/ram/index.h"

#include <stdlib.h>

#include "base/aligned.h"
#include "base/mutex.h"
#include "rules/partial.h"
#include "rules/variant_choice.h"

#define SHARD_BITS 8
#define SHARD_COUNT (1U << SHARD_BITS)
#define FEWEST_BUCKETS 2

struct shard {
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct object **buckets;
    uint32_t bucket_count; /* zero or a power of two */
    uint32_t object_count;
    _Atomic uint32_t version;
};

struct index {
    struct shard shards[SHARD_COUNT];
};

struct index *index_create(void)
{
    struct index *index = alloc_cache_aligned(sizeof *index);
    if (!index)
        return NULL;

    /* A shard is locked for well under a microsecond, so spinning briefly beats going to sleep. */
    for (size_t i = 0; i < SHARD_COUNT; i++)
        index->shards[i] = (struct shard){.lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP};
    return index;
}

void index_destroy(struct index *index)
{
    for (size_t i = 0; index && i < SHARD_COUNT; i++)
        free(index->shards[i].buckets);
    free(index);
}

static struct shard *lock_shard(struct index *index, uint32_t hash)
{
    struct shard *shard = &index->shards[hash % SHARD_COUNT];
    mutex_lock(&shard->lock);
    return shard;
}

static struct object **bucket_of(const struct shard *shard, uint32_t hash)
{
    return &shard->buckets[(hash >> SHARD_BITS) & (shard->bucket_count - 1)];
}

/* The first object from `object` on that has this key. */
static struct object *with_key(struct object *object, const struct site_cache *cache,
                               struct key key)
{
    while (object && !object_has_key(object, cache, key))
        object = object->next;
    return object;
}

static struct object *first_variant(const struct shard *shard, const struct site_cache *cache,
                                    struct key key)
{
    return shard->buckets ? with_key(*bucket_of(shard, (uint32_t)key.hash), cache, key) : NULL;
}

static struct object *next_variant(const struct object *object)
{
    return with_key(object->next, object->cache, key_of_object(object));
}

static struct object *select_variant(struct object *object, struct vary_matcher *matcher)
{
    /* The usual case. An object without Vary comes first only if the key has none with Vary. */
    if (object && object->variant_length == 0 && !object->is_coded &&
        vary_matcher_is_exact(matcher, SPAN("")))
        return object;
    struct variant_choice choice = {0};
    struct object *best = NULL;
    for (; object; object = choice.is_final ? NULL : next_variant(object)) {
        if (variant_choice_offer(&choice, matcher, object_variant(object), object_head(object),
                                 object->is_coded))
            best = object;
    }
    return best;
}

struct object *index_find(struct index *index, const struct site_cache *cache, struct key key,
                          struct vary_matcher *matcher, bool *known)
{
    struct shard *shard = lock_shard(index, (uint32_t)key.hash);
    struct object *first = first_variant(shard, cache, key);
    struct object *found = select_variant(first, matcher);
    if (found)
        object_retain(found);
    mutex_unlock(&shard->lock);
    *known = first != NULL;
    return found;
}

bool index_is_shadowed(struct index *index, const struct object *object)
{
    struct shard *shard = lock_shard(index, object_hash(object));
    const struct object *newer = first_variant(shard, object->cache, key_of_object(object));
    while (newer && newer != object && !variant_is_part(object_variant(newer)) &&
           variants_vary_alike(object_variant(newer), object_variant(object)))
        newer = next_variant(newer);
    mutex_unlock(&shard->lock);
    return newer != object;
}

uint32_t index_version(const struct index *index, uint32_t hash)
{
    return index->shards[hash % SHARD_COUNT].version;
}

struct object *index_find_by_hash(struct index *index, const struct site_cache *cache,
                                  uint32_t hash,
                                  bool (*suits)(const struct object *object, const void *context),
                                  const void *context)
{
    struct shard *shard = lock_shard(index, hash);
    struct object *object = shard->buckets ? *bucket_of(shard, hash) : NULL;
    while (object &&
           (object_hash(object) != hash || object->cache != cache || !suits(object, context)))
        object = object->next;
    if (object)
        object_retain(object);
    mutex_unlock(&shard->lock);
    return object;
}

size_t index_variants(struct index *index, const struct site_cache *cache, struct key key,
                      struct object *out[VARIANT_LIMIT])
{
    struct shard *shard = lock_shard(index, (uint32_t)key.hash);
    size_t count = 0;
    for (struct object *variant = first_variant(shard, cache, key);
         variant && count < VARIANT_LIMIT; variant = next_variant(variant))
        out[count++] = variant;
    mutex_unlock(&shard->lock);
    return count;
}

struct object *index_same_variant(struct index *index, const struct object *newcomer)
{
    struct shard *shard = lock_shard(index, object_hash(newcomer));
    struct object *existing = first_variant(shard, newcomer->cache, key_of_object(newcomer));
    while (existing && !span_equal(object_variant(existing), object_variant(newcomer)))
        existing = next_variant(existing);
    mutex_unlock(&shard->lock);
    return existing;
}

/* Keeps each chain's order. Without the memory, the shard stays as it is. */
static void resize(struct shard *shard, uint32_t bucket_count)
{
    struct shard old = {.buckets = shard->buckets, .bucket_count = shard->bucket_count};
    struct object **buckets = calloc(bucket_count, sizeof(struct object *));
    if (!buckets)
        return;
    shard->buckets = buckets;
    shard->bucket_count = bucket_count;
    for (uint32_t i = 0; i < old.bucket_count; i++) {
        for (struct object *object = old.buckets[i], *next; object; object = next) {
            struct object **end = bucket_of(shard, object_hash(object));
            while (*end)
                end = &(*end)->next;
            *end = object;
            next = object->next;
            object->next = NULL;
        }
    }
    free(old.buckets);
}

static struct object **link_to(const struct shard *shard, const struct object *object)
{
    struct object **link = bucket_of(shard, object_hash(object));
    for (; *link != object; link = &(*link)->next)
        ASSERT(*link);
    return link;
}

static void fit_buckets(struct shard *shard)
{
    if (shard->object_count >= shard->bucket_count)
        resize(shard, MAX(2 * shard->bucket_count, FEWEST_BUCKETS));
    else if (shard->object_count < shard->bucket_count / 3)
        resize(shard, shard->bucket_count / 2);
}

static bool comes_before(const struct object *a, const struct object *b)
{
    bool varies = variant_varies(object_variant(a));
    return varies != variant_varies(object_variant(b))
               ? varies
               : a->freshness.generated_at > b->freshness.generated_at;
}

static struct object **place_for(const struct shard *shard, const struct object *object)
{
    struct object **link = bucket_of(shard, object_hash(object));
    for (struct object *other = with_key(*link, object->cache, key_of_object(object));
         other && comes_before(other, object); other = next_variant(other))
        link = &other->next;
    return link;
}

bool index_swap(struct index *index, struct object *leaving, struct object *entering)
{
    DEBUG_ASSERT(!leaving || !entering ||
                 object_has_key(entering, leaving->cache, key_of_object(leaving)));
    struct shard *shard = lock_shard(index, object_hash(leaving ? leaving : entering));
    shard->version++;
    struct object **link = leaving ? link_to(shard, leaving) : NULL;
    if (link) {
        *link = leaving->next;
        shard->object_count--;
    }
    /* A copy made by defragmentation or a soft purge keeps its place among variants of the same
     * age. */
    if (!link || !entering || comes_before(entering, leaving) || comes_before(leaving, entering)) {
        fit_buckets(shard);
        link = entering && shard->buckets ? place_for(shard, entering) : NULL;
    }
    if (link) {
        entering->next = *link;
        *link = entering;
        shard->object_count++;
    }
    bool linked = shard->buckets != NULL;
    mutex_unlock(&shard->lock);
    return linked;
}
