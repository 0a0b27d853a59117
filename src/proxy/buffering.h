/* The memory behind request_buffer and response_buffer.
 *
 * A buffer is a stream whose window has been widened. The usual window is part of a connection's
 * weight. Whatever is added to it comes from a part of client_memory, and only while much of that
 * is free, because a buffer cannot be given up to make room for another client. */
#pragma once

#include "proxy/proxy.h"

/* Widens a backed-up stream's window, to `limit` at most. False if it is backed up all the same. */
bool buffering_make_room(struct proxy_worker *worker, struct body *stream, uint64_t limit);
