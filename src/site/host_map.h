/* The map from a request's Host to its site. config.h declares the look-ups. */
#pragma once

#include "base/name_table.h"
#include "site/config.h"

struct host_map {
    struct name_table exact;
    struct name_table wildcards; /* by what follows the star: ".example.com", or nothing */
    size_t longest_wildcard;
};

/* Maps a host or wildcard, which is borrowed, to `site`. Returns the site that already has it, or
 * NULL. */
const struct site *host_map_add(struct host_map *host_map, struct memory_pool *pool,
                                const char *host, struct site *site);
