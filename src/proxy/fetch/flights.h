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

#define OPEN_INDEFINITELY INT64_MAX

/* Under its board's lock. */
struct flight {
    struct key key;
    struct span variant;   /* that it will bring, as far as is known */
    bool authorized;       /* requests with and without Authorization never share a fetch */
    struct object *object; /* once the head has come */
    bool invalidated;
    int64_t open_until; /* others may join before this wall-clock time */
    bool listed;
    LIST_ENTRY(flight) link;
};

struct flights;
struct board;

struct flights *flights_create(void);
void flights_destroy(struct flights *flights);

struct board *board_lock(struct flights *flights, struct key key);
void board_unlock(struct board *board);

/* Whether the site with this seed has any flight. Takes every board's lock in turn. */
bool flights_are_under_way(struct flights *flights, uint64_t seed);

void board_add(struct board *board, struct flight *flight);
void board_remove(struct flight *flight);

/* An open flight that may suit the selector's request, or NULL. */
struct flight *board_find(struct board *board, struct key key, bool authorized,
                          struct selector *selector, int64_t now);
/* The same, among those whose response has begun. */
struct flight *board_find_answered(struct board *board, struct key key, bool authorized,
                                   struct selector *selector, int64_t now);

/* The key's flights, open or not, whose response has yet to begin. */
size_t board_count_unanswered(const struct board *board, struct key key);

/* Closes the key's flights and marks them invalidated. */
void board_invalidate(struct board *board, struct key key);

void board_note_sharing(struct board *board, struct key key, bool names_user, bool shareable,
                        int64_t now);
bool board_is_unshareable(const struct board *board, struct key key, bool names_user, int64_t now);

/* Why the last response for a target of the site with this seed was not stored, for explaining.
 * It may have been forgotten. These take no lock. */
void flights_note_refusal(struct flights *flights, uint64_t seed, struct span target,
                          enum refusal refusal);
enum refusal flights_last_refusal(struct flights *flights, uint64_t seed, struct span target);
