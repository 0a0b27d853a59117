/* Which nodes of a cluster a site is placed on. A server that is in no cluster counts as node 0. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MOST_NODES 64

/* Bit N stands for config.cluster.nodes[N]. Nodes may list each other in different orders, so only
 * names are sent between them. */
typedef uint64_t node_set;

static inline node_set node_bit(size_t node)
{
    return UINT64_C(1) << node;
}

static inline bool node_set_has(node_set set, size_t node)
{
    return set & node_bit(node);
}

/* Takes the lowest node out of a set that is not empty. */
static inline size_t node_set_take(node_set *set)
{
    size_t node = (size_t)__builtin_ctzll(*set);
    *set &= *set - 1;
    return node;
}

struct placement {
    node_set serving;   /* where its requests go; never empty */
    node_set targets;   /* a move's new nodes, before the switch and after */
    node_set sources;   /* after the switch, the old nodes, which the targets ask on a miss */
    node_set departing; /* a move's old nodes that are not to stay, before the switch and after */
    bool copying;       /* objects may be on their way between nodes */
};

/* The nodes on which the site has its share of RAM. Any other caches it only during failover. */
static inline node_set placement_nodes(const struct placement *placement)
{
    return placement->serving | placement->targets | placement->sources;
}
