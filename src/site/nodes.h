/* A cluster's nodes by name, and the placing of sites on them.
 *
 * A site is on the nodes of its `nodes` setting, unless the overrides hold a move for it:
 *
 *   "moves": {"shop": {"from": ["a"], "to": ["b"], "phase": "warming", ...}}
 *
 * `from` serves until the phase is "switched", and `to` from then on. Other members are left to
 * whoever carries the move out. */
#pragma once

#include <jansson.h>

#include "site/config.h"

/* The node with this name, in any letter case, or NULL. */
const struct node_settings *config_find_node(const struct config *config, struct span name);

/* Every node. Outside a cluster that is node 0. */
node_set config_all_nodes(const struct config *config);

/* Convert between a set and a JSON array of names. Unknown names are left out. */
node_set nodes_from_json(const struct config *config, json_t *names);
json_t *nodes_to_json(const struct config *config, node_set nodes);

/* Appends their names, as "a, b". */
void nodes_append(const struct config *config, node_set nodes, struct buffer *out);

/* Sets the site's placement. `source` is that of its `nodes`, and `overrides` may be NULL. */
void site_place(struct site *site, const struct config *config, struct source_location source,
                json_t *overrides, struct config_errors *errors);

/* Whether requests for the site are for this node to answer. */
static inline bool site_is_served_here(const struct config *config, const struct site *site)
{
    return node_set_has(site->placement.serving, config->cluster.self);
}

/* Whether this node serves the site or takes part in its move. If not, it caches the site only
 * during failover. */
static inline bool site_is_placed_here(const struct config *config, const struct site *site)
{
    return node_set_has(placement_nodes(&site->placement), config->cluster.self);
}
