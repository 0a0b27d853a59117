/* Connects the threads that make purges with whatever takes them to other nodes: the cluster's
 * replicator (cluster/purges/replicator.h) or, after an upgrade, the forwarder to the new process.
 *
 * The bus holds an outbox of this node's purges, a version vector of the purges that it has
 * applied, and the lease that says whether it is up to date with everybody else's. Outside a
 * cluster a purge is only applied locally, and the lease never expires. Any thread may use it. */
#pragma once

#include "base/clock.h"
#include "site/placement.h"
#include "store/store.h"

/* A position in one node's log of purges, which are numbered from 1. A node that has lost the end
 * of its log reuses numbers, but in a new epoch. */
struct log_position {
    uint64_t epoch; /* roughly when the node's run began; 0 for none */
    uint64_t number;
};

/* Whether `position` is at `other`, or further on in the same epoch. */
static inline bool log_position_reaches(struct log_position position, struct log_position other)
{
    return position.epoch == other.epoch && position.number >= other.number;
}

/* Waits until the purges published so far are safe from a crash, and no node can serve what they
 * cover. The caller embeds it, zeroed. */
struct purge_waiter {
    struct store_waiter wait; /* has `finished` and `error` */
    node_set unreached;
    bool too_few; /* so few nodes have the purges that the rest may never learn of them */

    struct purge_bus *purge_bus; /* NULL if it waits only for the local store */
    uint64_t number;             /* of the last purge that it waits for */
    int64_t due;                 /* by clock_since_boot; 0 until the purges are saved */
    LIST_ENTRY(purge_waiter) link;
};

struct purge_bus {
    _Atomic int64_t lease_until; /* by clock_since_boot */
    struct store *store;
    bool retired; /* a new process has taken over; set while the workers are paused */

    /* Held from applying a purge until the vector includes it, so that no thread sees one without
     * the other. It is taken before any other lock. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct task *wake;    /* the consumer's task, or NULL if none is attached */
    struct buffer outbox; /* lines as in store/purges/purge_file.h, with numbers for stamps */
    LIST_HEAD(, purge_waiter) waiters;
    size_t self;
    uint64_t epoch;                           /* of this node's next purge */
    struct log_position vector[MOST_NODES];   /* how far each node's log has been applied */
    struct log_position previous[MOST_NODES]; /* where each log's previous epoch ended */
};

void purge_bus_init(struct purge_bus *bus, struct store *store);
void purge_bus_free(struct purge_bus *bus);

/* Whether this node is known to have applied every purge that any node has acknowledged. If it is
 * not, stored objects must be revalidated before use, and must not be given to another node. */
static inline bool purge_bus_is_up_to_date(const struct purge_bus *bus)
{
    int64_t until = bus->lease_until;
    return until == INT64_MAX || clock_since_boot() < until;
}

/* Applies a purge to `cache`, unless that is NULL, and queues it for all other nodes. False if
 * memory ran out. */
bool purge_bus_publish(struct purge_bus *bus, const char *site, struct site_cache *cache,
                       const struct purge *purge);

/* Whether this node has ever queued a purge or an invalidation for the others. */
bool purge_bus_has_published(struct purge_bus *bus);

/* `done` is posted once the waiter is finished. */
void purge_bus_await(struct purge_bus *bus, struct purge_waiter *waiter, struct task *done);

static inline bool purge_waiter_is_finished(const struct purge_waiter *waiter)
{
    return (waiter->wait.store || waiter->purge_bus) && waiter->wait.finished;
}

/* Call this before freeing a waiter, finished or not. Harmless on a zeroed one. */
void purge_waiter_cancel(struct purge_waiter *waiter);

/* Appends the version vector as text, which has only digits, dots and commas.
 *
 * A node that wants objects from a peer notes stamp_now and then sends this text. If the peer is up
 * to date and covers the vector, what it then reads from its store may be stored here with that
 * stamp. */
void purge_bus_append_vector(struct purge_bus *bus, struct buffer *out);

/* Whether this node has applied every purge that the vector's sender had. */
bool purge_bus_covers(struct purge_bus *bus, struct span vector);

/* The rest is for the consumer, whose `wake` task is posted for each new purge or waiter. */

/* Makes the cluster the consumer, before any worker runs. `applied` is the vector to start from. */
void purge_bus_attach(struct purge_bus *bus, struct task *wake, size_t self,
                      const struct log_position applied[MOST_NODES]);

/* Makes the forwarder to a new process the consumer. This process does not hear of the new one's
 * purges, so it is never up to date again. */
void purge_bus_retire(struct purge_bus *bus, struct task *wake);

void purge_bus_detach(struct purge_bus *bus);

struct purge_batch {
    struct buffer lines; /* the caller frees them */
    uint64_t last;       /* the number of this node's latest purge */
    bool awaited;        /* there are waiters to finish */
};

/* Empties the outbox. */
struct purge_batch purge_bus_take_batch(struct purge_bus *bus);

/* Calls `is_done`, under the bus's lock, for each waiter whose purges are numbered up to `last`,
 * and finishes those for which it returns true. */
void purge_bus_finish_waiters(struct purge_bus *bus, uint64_t last,
                              bool (*is_done)(void *context, struct purge_waiter *waiter),
                              void *context);

/* Records that a node's log has been applied up to `position`. The caller holds the lock. */
void purge_bus_advance(struct purge_bus *bus, size_t node, struct log_position position);

/* Takes the next number of this node's log. If the outbox gets no line with that number, the other
 * nodes find a gap and revalidate everything. The caller holds the lock. */
uint64_t purge_bus_take_number(struct purge_bus *bus);
