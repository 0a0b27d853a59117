/* A client's connection: its transport, its one timer, the protocol that it speaks at the moment,
 * and the ways that it ends. Between requests it holds no buffer. */
#pragma once

#include "base/clock.h"
#include "front/transport.h"
#include "front/worker.h"

/* A connection yields after this many steps, so that it cannot starve the worker's others. */
#define STEPS_PER_TURN 16

/* How long an idle connection stays open once draining begins, in case a request is on its way. */
#define DRAIN_GRACE (SECOND / 5)

#define CLIENT_TIMEOUT LOCAL_RESPONSE(408, "client-timeout", "The request took too long to arrive.")

struct connection;

/* A connection goes through the handshakes that it needs, then HTTP/1 or HTTP/2, perhaps a tunnel,
 * and lingering. Only `run` and `expire` may end it or switch it to another protocol. */
struct protocol {
    /* Does all that can be done without waiting. */
    void (*run)(struct connection *connection);

    /* The connection's timer ran out. */
    void (*expire)(struct connection *connection);

    /* The server has begun to drain, or had when the protocol took over. May be NULL. */
    void (*drain)(struct connection *connection);

    /* Frees `state`, which is not NULL. */
    void (*release)(struct connection *connection);

    /* The bytes that `state`, which is not NULL, holds outside `ram`, or may come to hold before
     * the connection next runs. */
    size_t (*memory_use)(const struct connection *connection);

    /* The connection is about to be closed. Tells the client why, if that can be done at once, and
     * returns whether it was. Called only with `state`. May be NULL. */
    bool (*send_error)(struct connection *connection, const struct local_response *error);
};

struct connection {
    struct worker *worker;
    const struct protocol *protocol;
    void *state; /* the protocol's; NULL when nothing is under way */
    struct transport transport;
    SSL_CTX *tls_server; /* NULL unless it came to one of listen_tls */
    bool secure;         /* the client speaks TLS, here or to a load balancer */
    bool admitted;       /* it is within max_connections */
    bool used;           /* it has carried a request */
    bool is_tunnel;
    int64_t idle_since; /* 0 from a request's whole head to the end of its response */
    size_t memory;      /* as counted towards client_memory */
    uint64_t last_turn; /* the worker's `turn` when it last ran */
    int64_t linger_until;
    struct task run;
    struct timer timer;
    struct event event;
    LIST_ENTRY(connection) link;
    TAILQ_ENTRY(connection) refused_link;

    char *server_name; /* from the handshake, in lower case; or NULL */
    uint8_t peer_length;
    char peer[INET6_ADDRSTRLEN]; /* the socket's, or the one that a PROXY header named */
};

/* Takes ownership of `fd`. */
void connection_open(struct worker *worker, int fd, const struct address *peer,
                     SSL_CTX *tls_server);

static inline const struct config *connection_config(struct connection *connection)
{
    return proxy_worker_generation_ref(&connection->worker->proxy)->generation->config;
}

static inline const struct server_settings *connection_settings(struct connection *connection)
{
    return &connection_config(connection)->server;
}

static inline struct span connection_peer(const struct connection *connection)
{
    return (struct span){connection->peer, connection->peer_length};
}

void connection_set_peer(struct connection *connection, const struct address *peer);

/* Sets the request's client address, scheme and TLS server name. */
void connection_fill_request(struct connection *connection, struct request *request);

/* Releases the old protocol's state. The new one runs later in the loop's turn. */
void connection_switch(struct connection *connection, const struct protocol *protocol, void *state);

void connection_drain(struct connection *connection);

/* After any of these the connection must not be used. */

/* Closes at once. */
void connection_close(struct connection *connection);

/* Sends what is left, and closes after the peer does, discarding what it sends: closing with unread
 * bytes would reset the connection and could destroy the response. */
void connection_linger(struct connection *connection);

/* Closes gracefully when nothing more is expected from the peer, lingering only if it must. */
void connection_finish(struct connection *connection);

/* Resets if anything is under way, so that a peer cannot mistake the close for a body's end. */
void connection_abort(struct connection *connection);

/* Closes at once to make room for others. A request that has no response yet gets `error`. */
void connection_evict(struct connection *connection, const struct local_response *error);
