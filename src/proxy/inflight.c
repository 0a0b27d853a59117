#include "proxy/inflight.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/mutex.h"
#include "rules/variant_choice.h"
#include "store/store.h"

#define SHARD_COUNT 1024
#define MARKS_PER_SHARD 16
#define HIT_FOR_MISS_LIFETIME (10 * SECOND)
#define REFUSALS_REMEMBERED 16384

/* A mark keeps only the key's hash, in a slot that another key may overwrite. A wrong mark can cost
 * an extra fetch, but never gives a wrong response. */
struct hit_for_miss {
    uint64_t hash;
    int64_t until;
};

struct inflight_shard {
    pthread_mutex_t lock;
    LIST_HEAD(, inflight_entry) entries;
    struct hit_for_miss marks[MARKS_PER_SHARD];
};

struct inflight_table {
    struct inflight_shard shards[SHARD_COUNT];
    _Atomic uint64_t refusals[REFUSALS_REMEMBERED]; /* a hash, with the refusal as its low byte */
};

struct inflight_table *inflight_create(void)
{
    struct inflight_table *table = calloc(1, sizeof *table);
    for (size_t i = 0; table && i < SHARD_COUNT; i++)
        pthread_mutex_init(&table->shards[i].lock, NULL);
    return table;
}

void inflight_destroy(struct inflight_table *table)
{
    free(table);
}

struct inflight_shard *inflight_lock(struct inflight_table *table, struct key key)
{
    struct inflight_shard *shard = &table->shards[(key.hash >> 32) % SHARD_COUNT];
    mutex_lock(&shard->lock);
    return shard;
}

void inflight_unlock(struct inflight_shard *shard)
{
    mutex_unlock(&shard->lock);
}

bool inflight_has_site(struct inflight_table *table, uint64_t seed)
{
    bool found = false;
    for (struct inflight_shard *shard = table->shards;
         !found && shard < table->shards + SHARD_COUNT; shard++) {
        mutex_lock(&shard->lock);
        struct inflight_entry *entry;
        LIST_FOREACH (entry, &shard->entries, link)
            found |= key_of(seed, entry->key.text).hash == entry->key.hash;
        inflight_unlock(shard);
    }
    return found;
}

void inflight_add(struct inflight_shard *shard, struct inflight_entry *entry)
{
    ASSERT_LOCKED(&shard->lock);
    ASSERT(!entry->shard);
    LIST_INSERT_HEAD(&shard->entries, entry, link);
    entry->shard = shard;
}

void inflight_remove(struct inflight_entry *entry)
{
    if (!entry->shard)
        return;
    ASSERT_LOCKED(&entry->shard->lock);
    LIST_REMOVE(entry, link);
    entry->shard = NULL;
}

static bool may_suit(const struct inflight_entry *entry, struct vary_matcher *matcher)
{
    if (entry->object)
        return variant_is_acceptable(matcher, entry->variant, object_head(entry->object));
    /* A request which knows that the key varies does not join a fetch of unknown variant. */
    if (entry->variant.length == 0)
        return matcher->variant.length == 0;
    return vary_matcher_is_exact(matcher, entry->variant);
}

struct inflight_entry *inflight_find(struct inflight_shard *shard, struct key key, bool authorized,
                                     bool answered, struct vary_matcher *matcher, int64_t now)
{
    ASSERT_LOCKED(&shard->lock);
    struct inflight_entry *entry;
    LIST_FOREACH (entry, &shard->entries, link) {
        if (now < entry->joinable_until && entry->authorized == authorized &&
            (entry->object || !answered) && key_equal(entry->key, key) &&
            may_suit(entry, matcher) && !(entry->object && object_is_purged(entry->object)))
            return entry;
    }
    return NULL;
}

size_t inflight_count_unanswered(const struct inflight_shard *shard, struct key key)
{
    ASSERT_LOCKED(&shard->lock);
    size_t count = 0;
    const struct inflight_entry *entry;
    LIST_FOREACH (entry, &shard->entries, link)
        count += !entry->object && key_equal(entry->key, key);
    return count;
}

void inflight_invalidate(struct inflight_shard *shard, struct key key)
{
    ASSERT_LOCKED(&shard->lock);
    struct inflight_entry *entry;
    LIST_FOREACH (entry, &shard->entries, link) {
        if (key_equal(entry->key, key)) {
            entry->invalidated = true;
            entry->joinable_until = 0;
        }
    }
}

void inflight_note_sharing(struct inflight_shard *shard, struct key key, bool identifies_user,
                           bool shareable, int64_t now)
{
    ASSERT_LOCKED(&shard->lock);
    uint64_t hash = key.hash + identifies_user;
    struct hit_for_miss *mark = &shard->marks[hash % MARKS_PER_SHARD];
    if (!shareable)
        *mark = (struct hit_for_miss){hash, now + HIT_FOR_MISS_LIFETIME};
    else if (mark->hash == hash)
        mark->until = 0;
}

bool inflight_is_hit_for_miss(const struct inflight_shard *shard, struct key key,
                              bool identifies_user, int64_t now)
{
    ASSERT_LOCKED(&shard->lock);
    uint64_t hash = key.hash + identifies_user;
    const struct hit_for_miss *mark = &shard->marks[hash % MARKS_PER_SHARD];
    return mark->hash == hash && now < mark->until;
}

void inflight_note_refusal(struct inflight_table *table, uint64_t seed, struct span target,
                           enum refusal refusal)
{
    uint64_t hash = key_of(seed, target).hash;
    atomic_store_explicit(&table->refusals[hash % REFUSALS_REMEMBERED], hash >> 8 << 8 | refusal,
                          memory_order_relaxed);
}

enum refusal inflight_last_refusal(struct inflight_table *table, uint64_t seed, struct span target)
{
    uint64_t hash = key_of(seed, target).hash;
    uint64_t slot = table->refusals[hash % REFUSALS_REMEMBERED];
    return slot >> 8 == hash >> 8 ? (enum refusal)(slot & 0xff) : REFUSAL_NONE;
}
