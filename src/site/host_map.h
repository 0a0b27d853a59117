/* From a request's host to its site, and from its path to its caching settings.
 * config.h declares the look-ups; this is what they search. */
#pragma once

#include "base/name_table.h"
#include "site/config.h"

struct host_map {
    struct name_table exact;
    struct name_table wildcards; /* by what follows the star: ".example.com", or nothing */
    size_t longest_wildcard;
};

struct path_rule {
    struct path_rule *next; /* the one before it in the file */
    struct span pattern;
    struct span lenient_pattern; /* as path_append_lenient has it */
    struct cache_policy policy;
};

/* Gives `site` a host or wildcard, which is borrowed. Returns the site that has it already, or
 * NULL. */
const struct site *host_map_add(struct host_map *host_map, struct memory_pool *pool,
                                const char *host, struct site *site);
