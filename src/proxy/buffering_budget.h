/* The memory behind request_buffer and response_buffer.
 *
 * A buffer is a stream whose window has been widened. The usual window counts as the connection's
 * own memory. The extra comes from a reserved part of client_memory, and only while at least half
 * of client_memory is free, because a buffer cannot be given up to make room for another client. */
#pragma once

#include "proxy/proxy.h"

/* Widens the window of a full stream, to `limit` at most. False if the stream is still full. */
bool buffering_make_room(struct proxy_worker *worker, struct body *stream, uint64_t limit);
