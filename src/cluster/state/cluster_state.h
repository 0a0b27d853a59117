/* This node's copy of the table, which it keeps up to date, saves, and puts in force.
 *
 * A new table comes from the node that made the change, from the store's watch, or from any peer
 * whose heartbeat shows it to be ahead. A store that turns out to be empty or behind is given this
 * node's table. A node whose table is from elsewhere adds its sites to the store's. */
#pragma once

#include "cluster/peers/members.h"
#include "cluster/state/state_json.h"

/* The latest that this node knows of. Never NULL, and borrowed until the table changes. */
json_t *cluster_state_current(const struct cluster_state *state);

/* Part of the module's own struct. `changed` runs on a later turn than each new table's coming into
 * force, once for several if they come fast, and once when the loop starts. */
struct state_watcher {
    void (*changed)(struct state_watcher *watcher);
    LIST_ENTRY(state_watcher) link;
};

/* For as long as the loop runs. */
void cluster_state_watch(struct cluster_state *state, struct state_watcher *watcher);

/* Whether every other node has been heard from or found down, and none is known to be ahead. */
bool cluster_state_has_caught_up(const struct cluster_state *state);

/* After a reload, which may have set sites aside, or made an unusable table usable. */
void cluster_state_note_reload(struct cluster_state *state);

/* Whether the store seems able to take a change just now. */
bool cluster_state_is_reachable(const struct cluster_state *state);

/* {"store", "keeper", "version", "reachable", "error"}, for operators. */
json_t *cluster_state_describe(const struct cluster_state *state);

/* The rest is for this folder's own parts. */

#define STATE_CHECK_ROUTE "table-check"
#define STATE_PUSH_ROUTE "table-push"

bool cluster_state_start(struct cluster *cluster);
void cluster_state_stop(struct cluster *cluster);

struct edits *cluster_state_edits(const struct cluster_state *state);

/* How long to wait for a store or a node that has to write the table to its disk. */
static inline int64_t state_write_timeout(const struct cluster *cluster)
{
    return 2 * cluster_config(cluster)->cluster.node_timeout;
}

/* What the store has been seen to hold; a blank table if nothing. */
void cluster_state_note_stored(struct cluster_state *state, json_t *stored);

/* Takes a table that the store has accepted, unless a later one is known. */
void cluster_state_accept(struct cluster_state *state, json_t *value);

/* Saves a table and puts it in force, or else says why and changes nothing. */
bool cluster_state_commit(struct cluster_state *state, json_t *value, struct buffer *problem);
