/* The cache's contents, site by site. Any thread may call any function unless it says otherwise.
 *
 * The RAM limit covers bodies, heads, the index, the replacement policy's records and fills in
 * progress. */
#pragma once

#include "rules/vary.h"
#include "site/counters.h"
#include "site/shares.h"
#include "store/disk/disk.h"
#include "store/object.h"
#include "store/purges/ledger.h"
#include "store/state.h"

struct store;

/* One site's part of the store. Whoever holds an object of a shelf must hold the shelf too. */
struct shelf;

/* `state` is where purges are kept, or NULL. It must outlive the store. */
struct store *store_create(const struct cache_settings *settings, struct state *state);

/* False if a shelf or its memory was still held, which is logged as a leak. */
bool store_destroy(struct store *store);

/* A shelf holds nothing until store_arrange has named it. */
struct shelf *shelf_create(struct store *store, const char *site);
struct shelf *shelf_retain(struct shelf *shelf);
void shelf_release(struct shelf *shelf);

/* What the shelf's keys are hashed with. No two shelves have the same. */
uint64_t shelf_seed(const struct shelf *shelf);

/* Each is NULL with no disk tier. */
struct disk *store_disk(const struct store *store);
struct rack *shelf_rack(const struct shelf *shelf);

/* Gives each shelf its allotment, and closes all other shelves for good. Content that has to move
 * or go does so in the background, the least valuable first. Main thread only. */
void store_arrange(struct store *store, struct shelf *const *shelves,
                   const struct allotment *allotments, size_t count, uint64_t pool);

/* Reads the purges and the disk tier of earlier runs back: once, after the first store_arrange and
 * before serving. Otherwise says why in `errors`. */
bool store_recover(struct store *store, struct buffer *errors);

/* Notes the site's keying, and returns whether its content was stored under another, in this run or
 * an earlier one. Main thread only, after store_recover. */
bool shelf_rekey(struct shelf *shelf, uint64_t keying);

/* Blocks until the purges so far have been synced. Returns 0 or an errno. Main thread only. */
int store_sync_purges(struct store *store);

/* How far the file of purges has been synced. */
struct purge_log_position store_purge_position(struct store *store);

/* Has that file note, within a second, the `latest` of the position that the cluster's log has
 * kept. The second is for before the first is used, and gives an earlier run's note, or 0. */
void store_note_cluster_log(struct store *store, int64_t stamp);
int64_t store_cluster_log(struct store *store);

/* A wait for the store's own thread. `done` is posted once `finished` is true. */
struct receipt {
    struct task *done;
    atomic_bool finished;
    int error; /* 0 or an errno */

    struct store *store; /* NULL unless it has been handed in */
    bool wants_settling;
    uint64_t turn;
    LIST_ENTRY(receipt) link;
};

/* Finishes when every purge so far would survive a crash. */
void store_await_purges(struct store *store, struct receipt *receipt, struct task *done);

/* Finishes when every shelf is within its allotment. */
void store_await_settling(struct store *store, struct receipt *receipt, struct task *done);

/* From any thread: much has been freed, which malloc should soon give back to the kernel. */
void store_trim_heap(struct store *store);

/* Before a receipt is freed, finished or not. Harmless on a zeroed one. */
void receipt_withdraw(struct receipt *receipt);

/* In force on return. False if memory ran out. */
bool shelf_purge(struct shelf *shelf, const struct purge *purge);

/* Whether the sweeps are so far behind that those who can wait with a purge should. */
bool shelf_is_swamped(const struct shelf *shelf);

/* What the purges since its fetch began say of an object, stored or not. */
struct verdict shelf_judge(struct object *object);

/* A copy of the object as a soft purge leaves it, or NULL after a hard one. */
struct object *verdict_apply(struct verdict verdict, const struct object *object);

/* Whether any purge applies to the object, hard or soft. */
static inline bool store_is_purged(struct object *object)
{
    return !verdict_is_clear(shelf_judge(object));
}

struct shelf_figures {
    uint64_t ram_bytes;
    uint64_t ram_limit;
    uint64_t ram_objects;
    uint64_t ram_evictions;
    uint64_t purges;
    struct disk_figures disk;
};

struct store_figures {
    uint64_t ram_bytes; /* the shelves', and the pool's own records */
    uint64_t ram_objects;
    struct disk_figures disk;
};

struct shelf_figures shelf_figures(struct shelf *shelf);
struct store_figures store_figures(struct store *store);

/* The variant that suits the selector's request, retained, or NULL. `*known` tells whether the key
 * has any variant. Unless a purge applies, takes one of many locks and allocates nothing. */
struct object *shelf_find(struct shelf *shelf, struct key key, struct selector *selector,
                          bool *known);

/* The same for the first object with this `hash` that `suits`, which is called under a lock. */
struct object *shelf_pick(struct shelf *shelf, uint32_t hash,
                          bool (*suits)(const struct object *object, const void *context),
                          const void *context);

/* Shows `visit` each object that stays in RAM throughout, at least once and with purges applied,
 * until it returns false. No lock is held meanwhile. Not on a worker. */
void shelf_each(struct shelf *shelf, bool (*visit)(void *context, struct object *object),
                void *context);

/* Removes every variant of a key from both tiers. */
void shelf_invalidate(struct shelf *shelf, struct key key);

/* Counts a request for the object. Takes no lock. */
void store_touch(struct object *object);

/* How many requests the object has had, as the replacement policy weighs them. */
double store_frequency(struct object *object);

/* Why an object that has just been fetched was not here. Ask before store_reserve. */
enum miss_kind store_miss_kind(const struct object *fill);

/* The rest is for RAM alone: intake.h fills both tiers. */

/* Makes room for an object being filled, with `length` bytes of body: first for all that is
 * expected, and then before each addition, since room that takes many victims is made only as the
 * bytes arrive. False if it is not worth what it would evict. `predecessor` is the stale copy that
 * it will replace, if any. A fill ends in store_commit or store_abandon. */
bool store_reserve(struct object *fill, struct object *predecessor, uint64_t length);
void store_commit(struct object *fill, struct object *predecessor);
void store_abandon(struct object *fill);

/* The first store_reserve, for an object that has had so many requests on another node. */
bool store_reserve_copy(struct object *fill, uint64_t length, double frequency);

/* Puts a settled object in the place of the one that it renews. */
void store_renew(struct object *renewed, struct object *predecessor);

/* Removes one object, if it is still there. */
void store_remove(struct object *object);

/* Removes the copies that an object which is not to be in RAM has made obsolete. */
void store_supersede(const struct object *object, struct object *predecessor);

/* Whether it is in RAM just now. */
bool store_holds(const struct object *object);

/* Whether its body, which is not inline, counts towards `ram`. One just read from disk does not. */
bool store_pays_for_body(const struct object *object);

/* Makes room for an object that has a copy on disk, with `length` bytes of body, unless RAM has its
 * variant already. With a `frequency` of 0 a request has just asked for it; with any other it is
 * taken to have had so many, and gets only room that is free. A body that is still to be read
 * grows through store_reserve. Ends in store_adopt, once that is whole, or in store_abandon. */
bool store_admit(struct object *object, uint64_t length, double frequency);
void store_adopt(struct object *object);

/* Offers the disk an object in RAM that it does not have. */
void store_write_back(struct object *object, double frequency);

/* Whether `bytes` more would fit with no eviction. */
bool shelf_has_room(struct shelf *shelf, uint64_t bytes);
