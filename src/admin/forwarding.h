/* The admin port's part in a cluster: it hands other nodes' calls to src/cluster, and forwards
 * operators' calls to the nodes that can answer them. Private to this folder. */
#pragma once

#include "admin/call.h"

/* Adds this folder's route and its heartbeat hook to the node's cluster, if it has one. */
void admin_join_cluster(struct admin *admin);

/* Handles a request under /v1/cluster/, which has a signature instead of a token. */
void serve_peer(struct call *call, struct span route);

/* Whether this is a cluster, and the call has not been forwarded already. */
bool call_may_forward(const struct call *call);

/* Forwards the call to each of these nodes. `finish` then finds in call->forwarded_answers, under
 * the name of each node that answered, {"status", "fields", "body"}. The rest are `unreached`. */
void call_forward(struct call *call, node_set nodes, void (*finish)(struct call *call));

/* If another node serves the call's site, forwards the call there and returns true. */
bool call_forward_to_site(struct call *call);

/* Forwards the call to all other nodes, and answers as the one that has its job does. */
void call_forward_to_job(struct call *call);
