/* The table of fetches under way, by key. A miss finds a fetch to join here, and an invalidation
 * finds the fetches that must not be stored. The table also has the hit-for-miss marks: the keys
 * whose last response could not be shared.
 *
 * A shard's lock makes "look in the store, then join or start a fetch" atomic with respect to
 * "store the response, then leave the table". It is taken before any lock of the store's. */
#pragma once

#include <sys/queue.h>

#include "rules/key.h"
#include "rules/storable.h"
#include "rules/vary.h"

#define ALWAYS_JOINABLE INT64_MAX

/* A fetch or a compression job. Its shard's lock guards it. Only its owner adds or removes it. */
struct inflight_entry {
    struct key key;
    struct span variant;   /* that it will bring, as far as is known */
    bool authorized;       /* requests with and without Authorization never share a fetch */
    struct object *object; /* once the head has come */
    bool invalidated;
    int64_t joinable_until;       /* others may join before this time, by clock_cache */
    struct inflight_shard *shard; /* NULL unless it is listed */
    LIST_ENTRY(inflight_entry) link;
};

struct inflight_table;
struct inflight_shard;

struct inflight_table *inflight_create(void);
void inflight_destroy(struct inflight_table *table);

struct inflight_shard *inflight_lock(struct inflight_table *table, struct key key);
void inflight_unlock(struct inflight_shard *shard);

/* Whether the site with this seed has any entry. Takes every shard's lock in turn. */
bool inflight_has_site(struct inflight_table *table, uint64_t seed);

/* Each function from here to inflight_is_hit_for_miss needs the key's shard locked. */

void inflight_add(struct inflight_shard *shard, struct inflight_entry *entry);
void inflight_remove(struct inflight_entry *entry);

/* A joinable entry that may suit the matcher's request, or NULL. With `answered`, only one whose
 * response has begun. */
struct inflight_entry *inflight_find(struct inflight_shard *shard, struct key key, bool authorized,
                                     bool answered, struct vary_matcher *matcher, int64_t now);

/* Counts the key's entries, joinable or not, whose response has yet to begin. */
size_t inflight_count_unanswered(const struct inflight_shard *shard, struct key key);

/* Marks the key's entries invalidated, and lets nobody else join them. */
void inflight_invalidate(struct inflight_shard *shard, struct key key);

/* Sets or clears the key's hit-for-miss mark, which lasts 10 seconds. Requests that identify a user
 * and those that do not have separate marks. */
void inflight_note_sharing(struct inflight_shard *shard, struct key key, bool identifies_user,
                           bool shareable, int64_t now);
bool inflight_is_hit_for_miss(const struct inflight_shard *shard, struct key key,
                              bool identifies_user, int64_t now);

/* Why the last response for a target of the site with this seed was not stored, for `explain`.
 * It may have been forgotten. These take no lock. */
void inflight_note_refusal(struct inflight_table *table, uint64_t seed, struct span target,
                           enum refusal refusal);
enum refusal inflight_last_refusal(struct inflight_table *table, uint64_t seed, struct span target);
