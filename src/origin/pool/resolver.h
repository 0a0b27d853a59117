/* Looking up host names as the system does, each on a thread that nobody waits for. */
#pragma once

#include "base/address.h"

#define RESOLVED_ADDRESS_LIMIT 64

struct dns_result {
    struct address addresses[RESOLVED_ADDRESS_LIMIT]; /* each once, with port 0 */
    size_t count;
    const char *problem; /* if there are none */
};

struct dns_lookup {
    const char *host;
    /* Called on the lookup's own thread. */
    void (*done)(struct dns_lookup *lookup, const struct dns_result *result);
};

/* Returns whether it has begun. One that is not `urgent` is refused while many are under way, so
 * names that never answer cannot take all the threads, nor hold up one that a request waits for. */
bool dns_lookup_start(struct dns_lookup *lookup, bool urgent);
