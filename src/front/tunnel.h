/* Relays bytes both ways between a client and an origin after a protocol upgrade. Each direction
 * reads only when it has written all that it read before, and ends independently of the other. */
#pragma once

#include "front/transport.h"
#include "origin/client/raw_connection.h"

struct tunnel_direction {
    struct buffer bytes; /* freed whenever there is nothing to pass on */
    struct span unsent;
    bool source_ended;
    bool ended;
};

struct tunnel {
    struct transport *client;
    struct raw_connection *origin;
    struct tunnel_direction up;
    struct tunnel_direction down;
    bool origin_failed;
    bool whole;    /* both directions have ended cleanly */
    uint64_t sent; /* to the client */
};

/* `early` is what the client sent after its request. It must stay valid until the tunnel ends. */
void tunnel_init(struct tunnel *tunnel, struct transport *client, struct raw_connection *origin,
                 struct span early);
void tunnel_free(struct tunnel *tunnel);

/* Makes at most one read and one write each way. IO_DONE if anything moved, IO_CLOSED when both
 * directions have ended, and IO_FAILED when the tunnel cannot go on. */
enum io tunnel_pump(struct tunnel *tunnel);
