/* A site on a node, and how a node's RAM and disk are divided among its sites. The equations are
 * those of Ciciani's paper; see model.h. */
#pragma once

#include "model/popularity.h"

/* What becomes of requests. The four add up to 1. */
struct request_mix {
    double ram_hits;
    double disk_hits;
    double misses;
    double uncacheable;
};

struct model_tenant {
    size_t site;
    const struct popularity *popularity;
    double rate; /* (5) and (12): of all its requests at this node, before any growth */
    double uncacheable;

    /* The bounds that its placement puts on its RAM. They are equal for a static site. */
    double least;
    double most;

    /* Set by tenants_divide. Growth changes none of these, as it keeps the objects' order. */
    double ram;
    double in_ram; /* the shares of its cacheable requests whose objects are in RAM, */
    double kept;   /* and in RAM or on disk */
};

enum placement_error {
    PLACEMENT_VALID,
    PLACEMENT_NOT_ALONE,  /* an exclusive site shares a node */
    PLACEMENT_OVERBOOKED, /* stated shares and minimums leave too little RAM */
};

/* (4), (11) and (15). `assignment` is indexed by the tenants' `site`. After an error the tenants
 * still have a division, which is not to be trusted. */
enum placement_error tenants_divide(struct model_tenant *tenants, size_t count,
                                    const struct model_node *node,
                                    const struct model_placement *assignment);

/* (1)-(3), with the load multiplied by `growth`. */
struct request_mix tenant_mix(const struct model_tenant *tenant, double growth);
