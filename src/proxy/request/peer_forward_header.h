/* The signed header on a request that one node of a cluster sends to another's public port. Either
 * it forwards a client's request to a node that serves the site, or it asks a move's source for a
 * stored copy. Neither is ever sent on to a third node.
 *
 *     Larder-Forward: KIND INCARNATION SCHEME CLIENT PROXY CLAIMS VECTOR MAC
 *
 * The MAC (base/message_mac.h) also covers the receiver's name, the method, the host, the target
 * and a trusted proxy's forwarding headers. CLAIMS says whether there are any. The vector
 * (proxy/peer_purge_bus.h) is empty unless a copy is asked for. */
#pragma once

#include "origin/upstream_request.h"
#include "proxy/request/context.h"

/* Appends the header, for an upstream that is a node. */
void peer_forward_append(const struct request_context *ctx, const struct upstream *upstream,
                         struct buffer *out);

/* For a request that has the header. If the MAC is good, sets `*role`, and the request's client and
 * scheme. A forged header is ignored. Returns an error for a genuine one that cannot be honoured,
 * so that the sender tries elsewhere. */
const struct local_response *peer_forward_accept(struct request_context *ctx,
                                                 enum request_role *role);
