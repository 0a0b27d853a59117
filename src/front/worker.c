#include "front/worker.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "front/connection.h"
#include "front/http1.h"

#define ACCEPTS_PER_TURN 16
#define ACCEPT_PAUSE (SECOND / 4)

static void watch_listeners(struct worker *worker, bool watch)
{
    for (size_t i = 0; i < worker->acceptor_count; i++) {
        if (watch)
            event_add(worker->acceptors[i], NULL);
        else
            event_del(worker->acceptors[i]);
    }
}

static void end_accept_pause(struct timer *timer)
{
    watch_listeners(CONTAINER_OF(timer, struct worker, accept_pause), true);
}

/* Returns whether more clients may be waiting. */
static bool accept_one(struct worker *worker, int listener)
{
    struct address peer = {.length = sizeof peer.local};
    int fd = accept4(listener, &peer.any, &peer.length, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        connection_open(worker, fd, &peer);
        return true;
    }
    if (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM) {
        /* The listener would stay readable, and the loop would spin. */
        log_line("cannot accept a connection: %s", strerror(errno));
        watch_listeners(worker, false);
        timer_set(&worker->accept_pause, ACCEPT_PAUSE);
        return false;
    }
    return errno == ECONNABORTED;
}

static void on_listener(evutil_socket_t listener, short what UNUSED, void *worker)
{
    for (int i = 0; i < ACCEPTS_PER_TURN && accept_one(worker, listener); i++)
        continue;
}

static void close_listeners(struct worker *worker)
{
    for (size_t i = 0; i < worker->acceptor_count; i++) {
        int fd = event_get_fd(worker->acceptors[i]);
        event_free(worker->acceptors[i]);
        close(fd);
    }
    worker->acceptor_count = 0;
}

void worker_note_departure(struct worker *worker)
{
    if (worker->draining && LIST_EMPTY(&worker->connections))
        worker->census->draining--;
}

static void begin_draining(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, drain);
    /* Closing a listener resets the clients in its backlog, so take those first. */
    for (size_t i = 0; i < worker->acceptor_count; i++) {
        while (accept_one(worker, event_get_fd(worker->acceptors[i])))
            continue;
    }
    close_listeners(worker);
    worker->draining = true;
    struct connection *connection;
    LIST_FOREACH (connection, &worker->connections, link)
        connection_drain(connection);
    worker_note_departure(worker);
}

static bool take_listeners(struct worker *worker, struct listener *listeners, size_t count)
{
    worker->acceptors = calloc(count, sizeof(struct event *));
    while (worker->acceptors && worker->acceptor_count < count) {
        int fd = listener_take(&listeners[worker->acceptor_count], worker->proxy.index);
        struct event *event = event_new(loop_events(worker->proxy.loop), fd, EV_READ | EV_PERSIST,
                                        on_listener, worker);
        if (!event) {
            close(fd);
            break;
        }
        worker->acceptors[worker->acceptor_count++] = event;
    }
    return worker->acceptor_count == count;
}

struct worker *worker_create(struct proxy *proxy, struct census *census, size_t index,
                             struct listener *listeners, size_t listener_count)
{
    struct worker *worker = calloc(1, sizeof *worker);
    struct loop *loop = worker ? loop_create() : NULL;
    if (!loop) {
        free(worker);
        return NULL;
    }
    worker->census = census;
    timer_init(&worker->accept_pause, loop, end_accept_pause);
    task_init(&worker->drain, loop, begin_draining);
    if (!proxy_worker_init(&worker->proxy, proxy, loop, index) ||
        !take_listeners(worker, listeners, listener_count)) {
        worker_finish(worker);
        worker_destroy(worker);
        return NULL;
    }
    return worker;
}

bool worker_start(struct worker *worker)
{
    watch_listeners(worker, true);
    return loop_start(worker->proxy.loop, "worker");
}

void worker_drain(struct worker *worker)
{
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
    http1_free_spares(worker);
    proxy_worker_finish(&worker->proxy);
}

void worker_destroy(struct worker *worker)
{
    timer_destroy(&worker->accept_pause);
    loop_destroy(worker->proxy.loop);
    free(worker->acceptors);
    free(worker);
}
