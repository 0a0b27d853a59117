/* Chooses the epoch in which this run of the node numbers its purges.
 *
 * A node cannot tell from its folder which numbers it has used: a write may have failed, or the
 * folder may be an old copy. So every run gets a new epoch. But Larder 0.1 revalidates all its
 * content at each new epoch. If a peer runs that release, the last epoch therefore continues,
 * provided that every peer has answered and none has more of this node's log than it has itself. */
#pragma once

#include "cluster/peers/heartbeat.h"
#include "cluster/purges/logs.h"

/* The owner embeds it, zeroed. */
struct epoch_choice {
    /* The peers whose first heartbeat has not ended. Until then this run's purges stay out of the
     * log, since a peer that learned of the new epoch would forget its part of the last. */
    node_set awaited;

    bool lacks_answer;
    bool has_old_peer;
    struct purge_bus *bus;
    const struct node_log *log;
    struct heartbeat_hook hook;
};

/* Call this before any worker runs. It gives the node's log an epoch if it has none. */
void epoch_choice_start(struct epoch_choice *choice, struct cluster *cluster, struct node_log *log);

/* Records the end of a heartbeat. `answered` says whether the peer reported its log positions. */
void epoch_choice_note_heartbeat(struct epoch_choice *choice, const struct peer *peer,
                                 bool answered);

/* Chooses an epoch after `seen`, up to which this node's log has lost purges, and stops waiting for
 * peers. The caller holds the bus's lock. */
void epoch_choice_go_beyond(struct epoch_choice *choice, struct log_position seen);
