/* The cache's contents, site by site. Any thread may call any function unless it says otherwise.
 *
 * The RAM limit covers bodies, heads, the index, the replacement policy's records and fills in
 * progress. */
#pragma once

#include "rules/vary.h"
#include "site/counters.h"
#include "site/shares.h"
#include "store/disk/disk.h"
#include "store/purges/purge_list.h"
#include "store/ram/object.h"
#include "store/state/state_dir.h"

struct store;

/* One site's part of the store. Whoever holds an object of a shelf must hold the shelf too. */
struct site_cache;

/* `state_dir` is where purges are kept, or NULL. It must outlive the store. */
struct store *store_create(const struct cache_settings *settings, struct state_dir *state_dir);

/* False if a shelf or its memory was still held, which is logged as a leak. */
bool store_destroy(struct store *store);

/* A shelf holds nothing until store_set_quotas has named it. */
struct site_cache *site_cache_create(struct store *store, const char *site);
struct site_cache *site_cache_retain(struct site_cache *cache);
void site_cache_release(struct site_cache *cache);

/* What the shelf's keys are hashed with. No two shelves have the same. */
uint64_t site_cache_hash_seed(const struct site_cache *cache);

/* Each is NULL with no disk tier. */
struct disk *store_disk(const struct store *store);
struct site_disk *site_cache_disk(const struct site_cache *cache);

/* Gives each shelf its allotment, and closes all other shelves for good. Content that has to move
 * or go does so in the background, the least valuable first. Main thread only. */
void store_set_quotas(struct store *store, struct site_cache *const *caches,
                      const struct site_quota *quotas, size_t count, uint64_t pool);

/* Reads the purges and the disk tier of earlier runs back: once, after the first store_set_quotas
 * and before serving. Otherwise says why in `errors`. */
bool store_recover(struct store *store, struct buffer *errors);

/* Notes the site's keying, and returns whether its content was stored under another, in this run or
 * an earlier one. Main thread only, after store_recover. */
bool site_cache_update_key_fingerprint(struct site_cache *cache, uint64_t key_fingerprint);

/* Blocks until the purges so far have been synced. Returns 0 or an errno. Main thread only. */
int store_sync_purges(struct store *store);

/* How far the file of purges has been synced. */
struct purge_file_position store_purge_position(struct store *store);

/* Has that file note, within a second, the `latest` of the position that the cluster's log has
 * kept. The second is for before the first is used, and gives an earlier run's note, or 0. */
void store_note_cluster_log(struct store *store, int64_t stamp);
int64_t store_cluster_log(struct store *store);

/* A wait for the store's own thread. `done` is posted once `finished` is true. */
struct store_waiter {
    struct task *done;
    atomic_bool finished;
    int error; /* 0 or an errno */

    struct store *store; /* NULL unless it has been handed in */
    bool awaits_resize;
    uint64_t turn;
    LIST_ENTRY(store_waiter) link;
};

/* Finishes when every purge so far would survive a crash. */
void store_await_purges(struct store *store, struct store_waiter *waiter, struct task *done);

/* Finishes when every shelf is within its allotment. */
void store_await_resize(struct store *store, struct store_waiter *waiter, struct task *done);

/* From any thread: much has been freed, which malloc should soon give back to the kernel. */
void store_trim_heap(struct store *store);

/* Before a receipt is freed, finished or not. Harmless on a zeroed one. */
void store_waiter_cancel(struct store_waiter *waiter);

/* In force on return. False if memory ran out. */
bool site_cache_purge(struct site_cache *cache, const struct purge *purge);

/* Whether the sweeps are so far behind that those who can wait with a purge should. */
bool site_cache_purge_backlog_full(const struct site_cache *cache);

/* What the purges since its fetch began say of an object, stored or not. */
struct purge_verdict object_check_purges(struct object *object);

/* A copy of the object as a soft purge leaves it, or NULL after a hard one. */
struct object *purge_verdict_apply(struct purge_verdict verdict, const struct object *object);

/* Whether any purge applies to the object, hard or soft. */
static inline bool object_is_purged(struct object *object)
{
    return !purge_verdict_is_clear(object_check_purges(object));
}

struct site_cache_stats {
    uint64_t ram_bytes;
    uint64_t ram_limit;
    uint64_t ram_objects;
    uint64_t ram_evictions;
    uint64_t purges;
    struct disk_stats disk;
};

struct store_stats {
    uint64_t ram_bytes; /* the shelves', and the pool's own records */
    uint64_t ram_objects;
    struct disk_stats disk;
};

struct site_cache_stats site_cache_stats(struct site_cache *cache);
struct store_stats store_stats(struct store *store);

/* The variant that suits the selector's request, retained, or NULL. `*known` tells whether the key
 * has any variant. Unless a purge applies, takes one of many locks and allocates nothing. */
struct object *site_cache_find(struct site_cache *cache, struct key key,
                               struct vary_matcher *matcher, bool *known);

/* The same for the first object with this `hash` that `suits`, which is called under a lock. */
struct object *site_cache_find_by_hash(struct site_cache *cache, uint32_t hash,
                                       bool (*suits)(const struct object *object,
                                                     const void *context),
                                       const void *context);

/* Shows `visit` each object that stays in RAM throughout, at least once and with purges applied,
 * until it returns false. No lock is held meanwhile. Not on a worker. */
void site_cache_for_each(struct site_cache *cache,
                         bool (*visit)(void *context, struct object *object), void *context);

/* Removes every variant of a key from both tiers. */
void site_cache_invalidate(struct site_cache *cache, struct key key);

/* Counts a request for the object. Takes no lock. */
void ram_count_hit(struct object *object);

/* How many requests the object has had, as the replacement policy weighs them. */
double ram_frequency(struct object *object);

/* Why an object that has just been fetched was not here. Ask before ram_reserve. */
enum miss_kind ram_miss_kind(const struct object *fill);

/* The rest is for RAM alone: writer.h fills both tiers. */

/* Makes room for an object being filled, with `length` bytes of body: first for all that is
 * expected, and then before each addition, since room that takes many victims is made only as the
 * bytes arrive. False if it is not worth what it would evict. `replaced` is the stale copy that
 * it will replace, if any. A fill ends in ram_commit or ram_abandon. */
bool ram_reserve(struct object *fill, struct object *replaced, uint64_t length);
void ram_commit(struct object *fill, struct object *replaced);
void ram_abandon(struct object *fill);

/* The first ram_reserve, for an object that has had so many requests on another node. */
bool ram_reserve_migrated(struct object *fill, uint64_t length, double frequency);

/* Puts a settled object in the place of the one that it renews. */
void ram_freshen(struct object *freshened, struct object *replaced);

/* Removes one object, if it is still there. */
void ram_remove(struct object *object);

/* Removes the copies that an object which is not to be in RAM has made obsolete. */
void ram_remove_superseded(const struct object *object, struct object *replaced);

/* Whether it is in RAM just now. */
bool ram_contains(const struct object *object);

/* Whether its body, which is not inline, counts towards `ram`. One just read from disk does not. */
bool ram_body_is_charged(const struct object *object);

/* Makes room for an object that has a copy on disk, with `length` bytes of body, unless RAM has its
 * variant already. With a `frequency` of 0 a request has just asked for it; with any other it is
 * taken to have had so many, and gets only room that is free. A body that is still to be read
 * grows through ram_reserve. Ends in ram_commit_promotion, once that is whole, or in ram_abandon.
 */
bool ram_begin_promotion(struct object *object, uint64_t length, double frequency);
void ram_commit_promotion(struct object *object);

/* Offers the disk an object in RAM that it does not have. */
void store_write_back(struct object *object, double frequency);

/* Whether `bytes` more would fit with no eviction. */
bool ram_has_room(struct site_cache *cache, uint64_t bytes);
