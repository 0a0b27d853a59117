/* Pushes this node's purges to its peers, and decides when each may be acknowledged. */
#pragma once

#include "cluster/calls/peer_call.h"
#include "cluster/purges/scribe.h"

#define PURGES_ROUTE "purges"

/* How much of the logs one message carries. */
#define PURGE_BATCH_LIMIT MIB

/* What is known of one peer, in the numbers of this node's log. */
struct delivery {
    struct courier *courier;
    struct peer_call call;
    struct purge_mark applied; /* as it last said */
    uint64_t confirmed;        /* it has saved these */
    uint64_t tried;            /* by the last push */
    uint64_t refused;          /* it was found gone after these were made */
    bool only_asking;          /* the last push carried none */
    bool answered;             /* and whether it had an answer */
};

/* Part of its owner's struct. */
struct courier {
    struct cluster *cluster;
    const struct scribe *scribe;
    struct timer timer;
    struct delivery deliveries[MOST_NODES];
};

void courier_init(struct courier *courier, struct cluster *cluster, const struct scribe *scribe);
void courier_stop(struct courier *courier);

/* Pushes what has been saved, and finishes the herald's receipts that are due. */
void courier_run(struct courier *courier);

/* A peer has answered a heartbeat, with how far it has applied this node's log. */
void courier_note_answer(struct courier *courier, const struct peer *peer,
                         struct purge_mark applied);

/* This node's log has a new epoch, in which nobody has confirmed anything. */
void courier_start_over(struct courier *courier);
