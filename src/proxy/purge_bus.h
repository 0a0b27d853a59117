/* Purges as they concern other nodes, for any thread: passing this node's on, knowing how far it
 * has applied theirs, and whether it can be sure of having missed none. cluster/purges/replicator.h
 * is the other end. In no cluster a purge is simply made here, and the node is always sure. */
#pragma once

#include "base/clock.h"
#include "site/placement.h"
#include "store/store.h"

/* A place in the log of the purges that one node has accepted, which are numbered from 1. A node
 * that has lost the end of its log uses numbers again, but in another epoch. */
struct log_position {
    uint64_t epoch; /* about when the node's run began; 0 for none */
    uint64_t number;
};

/* Whether `mark` is at `other`, or further on in the same epoch. */
static inline bool log_position_reaches(struct log_position mark, struct log_position other)
{
    return mark.epoch == other.epoch && mark.number >= other.number;
}

/* A wait until the purges accepted so far are safe from a crash, and no node can serve what they
 * cover. Part of the caller's own struct, and zeroed at first. */
struct purge_waiter {
    struct store_waiter wait; /* `finished` and `error` */
    node_set unreached;
    bool too_few; /* so few nodes have them that the others may not know what they lack */

    struct purge_bus *purge_bus; /* while it is with the cluster */
    uint64_t number;
    int64_t due; /* by clock_since_boot; 0 until the purges are saved */
    LIST_ENTRY(purge_waiter) link;
};

struct purge_bus {
    _Atomic int64_t lease_until; /* by clock_since_boot */
    struct store *store;
    bool retired; /* a successor has taken over; set while the workers stand still */

    /* Held from applying a purge until it is in the vector, so that the two are never seen apart.
     * Taken before any other lock. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct task *wake;    /* the cluster's, posted after adding to the two below; NULL in none */
    struct buffer outbox; /* lines as in store/purges/purge_file.h, with numbers for stamps */
    LIST_HEAD(, purge_waiter) waiters;
    size_t self;
    uint64_t epoch;                         /* of this node's next purge */
    struct log_position vector[MOST_NODES]; /* what has been applied here, by the node's index */
    struct log_position before[MOST_NODES]; /* the same, as of the end of the epoch before */
};

void purge_bus_init(struct purge_bus *purge_bus, struct store *store);
void purge_bus_free(struct purge_bus *purge_bus);

/* From now on `wake` takes every purge and invalidation to the successor, and finishes the
 * receipts. This process does not hear of the successor's, so it is never sure again. */
void purge_bus_retire(struct purge_bus *purge_bus, struct task *wake);

/* Whether this node has proof of having applied every purge that any node has acknowledged. Without
 * it no stored object may be used unvalidated, nor be given to another node. */
static inline bool purge_bus_is_up_to_date(const struct purge_bus *purge_bus)
{
    int64_t until = purge_bus->lease_until;
    return until == INT64_MAX || clock_since_boot() < until;
}

/* Puts a purge in force on the site's shelf, unless that is NULL, and has it sent to all other
 * nodes. False if memory ran out. */
bool purge_bus_publish(struct purge_bus *purge_bus, const char *site, struct site_cache *cache,
                       const struct purge *purge);

/* With the lock held: a node's log has been applied up to `mark`. */
void purge_bus_advance(struct purge_bus *purge_bus, size_t node, struct log_position mark);

/* With the lock held: takes the next number of this node's log. If no line with that number is put
 * in the outbox, the other nodes find a gap, and put their content in doubt. */
uint64_t purge_bus_take_number(struct purge_bus *purge_bus);

/* Whether this node has ever had a purge or an invalidation for the others. */
bool purge_bus_has_published(struct purge_bus *purge_bus);

/* `done` is posted once the waiter is finished. */
void purge_bus_await(struct purge_bus *purge_bus, struct purge_waiter *waiter, struct task *done);

static inline bool purge_waiter_is_finished(const struct purge_waiter *waiter)
{
    return (waiter->wait.store || waiter->purge_bus) && waiter->wait.finished;
}

/* For whoever has `wake`: empties the outbox. The caller frees the lines. */
struct purge_batch {
    struct buffer lines;
    uint64_t last; /* the number of this node's latest purge */
    bool awaited;  /* there are receipts to finish */
};
struct purge_batch purge_bus_take_batch(struct purge_bus *purge_bus);
/* Likewise, with the lock held. */
void purge_waiter_finish(struct purge_waiter *waiter);

/* Before a waiter is freed, finished or not. Harmless on a zeroed one. */
void purge_waiter_cancel(struct purge_waiter *waiter);

/* To take objects from another node: note stamp_now, and then send it this text, which has only
 * digits, dots and commas. If the text is covered there, and that node is sure, what it then reads
 * from its store may be stored here as begun at that stamp. */
void purge_bus_append_vector(struct purge_bus *purge_bus, struct buffer *out);

/* Whether this node has applied every purge that the text's writer had. */
bool purge_bus_covers(struct purge_bus *purge_bus, struct span vector);
