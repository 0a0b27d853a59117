/* Purges as they concern other nodes, for any thread: passing this node's on, knowing how far it
 * has applied theirs, and whether it can be sure of having missed none. cluster/purges/spread.h is
 * the other end. In no cluster a purge is simply made here, and the node is always sure. */
#pragma once

#include "base/clock.h"
#include "site/placement.h"
#include "store/store.h"

/* A place in the log of the purges that one node has accepted, which are numbered from 1. A node
 * that has lost the end of its log uses numbers again, but in another epoch. */
struct purge_mark {
    uint64_t epoch; /* about when the node's run began; 0 for none */
    uint64_t number;
};

/* Whether `mark` is at `other`, or further on in the same epoch. */
static inline bool mark_reaches(struct purge_mark mark, struct purge_mark other)
{
    return mark.epoch == other.epoch && mark.number >= other.number;
}

/* A wait until the purges accepted so far are safe from a crash, and no node can serve what they
 * cover. Part of the caller's own struct, and zeroed at first. */
struct purge_receipt {
    struct receipt wait; /* `finished` and `error` */
    node_set unreached;
    bool too_few; /* so few nodes have them that the others may not know what they lack */

    struct herald *herald; /* while it is with the cluster */
    uint64_t number;
    int64_t due; /* by clock_since_boot; 0 until the purges are saved */
    LIST_ENTRY(purge_receipt) link;
};

struct herald {
    _Atomic int64_t sure_until; /* by clock_since_boot */
    struct store *store;
    bool retired; /* a successor has taken over; set while the workers stand still */

    /* Held from applying a purge until it is in the vector, so that the two are never seen apart.
     * Taken before any other lock. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct task *news;    /* the cluster's, posted after adding to the two below; NULL in none */
    struct buffer outbox; /* lines as in store/purges/purge_log.h, with numbers for stamps */
    LIST_HEAD(, purge_receipt) receipts;
    size_t self;
    uint64_t epoch;                       /* of this node's next purge */
    struct purge_mark vector[MOST_NODES]; /* what has been applied here, by the node's index */
    struct purge_mark before[MOST_NODES]; /* the same, as of the end of the epoch before */
};

void herald_init(struct herald *herald, struct store *store);
void herald_free(struct herald *herald);

/* From now on `news` takes every purge and invalidation to the successor, and finishes the
 * receipts. This process does not hear of the successor's, so it is never sure again. */
void herald_retire(struct herald *herald, struct task *news);

/* Whether this node has proof of having applied every purge that any node has acknowledged. Without
 * it no stored object may be used unvalidated, nor be given to another node. */
static inline bool herald_is_sure(const struct herald *herald)
{
    int64_t until = herald->sure_until;
    return until == INT64_MAX || clock_since_boot() < until;
}

/* Puts a purge in force on the site's shelf, unless that is NULL, and has it sent to all other
 * nodes. False if memory ran out. */
bool herald_purge(struct herald *herald, const char *site, struct shelf *shelf,
                  const struct purge *purge);

/* With the lock held: a node's log has been applied up to `mark`. */
void herald_advance(struct herald *herald, size_t node, struct purge_mark mark);

/* With the lock held: takes the next number of this node's log. If no line with that number is put
 * in the outbox, the other nodes find a gap, and put their content in doubt. */
uint64_t herald_take_number(struct herald *herald);

/* Whether this node has ever had a purge or an invalidation for the others. */
bool herald_has_spoken(struct herald *herald);

/* `done` is posted once the receipt is finished. */
void herald_await(struct herald *herald, struct purge_receipt *receipt, struct task *done);

static inline bool purge_receipt_is_finished(const struct purge_receipt *receipt)
{
    return (receipt->wait.store || receipt->herald) && receipt->wait.finished;
}

/* For whoever has `news`: empties the outbox. The caller frees the lines. */
struct tidings {
    struct buffer lines;
    uint64_t last; /* the number of this node's latest purge */
    bool awaited;  /* there are receipts to finish */
};
struct tidings herald_take_news(struct herald *herald);
/* Likewise, with the lock held. */
void purge_receipt_finish(struct purge_receipt *receipt);

/* Before a receipt is freed, finished or not. Harmless on a zeroed one. */
void purge_receipt_withdraw(struct purge_receipt *receipt);

/* To take objects from another node: note stamp_now, and then send it this text, which has only
 * digits, dots and commas. If the text is covered there, and that node is sure, what it then reads
 * from its store may be stored here as begun at that stamp. */
void herald_append_vector(struct herald *herald, struct buffer *out);

/* Whether this node has applied every purge that the text's writer had. */
bool herald_covers(struct herald *herald, struct span vector);
