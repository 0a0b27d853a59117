/* Pushes this node's purges to its peers, and decides when each may be acknowledged. */
#pragma once

#include "cluster/peers/peer_call.h"
#include "cluster/purges/log_writer.h"

#define PURGES_ROUTE "purges"

/* How much of the logs one message carries. */
#define PURGE_BATCH_LIMIT MIB

/* What is known of one peer, in the numbers of this node's log. */
struct peer_progress {
    struct purge_sender *sender;
    struct peer_call call;
    struct log_position applied; /* as it last said */
    uint64_t confirmed;          /* it has saved these */
    uint64_t tried;              /* by the last push */
    uint64_t refused;            /* it was found gone after these were made */
    bool only_asking;            /* the last push carried none */
    bool answered;               /* and whether it had an answer */
};

/* Part of its owner's struct. */
struct purge_sender {
    struct cluster *cluster;
    const struct purge_log_writer *writer;
    struct timer timer;
    int64_t next_due; /* the earliest of the waiters' deadlines */
    struct peer_progress progress[MOST_NODES];
};

void purge_sender_init(struct purge_sender *sender, struct cluster *cluster,
                       const struct purge_log_writer *writer);
void purge_sender_stop(struct purge_sender *sender);

/* Pushes what has been saved, and finishes the herald's receipts that are due. */
void purge_sender_run(struct purge_sender *sender);

/* A peer has answered a heartbeat, with how far it has applied this node's log. */
void purge_sender_note_answer(struct purge_sender *sender, const struct peer *peer,
                              struct log_position applied);

/* This node's log has a new epoch, in which nobody has confirmed anything. */
void purge_sender_start_over(struct purge_sender *sender);
