#include "front/worker.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/aligned.h"
#include "base/log.h"
#include "front/client_limits.h"
#include "proxy/fetch/fetch.h"

#define ACCEPTS_PER_TURN 16
#define ACCEPT_PAUSE (SECOND / 4)

/* A worker's socket of one listener. */
struct acceptor {
    struct worker *worker;
    SSL_CTX *tls;
    struct event event;
};

static void watch_listeners(struct worker *worker, bool watch)
{
    for (size_t i = 0; i < worker->acceptor_count; i++) {
        if (watch)
            event_add(&worker->acceptors[i].event, NULL);
        else
            event_del(&worker->acceptors[i].event);
    }
}

static void end_accept_pause(struct timer *timer)
{
    watch_listeners(CONTAINER_OF(timer, struct worker, accept_pause), true);
}

/* Returns whether more clients may be waiting. */
static bool accept_one(struct acceptor *acceptor)
{
    struct worker *worker = acceptor->worker;
    int listener = event_get_fd(&acceptor->event);
    struct address peer = {.length = sizeof peer.local};
    int fd = accept4(listener, &peer.any, &peer.length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        connection_open(worker, fd, &peer, acceptor->tls);
        return true;
    }
    int error = errno;
    bool lacks_descriptors = error == EMFILE || error == ENFILE;
    if (!lacks_descriptors && error != ENOBUFS && error != ENOMEM)
        return error == ECONNABORTED;
    if (!listener_has_client(listener))
        return false;
    if (lacks_descriptors)
        overload_report(&worker->proxy.proxy->overloads, OVERLOAD_DESCRIPTORS);
    else
        log_line("cannot accept a connection: %s", strerror(error));
    if (client_limits_close_idle(worker))
        return true;
    /* Stop accepting for a while, or the readable listener would make the loop spin. */
    watch_listeners(worker, false);
    timer_set(&worker->accept_pause, ACCEPT_PAUSE);
    return false;
}

static void on_listener(evutil_socket_t listener UNUSED, short what UNUSED, void *acceptor)
{
    for (int i = 0; i < ACCEPTS_PER_TURN && accept_one(acceptor); i++)
        continue;
}

static void close_listeners(struct worker *worker)
{
    watch_listeners(worker, false);
    for (size_t i = 0; i < worker->acceptor_count; i++)
        close(event_get_fd(&worker->acceptors[i].event));
    worker->acceptor_count = 0;
}

void worker_check_drained(struct worker *worker)
{
    if (worker->draining && LIST_EMPTY(&worker->connections))
        worker->totals->draining--;
}

static void begin_draining(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, drain);
    for (size_t i = 0; worker->takes_backlog && i < worker->acceptor_count; i++) {
        while (accept_one(&worker->acceptors[i]))
            continue;
    }
    close_listeners(worker);
    worker->draining = true;
    struct connection *connection;
    LIST_FOREACH (connection, &worker->connections, link)
        connection_drain(connection);
    worker_check_drained(worker);
}

static void shed(struct task *task)
{
    client_limits_shed(CONTAINER_OF(task, struct worker, shed));
}

static void begin_accepting(struct task *task)
{
    watch_listeners(CONTAINER_OF(task, struct worker, begin), true);
}

static bool add_acceptor(struct worker *worker, const struct listener *listener, size_t index)
{
    int fd = listener_copy(listener, index);
    if (fd < 0)
        return false;
    struct acceptor *acceptor = &worker->acceptors[worker->acceptor_count++];
    *acceptor = (struct acceptor){.worker = worker, .tls = listener->tls};
    event_assign(&acceptor->event, loop_events(worker->proxy.loop), fd, EV_READ | EV_PERSIST,
                 on_listener, acceptor);
    return true;
}

/* Inherited sockets may be more or fewer than the workers. Every socket gets at least one worker,
 * and every worker at least one socket. */
static bool take_listeners(struct worker *worker, const struct listener *listeners, size_t count)
{
    size_t workers = worker->proxy.proxy->worker_count;
    size_t most = count;
    for (size_t i = 0; i < count; i++)
        most += listeners[i].count / workers;
    worker->acceptors = calloc(MAX(most, 1), sizeof *worker->acceptors);
    bool taken = worker->acceptors != NULL;
    for (const struct listener *listener = listeners; listener < listeners + count; listener++) {
        for (size_t i = worker->proxy.index; taken && i < MAX(listener->count, workers);
             i += workers)
            taken = add_acceptor(worker, listener, i);
    }
    return taken;
}

struct worker *worker_create(struct proxy *proxy, struct connection_totals *totals, size_t index,
                             const struct listener *listeners, size_t listener_count)
{
    struct worker *worker = alloc_cache_aligned(sizeof *worker);
    struct loop *loop = worker ? loop_create() : NULL;
    if (!loop) {
        free(worker);
        return NULL;
    }
    worker->totals = totals;
    worker->splicer = splicer_create();
    TAILQ_INIT(&worker->refused);
    task_init(&worker->shed, loop, shed);
    timer_init(&worker->accept_pause, loop, end_accept_pause);
    task_init(&worker->drain, loop, begin_draining);
    task_init(&worker->begin, loop, begin_accepting);
    pause_init(&worker->pause, loop, NULL);
    if (!proxy_worker_init(&worker->proxy, proxy, loop, index) ||
        !take_listeners(worker, listeners, listener_count)) {
        worker_finish(worker);
        worker_destroy(worker);
        return NULL;
    }
    SLIST_INSERT_HEAD(&totals->workers, worker, link);
    return worker;
}

bool worker_start(struct worker *worker)
{
    return loop_start(worker->proxy.loop, "worker");
}

void worker_accept(struct worker *worker)
{
    task_post(&worker->begin);
}

void worker_drain(struct worker *worker, bool take_backlog)
{
    worker->takes_backlog = take_backlog;
    task_post(&worker->drain);
}

void worker_stop(struct worker *worker)
{
    loop_stop(worker->proxy.loop);
}

void worker_finish(struct worker *worker)
{
    close_listeners(worker);
    while (!LIST_EMPTY(&worker->connections))
        connection_abort(LIST_FIRST(&worker->connections));
    ASSERT(worker->connection_count == 0 && worker->refused_count == 0 && worker->memory == 0);
    free_list_clear(&worker->free_sessions);
    free_list_clear(&worker->free_streams);
    fetch_cancel_all(&worker->proxy);
    proxy_worker_finish(&worker->proxy);
}

void worker_destroy(struct worker *worker)
{
    timer_destroy(&worker->accept_pause);
    loop_destroy(worker->proxy.loop);
    splicer_destroy(worker->splicer);
    free(worker->acceptors);
    free(worker);
}
