/* The HTTP client of one event loop: runs libcurl's multi interface on that loop.
 *
 * libcurl's cost for each transfer grows with the connections in its multi handle, so a client has
 * many multi handles. Each serves one endpoint of one site, takes a bounded number of transfers,
 * and keeps their connections open for reuse. */
#pragma once

#include "base/loop.h"

struct origin_client;

/* Initialise libcurl before any thread starts, and clean it up after the last has ended. */
bool origin_library_start(void);
void origin_library_stop(void);

struct origin_client *origin_client_create(struct loop *loop);

/* The client must have no transfer or call left. */
void origin_client_destroy(struct origin_client *client);

/* Limits the descriptors that idle multi handles keep. The longest idle are closed first. */
void origin_client_limit_idle(struct origin_client *client, size_t descriptors);

struct loop *origin_client_loop(struct origin_client *client);
