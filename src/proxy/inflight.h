/* The fetches under way, by key: where misses meet, and where an invalidation finds what it must
 * not let into the store. Also remembers, briefly, the keys whose responses could not be shared.
 *
 * Holding a board's lock makes "look in the store, then join or start a fetch" one step against
 * "store the response, then leave the board". It is taken before any lock of the store's. */
#pragma once

#include <sys/queue.h>

#include "rules/key.h"
#include "rules/storable.h"
#include "rules/vary.h"

#define ALWAYS_JOINABLE INT64_MAX

/* Under its board's lock. */
struct inflight_entry {
    struct key key;
    struct span variant;   /* that it will bring, as far as is known */
    bool authorized;       /* requests with and without Authorization never share a fetch */
    struct object *object; /* once the head has come */
    bool invalidated;
    int64_t joinable_until; /* others may join before this wall-clock time */
    bool listed;
    LIST_ENTRY(inflight_entry) link;
};

struct inflight_table;
struct inflight_shard;

struct inflight_table *inflight_create(void);
void inflight_destroy(struct inflight_table *table);

struct inflight_shard *inflight_lock(struct inflight_table *table, struct key key);
void inflight_unlock(struct inflight_shard *shard);

/* Whether the site with this seed has any flight. Takes every board's lock in turn. */
bool inflight_has_site(struct inflight_table *table, uint64_t seed);

void inflight_add(struct inflight_shard *shard, struct inflight_entry *entry);
void inflight_remove(struct inflight_entry *entry);

/* An open flight that may suit the selector's request, or NULL. */
struct inflight_entry *inflight_find(struct inflight_shard *shard, struct key key, bool authorized,
                                     struct vary_matcher *matcher, int64_t now);
/* The same, among those whose response has begun. */
struct inflight_entry *inflight_find_answered(struct inflight_shard *shard, struct key key,
                                              bool authorized, struct vary_matcher *matcher,
                                              int64_t now);

/* The key's flights, open or not, whose response has yet to begin. */
size_t inflight_count_unanswered(const struct inflight_shard *shard, struct key key);

/* Closes the key's flights and marks them invalidated. */
void inflight_invalidate(struct inflight_shard *shard, struct key key);

void inflight_note_sharing(struct inflight_shard *shard, struct key key, bool names_user,
                           bool shareable, int64_t now);
bool inflight_is_hit_for_miss(const struct inflight_shard *shard, struct key key, bool names_user,
                              int64_t now);

/* Why the last response for a target of the site with this seed was not stored, for explaining.
 * It may have been forgotten. These take no lock. */
void inflight_note_refusal(struct inflight_table *table, uint64_t seed, struct span target,
                           enum refusal refusal);
enum refusal inflight_last_refusal(struct inflight_table *table, uint64_t seed, struct span target);
