/* Holds the clients within max_connections and client_memory. At either limit a worker makes room
 * among its own connections, so that those who do nothing cannot lock out those who have work.
 *
 * It keeps them in no order, which would cost every request. It looks at a few, going round, and
 * takes the worst. */
#pragma once

#include "front/connection.h"

#define TOO_MANY_CONNECTIONS \
    LOCAL_RESPONSE(503, "too-many-connections", "The server is at max_connections.")

/* Lists a new connection, and decides whether it is `admitted`. Others may be closed for it. */
void client_limits_add(struct connection *connection);
void client_limits_remove(struct connection *connection);

/* Finds a place for the descriptor at a tunnel's other end, or else returns false. The place is
 * kept until it is given back or the connection leaves. */
bool client_limits_begin_tunnel(struct connection *connection);
void client_limits_end_tunnel(struct connection *connection);

/* Closes a connection that has been idle for long. False if none was found. */
bool client_limits_close_idle(struct worker *worker);

/* Brings the connection's weight up to date. That may close any of the worker's, this one too. */
void client_limits_update_memory(struct connection *connection);

/* Drops clients while the node is over client_memory and this worker over its share. */
void client_limits_shed(struct worker *worker);
