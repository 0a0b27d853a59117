/* The admin port's part in a cluster: it hands other nodes' calls to src/cluster, and passes
 * operators' calls on to the nodes that can answer them. Private to this folder. */
#pragma once

#include "admin/call.h"

/* Adds this folder's route and its heartbeat hook to the node's cluster, if it has one. */
void admin_join_cluster(struct admin *admin);

/* For a request under /v1/cluster/. Its seal stands in for a token. */
void serve_peer(struct call *call, struct span route);

/* Whether the call is an operator's to a node of a cluster, and so may be passed on. */
bool call_may_forward(const struct call *call);

/* Has each of these nodes handle the call as its own. `finish` then finds in
 * call->forwarded_answers, by the name of each that answered, {"status", "fields", "body"}. */
void call_forward(struct call *call, node_set nodes, void (*finish)(struct call *call));

/* Unless this node serves the call's site, has one that does answer it, and returns true. */
bool call_forward_to_site(struct call *call);

/* Has the call answered by whichever other node has its job. */
void call_forward_to_job(struct call *call);
