#include "proxy/fetch/flights.h"

#include <pthread.h>
#include <stdlib.h>

#include "base/clock.h"
#include "rules/choice.h"
#include "store/store.h"

#define BOARD_COUNT 1024
#define NOTES_PER_BOARD 16
#define NOTE_LIFETIME (10 * SECOND)
#define REFUSALS_REMEMBERED 16384

/* Only a hash, in a slot that another may overwrite: a wrong note costs a fetch, never a byte. */
struct note {
    uint64_t hash;
    int64_t until;
};

struct board {
    pthread_mutex_t lock;
    LIST_HEAD(, flight) flights;
    struct note unshareable[NOTES_PER_BOARD];
};

struct flights {
    struct board boards[BOARD_COUNT];
    _Atomic uint64_t refusals[REFUSALS_REMEMBERED]; /* a hash, with the refusal as its low byte */
};

struct flights *flights_create(void)
{
    struct flights *flights = calloc(1, sizeof *flights);
    for (size_t i = 0; flights && i < BOARD_COUNT; i++)
        pthread_mutex_init(&flights->boards[i].lock, NULL);
    return flights;
}

void flights_destroy(struct flights *flights)
{
    free(flights);
}

struct board *board_lock(struct flights *flights, struct key key)
{
    struct board *board = &flights->boards[(key.hash >> 32) % BOARD_COUNT];
    pthread_mutex_lock(&board->lock);
    return board;
}

void board_unlock(struct board *board)
{
    pthread_mutex_unlock(&board->lock);
}

bool flights_are_under_way(struct flights *flights, uint64_t seed)
{
    bool found = false;
    for (struct board *board = flights->boards; !found && board < flights->boards + BOARD_COUNT;
         board++) {
        pthread_mutex_lock(&board->lock);
        struct flight *flight;
        LIST_FOREACH (flight, &board->flights, link)
            found |= key_of(seed, flight->key.text).hash == flight->key.hash;
        board_unlock(board);
    }
    return found;
}

void board_add(struct board *board, struct flight *flight)
{
    LIST_INSERT_HEAD(&board->flights, flight, link);
    flight->listed = true;
}

void board_remove(struct flight *flight)
{
    if (flight->listed)
        LIST_REMOVE(flight, link);
    flight->listed = false;
}

static bool may_suit(const struct flight *flight, struct selector *selector)
{
    if (flight->object)
        return selector_accepts(selector, flight->variant, object_head(flight->object));
    /* Once a request knows that the key varies, it does not bet on a flight of unknown variant. */
    if (flight->variant.length == 0)
        return selector->variant.length == 0;
    return selector_matches(selector, flight->variant);
}

static struct flight *find(struct board *board, struct key key, bool authorized, bool answered,
                           struct selector *selector, int64_t now)
{
    struct flight *flight;
    LIST_FOREACH (flight, &board->flights, link) {
        if (now < flight->open_until && flight->authorized == authorized &&
            (flight->object || !answered) && key_equal(flight->key, key) &&
            may_suit(flight, selector) && !(flight->object && store_is_purged(flight->object)))
            return flight;
    }
    return NULL;
}

struct flight *board_find(struct board *board, struct key key, bool authorized,
                          struct selector *selector, int64_t now)
{
    return find(board, key, authorized, false, selector, now);
}

struct flight *board_find_answered(struct board *board, struct key key, bool authorized,
                                   struct selector *selector, int64_t now)
{
    return find(board, key, authorized, true, selector, now);
}

size_t board_count_unanswered(const struct board *board, struct key key)
{
    size_t count = 0;
    const struct flight *flight;
    LIST_FOREACH (flight, &board->flights, link)
        count += !flight->object && key_equal(flight->key, key);
    return count;
}

void board_invalidate(struct board *board, struct key key)
{
    struct flight *flight;
    LIST_FOREACH (flight, &board->flights, link) {
        if (key_equal(flight->key, key)) {
            flight->invalidated = true;
            flight->open_until = 0;
        }
    }
}

void board_note_sharing(struct board *board, struct key key, bool names_user, bool shareable,
                        int64_t now)
{
    uint64_t hash = key.hash + names_user;
    struct note *note = &board->unshareable[hash % NOTES_PER_BOARD];
    if (!shareable)
        *note = (struct note){hash, now + NOTE_LIFETIME};
    else if (note->hash == hash)
        note->until = 0;
}

bool board_is_unshareable(const struct board *board, struct key key, bool names_user, int64_t now)
{
    uint64_t hash = key.hash + names_user;
    const struct note *note = &board->unshareable[hash % NOTES_PER_BOARD];
    return note->hash == hash && now < note->until;
}

void flights_note_refusal(struct flights *flights, uint64_t seed, struct span target,
                          enum refusal refusal)
{
    uint64_t hash = key_of(seed, target).hash;
    atomic_store_explicit(&flights->refusals[hash % REFUSALS_REMEMBERED], hash >> 8 << 8 | refusal,
                          memory_order_relaxed);
}

enum refusal flights_last_refusal(struct flights *flights, uint64_t seed, struct span target)
{
    uint64_t hash = key_of(seed, target).hash;
    uint64_t note = flights->refusals[hash % REFUSALS_REMEMBERED];
    return note >> 8 == hash >> 8 ? (enum refusal)(note & 0xff) : REFUSAL_NONE;
}
