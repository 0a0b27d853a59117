/* Resolves host names with getaddrinfo, each on a thread of its own that nobody waits for. */
#pragma once

#include "base/address.h"
#include "base/offload.h"

#define RESOLVED_ADDRESS_LIMIT 64

struct dns_result {
    struct address addresses[RESOLVED_ADDRESS_LIMIT]; /* each once, with port 0 */
    size_t count;
    const char *problem; /* why there are none, if `count` is 0 */
};

struct dns_lookup {
    const char *host;
    /* Called on the lookup's own thread. */
    void (*done)(struct dns_lookup *lookup, const struct dns_result *result);
    struct offload offload;
};

/* Returns whether the lookup has begun. One that is not `urgent` is refused while many are under
 * way, so that names which never resolve cannot take all the threads, nor delay a lookup that a
 * request is waiting for. */
bool dns_lookup_start(struct dns_lookup *lookup, bool urgent);
