/* One worker: a thread with an event loop that accepts clients and serves them to the end. */
#pragma once

#include "base/loop.h"
#include "front/free_list.h"
#include "front/listener.h"
#include "front/splicer.h"
#include "proxy/proxy.h"

/* Counts across all workers. */
struct connection_totals {
    atomic_size_t admitted;       /* the connections that count towards max_connections */
    atomic_size_t tunnels;        /* those of them that have a second descriptor */
    atomic_size_t peak_memory;    /* of all connections, since the heap was last trimmed */
    atomic_size_t draining;       /* the workers that have yet to see their last connection close */
    SLIST_HEAD(, worker) workers; /* filled before any worker accepts */
};

struct worker {
    struct proxy_worker proxy;
    struct connection_totals *totals;
    SLIST_ENTRY(worker) link;
    LIST_HEAD(, connection) connections;
    struct connection *running; /* the one that is running, or NULL once it has closed */
    bool draining;

    /* See client_limits.h. */
    size_t connection_count;
    struct connection *scan_cursor; /* the next to be looked at */
    TAILQ_HEAD(, connection) refused;
    size_t refused_count;
    size_t memory;
    uint64_t turn; /* counts each time that a connection has run */
    struct task shed;

    struct acceptor *acceptors;
    size_t acceptor_count;
    struct timer accept_pause;
    struct task begin;
    struct task drain;
    bool takes_backlog;
    struct pause pause;

    struct free_list free_sessions; /* of HTTP/1 */
    struct free_list free_streams;  /* of HTTP/2 */
    struct splicer *splicer;        /* or NULL */
};

/* Duplicates the worker's share of each listener's sockets. Nothing runs until worker_start. */
struct worker *worker_create(struct proxy *proxy, struct connection_totals *totals, size_t index,
                             const struct listener *listeners, size_t listener_count);
bool worker_start(struct worker *worker);

/* From any thread: begin to accept clients. */
void worker_accept(struct worker *worker);

/* From any thread: stop accepting, finish the requests under way, then count down `draining`.
 * Closing a listening socket resets the clients in its backlog, so pass `take_backlog` to accept
 * them first, unless a new process has taken over the socket. */
void worker_drain(struct worker *worker, bool take_backlog);

/* Workers post to each other, so each step is done for all of them before the next begins. */
void worker_stop(struct worker *worker);
void worker_finish(struct worker *worker);
void worker_destroy(struct worker *worker);

/* Called after a connection has closed, to count down `draining` if it was the last. */
void worker_check_drained(struct worker *worker);
