/* Gives live advice on RAM and moves, on one node or in a cluster (see docs/advice.md).
 *
 * A round gathers every node's report (load_report.h) and hands them, on a thread of its own, to
 * the model (compute_advice.h). Callers that ask during a round share its result. */
#pragma once

#include "cluster/peers/members.h"

struct advisor;

/* `cluster` is NULL on a single node. Returns NULL if memory ran out. */
struct advisor *advisor_create(struct loop *loop, struct proxy *proxy, struct cluster *cluster);

/* No callback will run afterwards. */
void advisor_destroy(struct advisor *advisor);

/* `advice` is the body of GET /v1/advice, borrowed; or NULL if memory or threads ran out. */
typedef void advice_ready(void *context, json_t *advice);

/* `ready` runs once, on a later turn. False if memory ran out. */
bool advisor_ask(struct advisor *advisor, advice_ready *ready, void *context);
