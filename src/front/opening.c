#include "front/opening.h"

#include "front/http1.h"
#include "front/http2.h"
#include "front/tls.h"

/* An opening takes a few round trips, and a request is on its way behind it. */
#define OPENING_DRAIN_GRACE (5 * DRAIN_GRACE)

static void hurry(struct connection *connection)
{
    timer_set(&connection->timer, OPENING_DRAIN_GRACE);
}

static void shake_hands(struct connection *connection)
{
    struct transport *transport = &connection->transport;
    if (!transport->tls && !transport->readable)
        return;
    enum io io =
        transport->tls || tls_begin(connection) ? transport_handshake(transport) : IO_FAILED;
    if (io == IO_DONE && tls_chose_http2(transport->tls))
        http2_begin(connection, SPAN(""));
    else if (io == IO_DONE)
        connection_switch(connection, &http1_protocol, NULL);
    else if (io != IO_BLOCKED || transport_is_broken(transport))
        connection_close(connection);
}

static const struct protocol handshake = {shake_hands, connection_close, hurry, NULL};

const struct protocol *opening_protocol(struct connection *connection)
{
    return connection->tls_server ? &handshake : &http1_protocol;
}
