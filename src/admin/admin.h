/* The admin server: HTTP on the main thread's loop, so that it answers however busy the workers
 * are. docs/admin.md describes the API. */
#pragma once

#include "base/jobs.h"
#include "front/worker.h"
#include "proxy/config/manager.h"
#include "proxy/warming/warm_request.h"

struct admin;

/* The parts of the running node, which the admin server borrows. */
struct node_parts {
    struct loop *loop;
    struct proxy *proxy;
    struct config_manager *config_manager;
    struct cluster *cluster;           /* NULL unless the file has [node] sections */
    struct move_manager *move_manager; /* NULL in no cluster */
    struct advisor *advisor;
    struct jobs *jobs;
    struct warm_client *warm_client;
    const struct connection_totals *connection_totals;
    const struct listener *listeners; /* for clients */
    size_t listener_count;
    struct listener *admin_listeners; /* one for each address under [admin], those for TLS last */
};

/* Returns NULL on failure, with the reason in `errors` unless a resource ran out. */
struct admin *admin_create(const struct node_parts *node, struct buffer *errors);

void admin_log_addresses(const struct admin *admin);

/* Reads the generated token again, and updates the discovery file. */
void admin_note_reload(struct admin *admin);

/* Makes the node report that it is draining. The API goes on answering. */
void admin_note_draining(struct admin *admin);

/* Before an upgrade: leaves new connections in the backlog, and closes others after their next
 * answer. */
void admin_begin_upgrade(struct admin *admin);

/* Whether every call has been answered, and none has arrived for a moment. */
bool admin_is_idle(const struct admin *admin);

/* After a failed upgrade: accepts connections again. */
void admin_cancel_upgrade(struct admin *admin);

/* Refuses the calls that are still open. The jobs, the move manager and the advisor must have been
 * stopped, since they refer to calls. */
void admin_destroy(struct admin *admin);
