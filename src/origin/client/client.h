/* One worker's way to origins: libcurl's multi interface on that worker's loop.
 *
 * libcurl's cost for each transfer grows with the connections in its multi handle, so there are
 * many handles, the lanes. Each serves one endpoint of one site, takes a bounded number of
 * transfers, and keeps their connections open for reuse. */
#pragma once

#include "base/loop.h"

struct origin_client;

/* Once in a process, before any thread starts and after the last has ended. */
bool origin_library_start(void);
void origin_library_stop(void);

struct origin_client *origin_client_create(struct loop *loop);

/* Its transfers must be gone. */
void origin_client_destroy(struct origin_client *client);

/* Lanes with no transfer then keep at most this many descriptors, and the longest idle go first. */
void origin_client_limit_idle(struct origin_client *client, size_t descriptors);

struct loop *origin_client_loop(struct origin_client *client);
