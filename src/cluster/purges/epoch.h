/* Chooses the epoch in which this run numbers its purges.
 *
 * A node cannot tell from its folder which numbers it has used: a write may have failed, or the
 * folder may be an old copy. So every run has an epoch of its own. But Larder 0.1 puts its content
 * in doubt at each new epoch. Beside such a node the last epoch goes on, provided that every peer
 * has answered, and none has more of the log than this node has. */
#pragma once

#include "cluster/peers/heartbeat.h"
#include "cluster/purges/logs.h"

/* Part of its owner's struct, and zeroed at first. */
struct epoch_choice {
    /* Peers whose first heartbeat has yet to end. While there are any, this run's purges are kept
     * from the log: a peer that heard of the new epoch would forget what it has of the last. */
    node_set awaited;

    bool lacks_answer;
    bool has_old_peer;
    struct purge_bus *purge_bus;
    const struct node_log *log;
    struct heartbeat_hook hook;
};

/* Before any worker runs. Gives the node's log an epoch if it has none. */
void epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster, struct node_log *log);

/* Takes the end of a heartbeat, and whether it told what the peer has of the logs. */
void epoch_choice_note_heartbeat(struct epoch_choice *choice, const struct peer *peer,
                                 bool answered);

/* With the herald's lock held, for a log that has lost purges up to `seen`. Nothing is awaited any
 * longer. */
void epoch_choice_go_beyond(struct epoch_choice *choice, struct log_position seen);
