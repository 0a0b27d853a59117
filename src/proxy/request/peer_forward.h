/* A request that one node of a cluster sends to another's public port: forwarded to a node that
 * serves its site, or put to a donor for a stored copy. Neither is ever sent on to a third.
 *
 *     Larder-Forward: KIND INCARNATION SCHEME CLIENT PROXY CLAIMS VECTOR SEAL
 *
 * The seal (base/message_mac.h) also covers the receiver's name, the method, the host, the target
 * and what a trusted proxy has claimed. The vector (proxy/purge_bus.h) is empty unless a donor is
 * asked. */
#pragma once

#include "origin/upstream_plan.h"

struct request_context;

enum referral {
    REFERRAL_NONE, /* it comes from a client */
    REFERRAL_FORWARDED,
    REFERRAL_FOR_COPY,
};

/* Appends the field for a stage whose endpoint is a node. */
void peer_forward_append(const struct request_context *ctx, const struct upstream *upstream,
                         struct buffer *out);

/* For an errand that has the field, before it is routed. If the seal is good, sets its referral,
 * and its request's client and scheme. A forged field is ignored. Returns a fault for a genuine one
 * that cannot be honoured, on which the sender turns elsewhere. */
const struct local_response *peer_forward_accept(struct request_context *ctx);
