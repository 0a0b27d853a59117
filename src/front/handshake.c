#include "front/handshake.h"

#include "front/http1.h"
#include "front/http2.h"
#include "front/tls.h"
#include "http/proxy_header.h"

/* Draining waits longer for a handshake, which takes a few round trips before its request. */
#define HANDSHAKE_DRAIN_GRACE (5 * DRAIN_GRACE)

static void shorten_timeout(struct connection *connection)
{
    timer_set(&connection->timer, HANDSHAKE_DRAIN_GRACE);
}

static void run_tls_handshake(struct connection *connection)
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

static const struct protocol tls_handshake = {
    .run = run_tls_handshake, .expire = connection_close, .drain = shorten_timeout};

static const struct protocol *protocol_after_proxy_header(const struct connection *connection)
{
    return connection->tls_server ? &tls_handshake : &http1_protocol;
}

static bool set_peer_from_header(struct connection *connection, const struct proxy_header *header)
{
    if (header->ip_version == 0)
        return true;
    struct address client = {.any.sa_family = header->ip_version == 4 ? AF_INET : AF_INET6};
    void *ip = header->ip_version == 4 ? (void *)&client.ipv4.sin_addr : &client.ipv6.sin6_addr;
    if (!header->is_text)
        memcpy(ip, header->address.data, header->address.length);
    else if (!ip_parse(client.any.sa_family, header->address, ip))
        return false;
    connection_set_peer(connection, &client);
    connection->secure |= header->secure;
    return true;
}

/* The header is left in the socket until it is whole, so nothing behind it is read too early. */
static void read_proxy_header(struct connection *connection)
{
    struct transport *transport = &connection->transport;
    char storage[PROXY_HEADER_LIMIT];
    struct buffer input = BUFFER_IN(storage);
    struct proxy_header header;
    enum io io = transport_peek(transport, &input);
    if (io == IO_BLOCKED)
        return;
    enum proxy_header_verdict verdict =
        io == IO_DONE ? proxy_header_parse(buffer_span(&input), &header) : PROXY_HEADER_MALFORMED;
    if (verdict == PROXY_HEADER_PARTIAL && !transport->peer_closed &&
        !transport_is_broken(transport))
        return;
    if (verdict == PROXY_HEADER_WHOLE && set_peer_from_header(connection, &header) &&
        transport_read(transport, &(struct buffer){.data = storage, .capacity = header.length}) ==
            IO_DONE)
        connection_switch(connection, protocol_after_proxy_header(connection), NULL);
    else
        connection_close(connection);
}

const struct protocol *handshake_first_protocol(struct connection *connection)
{
    static const struct protocol proxied = {
        .run = read_proxy_header, .expire = connection_close, .drain = shorten_timeout};
    bool from_balancer = networks_contain(&connection_settings(connection)->proxy_protocol_from,
                                          connection_peer(connection));
    return from_balancer ? &proxied : protocol_after_proxy_header(connection);
}
