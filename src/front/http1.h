/* HTTP/1.0 and 1.1 on a connection: read a head, serve it, and again. */
#pragma once

#include "front/connection.h"

/* Does all that can be done without waiting. May end the connection, as may http1_expire. */
void http1_run(struct connection *connection);

/* The connection's timer ran out in the middle of a request. */
void http1_expire(struct connection *connection);

/* The connection is ending: lets go of its session, if it has one. */
void http1_abandon(struct connection *connection);

void http1_free_spares(struct worker *worker);
