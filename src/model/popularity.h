/* One site's objects in the order in which LFU keeps them, in bins of like objects. A Zipf law and
 * a measured curve both become this, so the rest of the model treats them alike. The equations are
 * those of Ciciani's paper; see model.h. */
#pragma once

#include "model/scenario.h"

#define STALE_TABLE_SIZE 81

struct popularity_bin {
    double objects;
    double share;   /* of the cacheable requests */
    double density; /* that share for each byte; never above the previous bin's */
    double change_rate;
    double bytes_through; /* the totals of this bin and all before it */
    double share_through;
};

struct popularity {
    struct popularity_bin *bins;
    size_t count;
    double bytes; /* of all objects */
    double reach; /* their share of the requests: below 1 if a measured curve ends there */
    /* Equation (1) at rates around the site's own, as the search asks for it millions of times. */
    double middle_rate;
    bool changes;
    double stale_table[STALE_TABLE_SIZE];
};

/* Returns false without memory. */
bool popularity_init(struct popularity *popularity, const struct workload *workload);
void popularity_free(struct popularity *popularity);

/* The sum in (2): the share of requests that go to the objects that fit in `bytes`. */
double popularity_share_within(const struct popularity *popularity, double bytes);

/* The size of the objects that each draw at least `density` of the requests for each byte. */
double popularity_bytes_above(const struct popularity *popularity, double density);

/* (1): the share of requests that find their object changed, at a node that sees `rate`. */
double popularity_stale_ratio(const struct popularity *popularity, double rate);

/* The sum in (8) and (9): the share of requests for objects that are not in the origin's RAM, when
 * that holds what nodes that each see `rate` ask for most. */
double popularity_share_beyond_origin(const struct popularity *popularity, double rate,
                                      double origin_ram);
