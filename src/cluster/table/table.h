/* This node's copy of the table, which it keeps up to date, saves, and puts in force.
 *
 * A new table comes from the node that made the change, from the store's watch, or from any peer
 * whose heartbeat shows it to be ahead. A store that turns out to be empty or behind is given this
 * node's table. A node whose table is from elsewhere adds its sites to the store's. */
#pragma once

#include "cluster/cluster.h"
#include "cluster/table/table_value.h"

/* The latest that this node knows of. Never NULL, and borrowed until the table changes. */
json_t *table_current(const struct table *table);

/* Part of the module's own struct. `changed` runs on a later turn than each new table's coming into
 * force, once for several if they come fast, and once when the loop starts. */
struct table_watcher {
    void (*changed)(struct table_watcher *watcher);
    LIST_ENTRY(table_watcher) link;
};

/* For as long as the loop runs. */
void table_watch(struct table *table, struct table_watcher *watcher);

/* Whether every other node has been heard from or found down, and none is known to be ahead. */
bool table_has_caught_up(const struct table *table);

/* After a reload, which may have set sites aside, or made an unusable table usable. */
void table_note_reload(struct table *table);

/* Whether the store seems able to take a change just now. */
bool table_is_reachable(const struct table *table);

/* {"store", "keeper", "version", "reachable", "error"}, for operators. */
json_t *table_describe(const struct table *table);

/* The rest is for this folder's own parts. */

#define TABLE_CHECK_ROUTE "table-check"
#define TABLE_PUSH_ROUTE "table-push"

bool table_start(struct cluster *cluster);
void table_stop(struct cluster *cluster);

struct edits *table_edits(const struct table *table);

/* How long to wait for a store or a node that has to write the table to its disk. */
static inline int64_t table_patience(const struct cluster *cluster)
{
    return 2 * cluster_config(cluster)->cluster.node_timeout;
}

/* What the store has been seen to hold; a blank table if nothing. */
void table_note_stored(struct table *table, json_t *stored);

/* Takes a table that the store has accepted, unless a later one is known. */
void table_accept(struct table *table, json_t *value);

/* Saves a table and puts it in force, or else says why and changes nothing. */
bool table_commit(struct table *table, json_t *value, struct buffer *problem);
