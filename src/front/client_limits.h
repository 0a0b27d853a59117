/* Enforces max_connections and client_memory. At either limit a worker closes some of its own
 * connections, so that idle or stalled clients cannot lock out active ones.
 *
 * Keeping the connections sorted would add a cost to every request. Instead a worker samples a few,
 * continuing round its list from the last time, and closes the worst of the sample. */
#pragma once

#include "front/connection.h"

#define TOO_MANY_CONNECTIONS \
    LOCAL_RESPONSE(503, "too-many-connections", "The server is at max_connections.")

/* Lists a new connection, and decides whether it is `admitted`. Others may be closed for it. */
void client_limits_add(struct connection *connection);
void client_limits_remove(struct connection *connection);

/* Reserves a descriptor for the origin's side of a tunnel, or returns false. It stays reserved
 * until client_limits_end_tunnel or client_limits_remove. */
bool client_limits_begin_tunnel(struct connection *connection);
void client_limits_end_tunnel(struct connection *connection);

/* Closes a connection that has been idle for long. False if none was found. */
bool client_limits_close_idle(struct worker *worker);

/* Recounts the connection's memory. That may close it, or any other of the worker's. */
void client_limits_update_memory(struct connection *connection);

/* Drops clients while the node is over client_memory and this worker over its share. */
void client_limits_shed(struct worker *worker);
