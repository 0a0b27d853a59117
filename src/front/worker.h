/* One worker: a thread with an event loop that accepts clients and serves them to the end. */
#pragma once

#include "front/listener.h"
#include "front/spares.h"
#include "proxy/proxy.h"

/* Counts across all workers. */
struct census {
    atomic_size_t admitted; /* the connections that count towards max_connections */
    atomic_size_t draining; /* the workers that have yet to see their last connection close */
};

struct worker {
    struct proxy_worker proxy;
    struct census *census;
    LIST_HEAD(, connection) connections;
    bool draining;

    struct acceptor *acceptors;
    size_t acceptor_count;
    struct timer accept_pause;
    struct task drain;

    struct spares spare_sessions; /* of HTTP/1 */
    struct spares spare_streams;  /* of HTTP/2 */
};

/* Takes its socket from each listener. Nothing runs until worker_start. */
struct worker *worker_create(struct proxy *proxy, struct census *census, size_t index,
                             struct listener *listeners, size_t listener_count);
bool worker_start(struct worker *worker);

/* From any thread: stop accepting, finish the requests under way, then count down `draining`. */
void worker_drain(struct worker *worker);

/* Workers post to each other, so each step is done for all of them before the next begins. */
void worker_stop(struct worker *worker);
void worker_finish(struct worker *worker);
void worker_destroy(struct worker *worker);

/* For connections, once one has left the list. */
void worker_note_departure(struct worker *worker);
