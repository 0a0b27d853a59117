/* The model's input: sites, nodes, and which site is where. These are plain values that the caller
 * owns, whether it read them from a file or measured them.
 *
 * Throughout src/model times are seconds, sizes are bytes, rates are per second, ratios are
 * fractions of 1, and a number in brackets is an equation of the paper that the header names. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MODEL_NODE_LIMIT 256

/* Nodes, by their index in the scenario. A zeroed set is empty. */
struct node_bitmap {
    uint64_t words[MODEL_NODE_LIMIT / 64];
};

/* The share of cacheable requests that hit in a cache of some size. */
struct hit_point {
    double bytes;
    double hit_ratio;
};

struct hit_curve {
    const struct hit_point *points; /* by rising size */
    size_t count;
};

/* A share of a site's objects, and how often each of them changes. */
struct change_class {
    double share;
    double rate;
};

struct change_spread {
    const struct change_class *classes; /* from the most popular down; the rest never change */
    size_t count;
};

struct workload {
    double rate;            /* of all requests, at all locations */
    double uncacheable;     /* their share */
    double objects;         /* cacheable ones, at least 1 */
    double alpha;           /* Zipf's exponent */
    double object_size;     /* the mean, above 0 */
    struct hit_curve curve; /* if it has points, it replaces `objects` and `alpha` */
    struct change_spread changes;
};

struct model_origin {
    double servers;           /* at least 1; each has one CPU and one disk */
    double ram;               /* for objects; may be INFINITY */
    double http_time;         /* CPU, to send an object */
    double disk_request_time; /* CPU, to ask the disk for one */
    double disk_time;
    double delay; /* of the network, for a request and its response */
};

struct model_site {
    const char *name; /* for the caller alone */
    struct workload workload;
    struct model_origin origin;
    double objective; /* the mean latency promised, or 0 */
    double penalty;   /* for missing it */
    bool pinned;      /* the search leaves it as it is */
};

struct model_node {
    const char *name; /* for the caller alone */
    double ram;
    double disk;              /* 0 for no disk tier; may be INFINITY */
    double cpus;              /* at least 1 */
    double disks;             /* transfers at a time, at least 1 */
    double ram_hit_time;      /* CPU, for any request */
    double disk_request_time; /* CPU, to ask the disk for an object */
    double http_time;         /* CPU, to fetch one from the origin */
    double disk_time;         /* to read or write one */
};

struct scenario {
    const struct model_site *sites;
    size_t site_count;
    const struct model_node *nodes;
    size_t node_count; /* from 1 to MODEL_NODE_LIMIT */
    double locations;  /* copies of these nodes, which split each site's requests evenly */
};

enum sharing {
    SHARING_DYNAMIC, /* partition = shared */
    SHARING_STATIC,
    SHARING_EXCLUSIVE,
};

/* A size, or a share of each node's RAM. Zeroed, it is not stated. */
struct ram_amount {
    double bytes;
    double share;
};

/* Where one site is. An assignment is an array of these, in the order of the sites. */
struct model_placement {
    struct node_bitmap nodes;
    enum sharing sharing;
    /* Of a static site. Without it the site has an equal part of what the stated shares leave, and
     * the dynamic sites together have one more. */
    struct ram_amount ram;
    /* Bounds on a dynamic site. */
    struct ram_amount ram_min;
    struct ram_amount ram_max;
};

static inline double ram_amount_of(struct ram_amount amount, double node_ram)
{
    return amount.bytes + amount.share * node_ram;
}

static inline bool node_bitmap_has(const struct node_bitmap *set, size_t node)
{
    return set->words[node / 64] >> (node % 64) & 1;
}

static inline void node_bitmap_add(struct node_bitmap *set, size_t node)
{
    set->words[node / 64] |= UINT64_C(1) << (node % 64);
}

static inline void node_bitmap_remove(struct node_bitmap *set, size_t node)
{
    set->words[node / 64] &= ~(UINT64_C(1) << (node % 64));
}

static inline void node_bitmap_join(struct node_bitmap *set, const struct node_bitmap *other)
{
    for (size_t i = 0; i < MODEL_NODE_LIMIT / 64; i++)
        set->words[i] |= other->words[i];
}

static inline struct node_bitmap node_bitmap_without(struct node_bitmap set,
                                                     const struct node_bitmap *other)
{
    for (size_t i = 0; i < MODEL_NODE_LIMIT / 64; i++)
        set.words[i] &= ~other->words[i];
    return set;
}

static inline size_t node_bitmap_count(struct node_bitmap set)
{
    size_t count = 0;
    for (size_t i = 0; i < MODEL_NODE_LIMIT / 64; i++)
        count += set.words[i] ? (size_t)__builtin_popcountll(set.words[i]) : 0;
    return count;
}

/* The first member from `node` on, or MODEL_NODE_LIMIT. */
static inline size_t node_bitmap_next(const struct node_bitmap *set, size_t node)
{
    for (; node < MODEL_NODE_LIMIT; node += 64 - node % 64) {
        uint64_t rest = set->words[node / 64] >> (node % 64);
        if (rest)
            return node + (size_t)__builtin_ctzll(rest);
    }
    return MODEL_NODE_LIMIT;
}

/* The first `count` nodes. */
static inline struct node_bitmap node_bitmap_all(size_t count)
{
    struct node_bitmap set = {0};
    for (size_t node = 0; node < count; node++)
        node_bitmap_add(&set, node);
    return set;
}

#define NODE_BITMAP_FOREACH(node, set)                                      \
    for (size_t node = node_bitmap_next(set, 0); (node) < MODEL_NODE_LIMIT; \
         (node) = node_bitmap_next(set, (node) + 1))
