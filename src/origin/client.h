/* One worker's way to origins: libcurl's multi interface on that worker's loop.
 *
 * libcurl's cost for each transfer grows with the connections in its multi handle, so sites are
 * spread over several handles, the lanes. A lane keeps its idle connections open for reuse. */
#pragma once

#include "base/loop.h"

struct origin_client;

/* Once in a process, before any thread starts and after the last has ended. */
bool origin_library_start(void);
void origin_library_stop(void);

struct origin_client *origin_client_create(struct loop *loop);

/* Its transfers must be gone. */
void origin_client_destroy(struct origin_client *client);
