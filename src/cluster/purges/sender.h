/* Pushes this node's purges to its peers, and decides when each may be acknowledged. */
#pragma once

#include "cluster/peers/peer_call.h"
#include "cluster/purges/log_writer.h"

#define PURGES_ROUTE "purges"

/* The most bytes of log in one message. */
#define PURGE_BATCH_LIMIT MIB

/* How far one peer has come in this node's log. */
struct peer_progress {
    struct purge_sender *sender;
    struct peer_call call;
    struct log_position applied; /* as it last reported */
    uint64_t confirmed;          /* it has saved the purges up to this number */
    uint64_t tried;              /* the last number that was pushed to it */
    uint64_t refused;            /* it refused a connection after this number was saved */
    bool probing;                /* the last push only asked for its position */
    bool answered;               /* the last push was answered */
};

/* The owner embeds it. */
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

/* Pushes the purges that have been saved, and finishes the bus's waiters that are due. */
void purge_sender_run(struct purge_sender *sender);

/* Records how far a peer has applied this node's log, from its answer to a heartbeat. */
void purge_sender_note_answer(struct purge_sender *sender, const struct peer *peer,
                              struct log_position applied);

/* Forgets all confirmations, because this node's log has begun a new epoch. */
void purge_sender_start_over(struct purge_sender *sender);
