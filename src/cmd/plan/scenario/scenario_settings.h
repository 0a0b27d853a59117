/* The sections and settings of a scenario file. larder-plan(1) describes them. */
#pragma once

#include "base/string_list.h"
#include "model/scenario.h"
#include "site/ini/section.h"

enum scenario_scope {
    IN_CLUSTER = 1 << 0, /* fills a struct cluster_section */
    IN_CACHE = 1 << 1,   /* these two a struct model_node */
    IN_NODE = 1 << 2,
    IN_DEFAULTS = 1 << 3, /* and these a struct site_section */
    IN_SITE = 1 << 4,
};

struct cluster_section {
    double locations;
    double move_cost;
};

struct site_section {
    struct model_site site;
    struct model_placement placement;
    const struct node_names *nodes; /* NULL for every node */
};

/* A `nodes` setting, which can be looked up only once every heading has been read. */
struct node_names {
    struct string_list names;
    struct source_location source;
};

extern const struct grammar scenario_grammar;

/* The value of `partition`. */
const char *sharing_name(enum sharing sharing);
