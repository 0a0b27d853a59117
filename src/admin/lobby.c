#include "admin/lobby.h"

#include <event2/buffer.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/macros.h"

#define MOST_CALLERS 256
#define MOST_BYTES (32 * MIB)
#define RESTOCK_INTERVAL (SECOND / 4)

struct caller {
    struct lobby *lobby;
    struct bufferevent *stream;
    struct evhttp_connection *connection; /* NULL until greeted; `stream` is held till then */
    struct task greet;
    size_t bytes;
    TAILQ_ENTRY(caller) link;
};

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context);

static void set_bytes(struct caller *caller, size_t bytes)
{
    caller->lobby->bytes += bytes - caller->bytes;
    caller->bytes = bytes;
}

static void forget(struct caller *caller)
{
    set_bytes(caller, 0);
    TAILQ_REMOVE(&caller->lobby->callers, caller, link);
    caller->lobby->count--;
    task_cancel(&caller->greet);
    evbuffer_remove_cb(bufferevent_get_input(caller->stream), on_input, caller);
    if (caller->connection)
        evhttp_connection_set_closecb(caller->connection, NULL, NULL);
    else
        bufferevent_decref(caller->stream);
    free(caller);
}

/* To evhttp it is as though the client had reset the connection. */
static void hang_up(struct bufferevent *stream)
{
    bufferevent_trigger_event(stream, BEV_EVENT_READING | BEV_EVENT_ERROR,
                              BEV_TRIG_DEFER_CALLBACKS);
}

static void turn_out(struct caller *caller)
{
    hang_up(caller->stream);
    forget(caller);
}

static struct caller *largest(struct lobby *lobby)
{
    struct caller *found = TAILQ_FIRST(&lobby->callers);
    struct caller *caller;
    TAILQ_FOREACH (caller, &lobby->callers, link) {
        if (caller->bytes > found->bytes)
            found = caller;
    }
    return found;
}

static void on_input(struct evbuffer *input UNUSED, const struct evbuffer_cb_info *change,
                     void *context)
{
    struct caller *caller = context;
    set_bytes(caller, caller->bytes + change->n_added);
    if (caller->lobby->bytes > MOST_BYTES)
        turn_out(largest(caller->lobby));
}

static void on_close(struct evhttp_connection *connection UNUSED, void *context)
{
    struct caller *caller = context;
    if (caller->lobby->spare_count < SPARE_DESCRIPTORS)
        timer_set(&caller->lobby->restock, 0); /* before a worker takes its descriptor */
    forget(caller);
}

/* libevent 2.1 shows a connection before its first request only as its stream's argument. */
static void greet(struct task *task)
{
    struct caller *caller = CONTAINER_OF(task, struct caller, greet);
    void *connection;
    bufferevent_getcb(caller->stream, NULL, NULL, NULL, &connection);
    if (!connection) { /* it has been freed */
        forget(caller);
        return;
    }
    caller->connection = connection;
    evhttp_connection_set_closecb(connection, on_close, caller);
    bufferevent_decref(caller->stream);
}

static void restock(struct timer *timer)
{
    struct lobby *lobby = CONTAINER_OF(timer, struct lobby, restock);
    for (int fd; lobby->spare_count < SPARE_DESCRIPTORS && (fd = eventfd(0, EFD_CLOEXEC)) >= 0;)
        lobby->spares[lobby->spare_count++] = fd;
    if (lobby->spare_count < SPARE_DESCRIPTORS)
        timer_set(timer, RESTOCK_INTERVAL);
}

void lobby_init(struct lobby *lobby, struct loop *loop)
{
    *lobby = (struct lobby){.loop = loop};
    TAILQ_INIT(&lobby->callers);
    timer_init(&lobby->restock, loop, restock);
    restock(&lobby->restock);
}

void lobby_enter(struct lobby *lobby, struct bufferevent *stream)
{
    struct caller *caller = malloc(sizeof *caller);
    if (!caller || !evbuffer_add_cb(bufferevent_get_input(stream), on_input, caller)) {
        free(caller);
        return;
    }
    if (lobby->count == MOST_CALLERS)
        turn_out(TAILQ_FIRST(&lobby->callers));
    *caller = (struct caller){.lobby = lobby, .stream = stream};
    bufferevent_incref(stream);
    TAILQ_INSERT_TAIL(&lobby->callers, caller, link);
    lobby->count++;
    task_init(&caller->greet, lobby->loop, greet);
    task_post(&caller->greet);
}

void lobby_note_request(struct lobby *lobby, struct evhttp_request *request)
{
    struct bufferevent *stream =
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(request));
    struct caller *caller = TAILQ_FIRST(&lobby->callers);
    while (caller && caller->stream != stream)
        caller = TAILQ_NEXT(caller, link);
    if (!caller)
        return;
    set_bytes(caller, evbuffer_get_length(bufferevent_get_input(stream)));
    TAILQ_REMOVE(&lobby->callers, caller, link);
    TAILQ_INSERT_TAIL(&lobby->callers, caller, link);
}

bool lobby_free_descriptor(struct lobby *lobby)
{
    timer_set(&lobby->restock, RESTOCK_INTERVAL);
    if (lobby->spare_count > 0)
        close(lobby->spares[--lobby->spare_count]);
    else if (lobby->count > 0)
        turn_out(TAILQ_FIRST(&lobby->callers));
    else
        return false;
    return true;
}

void lobby_clear(struct lobby *lobby)
{
    for (struct caller *caller = TAILQ_FIRST(&lobby->callers), *next; caller; caller = next) {
        next = TAILQ_NEXT(caller, link);
        forget(caller);
    }
    timer_destroy(&lobby->restock);
    while (lobby->spare_count > 0)
        close(lobby->spares[--lobby->spare_count]);
}
