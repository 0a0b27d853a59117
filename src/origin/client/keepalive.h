/* Keeps libcurl's connections open between requests, and decides which may be reused.
 * Private to this folder.
 *
 * Left to itself, libcurl picks any connection from its cache, takes unread bytes on it for the
 * next response, and repeats any request under which it dies. So each connection has a cache of
 * its own, and Larder decides which is used and when it is closed. */
#pragma once

#include "origin/client/private.h"

LIST_HEAD(idle_connections, keepalive_connection); /* the last used first */

/* Gives the member the first of `idle`, or a new connection if that has been idle for the member's
 * `idle_limit` or there is none. False if memory ran out. */
bool keepalive_attach(struct multi_member *member, struct idle_connections *idle,
                      struct loop *loop);

/* Call this when libcurl has ended the member's request. Returns the corrected result. */
CURLcode keepalive_finish_request(struct multi_member *member, CURLcode result);

/* Then this says whether a reused connection was dead, and the request is to go on a new one. */
bool keepalive_wants_retry(struct multi_member *member, CURLcode result);

/* Call this once the member is out of its multi handle. A reusable connection joins `idle`. */
void keepalive_detach(struct multi_member *member, struct idle_connections *idle);

void idle_connections_close(struct idle_connections *idle);
