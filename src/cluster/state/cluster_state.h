/* The cluster state: the overrides and moves that all nodes share. This module keeps this node's
 * copy up to date, saves it, and puts it in force. state_json.h has its format.
 *
 * A new state comes from the node that made the change, from the store's watch, or from any peer
 * whose heartbeat shows that it is ahead. If the store turns out to be empty or behind, it is given
 * this node's state. A node whose state has another lineage adds its sites to the store's. */
#pragma once

#include "cluster/peers/members.h"
#include "cluster/state/state_json.h"

/* The latest state that this node knows of. Never NULL, and borrowed until the state changes. */
json_t *cluster_state_current(const struct cluster_state *state);

/* A module embeds it. `changed` runs once when the loop starts, and on a later turn after a new
 * state comes into force. Several changes in quick succession may cause only one call. */
struct state_watcher {
    void (*changed)(struct state_watcher *watcher);
    LIST_ENTRY(state_watcher) link;
};

/* Watchers are never removed, so one must stay valid for as long as the loop runs. */
void cluster_state_watch(struct cluster_state *state, struct state_watcher *watcher);

/* Whether every other node has been heard from or found down, and none is known to be ahead. */
bool cluster_state_has_caught_up(const struct cluster_state *state);

/* Call this after a reload, which may have set sites aside or made an unusable state usable. */
void cluster_state_note_reload(struct cluster_state *state);

/* Whether the store seems able to take a change just now. */
bool cluster_state_is_reachable(const struct cluster_state *state);

/* {"store", "keeper", "version", "reachable", "error"}, for operators. */
json_t *cluster_state_describe(const struct cluster_state *state);

/* The rest is for this folder, and for cluster.c. */

#define STATE_CHECK_ROUTE "table-check"
#define STATE_PUSH_ROUTE "table-push"

bool cluster_state_start(struct cluster *cluster);
void cluster_state_stop(struct cluster *cluster);

/* How long to wait for a store or a node that has to write the state to its disk. */
static inline int64_t state_write_timeout(const struct cluster *cluster)
{
    return 2 * cluster_config(cluster)->cluster.node_timeout;
}

/* Reports what the store was seen to hold, which is a blank state if it is empty. */
void cluster_state_note_stored(struct cluster_state *state, json_t *stored);

/* Adopts a state that the store has accepted, unless a later one is known. */
void cluster_state_accept(struct cluster_state *state, json_t *value);

/* Saves a state and puts it in force. On failure it changes nothing, and says why in `problem`. */
bool cluster_state_commit(struct cluster_state *state, json_t *value, struct buffer *problem);
