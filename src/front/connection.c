#include "front/connection.h"

#include <stdlib.h>
#include <unistd.h>

#include "front/client_limits.h"
#include "front/handshake.h"
#include "front/real_ip.h"

#define LINGER_SILENCE (2 * SECOND)
#define LINGER_LIMIT (30 * SECOND)

static void release_state(struct connection *connection)
{
    if (connection->state)
        connection->protocol->release(connection);
    connection->state = NULL;
}

void connection_close(struct connection *connection)
{
    struct worker *worker = connection->worker;
    ASSERT_ON_LOOP(worker->proxy.loop);
    release_state(connection);
    event_del(&connection->event);
    timer_destroy(&connection->timer);
    task_cancel(&connection->run);
    transport_close(&connection->transport);
    client_limits_remove(connection);
    if (worker->running == connection)
        worker->running = NULL;
    free(connection->server_name);
    free(connection);
    worker_check_drained(worker);
}

void connection_abort(struct connection *connection)
{
    if (connection->state)
        setsockopt(connection->transport.fd, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
    connection_close(connection);
}

void connection_evict(struct connection *connection, const struct local_response *error)
{
    const struct protocol *protocol = connection->protocol;
    if (connection->state && protocol->send_error && protocol->send_error(connection, error))
        connection_close(connection);
    else
        connection_abort(connection);
}

void connection_drain(struct connection *connection)
{
    if (connection->protocol->drain)
        connection->protocol->drain(connection);
}

void connection_switch(struct connection *connection, const struct protocol *protocol, void *state)
{
    ASSERT(!state || (protocol->release && protocol->memory_use));
    release_state(connection);
    connection->protocol = protocol;
    connection->state = state;
    if (connection->worker->draining)
        connection_drain(connection);
    task_post(&connection->run);
}

/* Lingering. `linger_until` is 0 until all has been sent. */

static void set_linger_timer(struct connection *connection)
{
    int64_t silence = connection->worker->draining ? DRAIN_GRACE : LINGER_SILENCE;
    if (connection->linger_until != 0)
        timer_set(&connection->timer, MIN(silence, connection->linger_until - clock_steady()));
}

static void linger(struct connection *connection)
{
    struct transport *transport = &connection->transport;
    enum io sent = connection->linger_until != 0 ? IO_DONE : transport_shutdown(transport);
    if (sent == IO_DONE && connection->linger_until == 0)
        connection->linger_until = clock_steady() + LINGER_LIMIT;
    enum io io = IO_DONE;
    for (int i = 0; io == IO_DONE && i < STEPS_PER_TURN; i++)
        io = transport_discard(transport);
    bool over = sent == IO_DONE && (io == IO_CLOSED || clock_steady() >= connection->linger_until);
    if (over || sent == IO_FAILED || io == IO_FAILED) {
        connection_close(connection);
        return;
    }
    set_linger_timer(connection);
    if (io == IO_DONE)
        task_post(&connection->run);
}

/* Lingering goes on while bytes are undelivered, since an HTTP/2 client sends again as it reads. */
static void end_lingering(struct connection *connection)
{
    if (clock_steady() < connection->linger_until &&
        !transport_is_delivered(&connection->transport) &&
        !transport_is_broken(&connection->transport))
        set_linger_timer(connection);
    else
        connection_close(connection);
}

void connection_linger(struct connection *connection)
{
    static const struct protocol lingering = {
        .run = linger, .expire = end_lingering, .drain = set_linger_timer};
    connection->idle_since = clock_steady();
    connection_switch(connection, &lingering, NULL);
    timer_set(&connection->timer, connection_settings(connection)->client_timeout);
}

void connection_finish(struct connection *connection)
{
    const struct transport *transport = &connection->transport;
    if (transport->tls || transport->readable || !transport_is_delivered(transport))
        connection_linger(connection);
    else
        connection_close(connection);
}

/* Events. */

static void take_turn(struct connection *connection, void (*step)(struct connection *connection))
{
    struct worker *worker = connection->worker;
    ASSERT_ON_LOOP(worker->proxy.loop);
    worker->running = connection;
    step(connection);
    if (worker->running)
        client_limits_update_memory(worker->running);
}

static void run(struct task *task)
{
    struct connection *connection = CONTAINER_OF(task, struct connection, run);
    take_turn(connection, connection->protocol->run);
}

static void on_socket(evutil_socket_t fd, short what, void *context)
{
    struct connection *connection = context;
    struct transport *transport = &connection->transport;
    DEBUG_ASSERT(transport->fd == fd);
    if (what & (EV_READ | EV_CLOSED))
        transport->readable = transport->maybe_reset = true;
    transport->writable |= (what & EV_WRITE) != 0;
    transport->peer_closed |= (what & EV_CLOSED) != 0;
    take_turn(connection, connection->protocol->run);
}

static void on_timeout(struct timer *timer)
{
    struct connection *connection = CONTAINER_OF(timer, struct connection, timer);
    take_turn(connection, connection->protocol->expire);
}

void connection_open(struct worker *worker, int fd, const struct address *peer, SSL_CTX *tls_server)
{
    struct loop *loop = worker->proxy.loop;
    struct connection *connection = malloc(sizeof *connection);
    if (!connection) {
        close(fd);
        return;
    }
    *connection = (struct connection){
        .worker = worker,
        .transport = {.fd = fd, .writable = true},
        .tls_server = tls_server,
        .secure = tls_server != NULL,
        .idle_since = clock_steady(),
    };
    connection_set_peer(connection, peer);
    connection->protocol = handshake_first_protocol(connection);
    client_limits_add(connection);
    task_init(&connection->run, loop, run);
    timer_init(&connection->timer, loop, on_timeout);
    timer_set(&connection->timer, connection_settings(connection)->header_timeout);
    /* Registered once, edge-triggered, so that a request costs no call to epoll_ctl. */
    event_assign(&connection->event, loop_events(loop), fd,
                 EV_READ | EV_WRITE | EV_CLOSED | EV_ET | EV_PERSIST, on_socket, connection);
    if (event_add(&connection->event, NULL) != 0)
        connection_close(connection);
}

void connection_set_peer(struct connection *connection, const struct address *peer)
{
    /* A dual-stack socket, systemd's or a balancer's, gives an IPv4 client as ::ffff:a.b.c.d. */
    struct address ipv4 = {.ipv4.sin_family = AF_INET};
    if (peer->any.sa_family == AF_INET6 && IN6_IS_ADDR_V4MAPPED(&peer->ipv6.sin6_addr)) {
        ipv4.ipv4.sin_addr.s_addr = peer->ipv6.sin6_addr.s6_addr32[3];
        peer = &ipv4;
    }
    address_format_host(peer, connection->peer);
    connection->peer_length = (uint8_t)strlen(connection->peer);
}

void connection_fill_request(struct connection *connection, struct request *request)
{
    request->client = connection_peer(connection);
    request->secure = connection->secure;
    if (connection->tls_server)
        request->server_name = span_of(connection->server_name ? connection->server_name : "");
    const struct network_list *trusted = &connection_settings(connection)->trusted_proxies;
    if (trusted->count > 0)
        real_ip_apply(request, trusted);
}
