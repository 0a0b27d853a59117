#include "admin/connection_limits.h"

#include <event2/buffer.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/assert.h"
#include "base/duration.h"
#include "base/macros.h"

#define MOST_CONNECTIONS 256
#define MOST_BYTES (32 * MIB)
#define REOPEN_INTERVAL (SECOND / 4)

struct admin_connection {
    struct admin_limits *limits;
    struct bufferevent *stream;
    struct evhttp_connection *connection; /* NULL, and `stream` retained, until `attach` runs */
    struct task attach;
    size_t bytes;
    TAILQ_ENTRY(admin_connection) link;
};

static void on_input(struct evbuffer *input, const struct evbuffer_cb_info *change, void *context);

static void set_bytes(struct admin_connection *client, size_t bytes)
{
    client->limits->bytes += bytes - client->bytes;
    client->bytes = bytes;
}

static void untrack(struct admin_connection *client)
{
    ASSERT(client->limits->count > 0 && client->limits->bytes >= client->bytes);
    set_bytes(client, 0);
    TAILQ_REMOVE(&client->limits->connections, client, link);
    client->limits->count--;
    task_cancel(&client->attach);
    evbuffer_remove_cb(bufferevent_get_input(client->stream), on_input, client);
    if (client->connection)
        evhttp_connection_set_closecb(client->connection, NULL, NULL);
    else
        bufferevent_decref(client->stream);
    free(client);
}

/* Makes evhttp close the connection, as though the client had reset it. */
static void hang_up(struct bufferevent *stream)
{
    bufferevent_trigger_event(stream, BEV_EVENT_READING | BEV_EVENT_ERROR,
                              BEV_TRIG_DEFER_CALLBACKS);
}

static void evict(struct admin_connection *client)
{
    hang_up(client->stream);
    untrack(client);
}

static struct admin_connection *largest(struct admin_limits *limits)
{
    struct admin_connection *found = TAILQ_FIRST(&limits->connections);
    struct admin_connection *client;
    TAILQ_FOREACH (client, &limits->connections, link) {
        if (client->bytes > found->bytes)
            found = client;
    }
    return found;
}

static void on_input(struct evbuffer *input UNUSED, const struct evbuffer_cb_info *change,
                     void *context)
{
    struct admin_connection *client = context;
    set_bytes(client, client->bytes + change->n_added);
    if (client->limits->bytes > MOST_BYTES)
        evict(largest(client->limits));
}

static void on_close(struct evhttp_connection *connection UNUSED, void *context)
{
    struct admin_connection *client = context;
    if (client->limits->spare_count < SPARE_DESCRIPTORS)
        timer_set(&client->limits->reopen_spares, 0); /* before a worker takes its descriptor */
    untrack(client);
}

/* Before the first request, libevent 2.1 reveals the evhttp_connection only as the argument of its
 * stream's callbacks, which it sets after bevcb has returned. */
static void attach(struct task *task)
{
    struct admin_connection *client = CONTAINER_OF(task, struct admin_connection, attach);
    void *connection;
    bufferevent_getcb(client->stream, NULL, NULL, NULL, &connection);
    if (!connection) { /* it has been freed */
        untrack(client);
        return;
    }
    client->connection = connection;
    evhttp_connection_set_closecb(connection, on_close, client);
    bufferevent_decref(client->stream);
}

static void reopen_spares(struct timer *timer)
{
    struct admin_limits *limits = CONTAINER_OF(timer, struct admin_limits, reopen_spares);
    for (int fd; limits->spare_count < SPARE_DESCRIPTORS && (fd = eventfd(0, EFD_CLOEXEC)) >= 0;)
        limits->spare_fds[limits->spare_count++] = fd;
    if (limits->spare_count < SPARE_DESCRIPTORS)
        timer_set(timer, REOPEN_INTERVAL);
}

void admin_limits_init(struct admin_limits *limits, struct loop *loop)
{
    *limits = (struct admin_limits){.loop = loop};
    TAILQ_INIT(&limits->connections);
    timer_init(&limits->reopen_spares, loop, reopen_spares);
    reopen_spares(&limits->reopen_spares);
}

void admin_limits_add_connection(struct admin_limits *limits, struct bufferevent *stream)
{
    struct admin_connection *client = malloc(sizeof *client);
    if (!client || !evbuffer_add_cb(bufferevent_get_input(stream), on_input, client)) {
        free(client);
        return;
    }
    if (limits->count == MOST_CONNECTIONS)
        evict(TAILQ_FIRST(&limits->connections));
    *client = (struct admin_connection){.limits = limits, .stream = stream};
    bufferevent_incref(stream);
    TAILQ_INSERT_TAIL(&limits->connections, client, link);
    limits->count++;
    task_init(&client->attach, limits->loop, attach);
    task_post(&client->attach);
}

void admin_limits_note_request(struct admin_limits *limits, struct evhttp_request *request)
{
    struct bufferevent *stream =
        evhttp_connection_get_bufferevent(evhttp_request_get_connection(request));
    struct admin_connection *client = TAILQ_FIRST(&limits->connections);
    while (client && client->stream != stream)
        client = TAILQ_NEXT(client, link);
    if (!client)
        return;
    set_bytes(client, evbuffer_get_length(bufferevent_get_input(stream)));
    TAILQ_REMOVE(&limits->connections, client, link);
    TAILQ_INSERT_TAIL(&limits->connections, client, link);
}

bool admin_limits_free_descriptor(struct admin_limits *limits)
{
    timer_set(&limits->reopen_spares, REOPEN_INTERVAL);
    if (limits->spare_count > 0)
        close(limits->spare_fds[--limits->spare_count]);
    else if (limits->count > 0)
        evict(TAILQ_FIRST(&limits->connections));
    else
        return false;
    return true;
}

void admin_limits_free(struct admin_limits *limits)
{
    for (struct admin_connection *client = TAILQ_FIRST(&limits->connections), *next; client;
         client = next) {
        next = TAILQ_NEXT(client, link);
        untrack(client);
    }
    timer_destroy(&limits->reopen_spares);
    while (limits->spare_count > 0)
        close(limits->spare_fds[--limits->spare_count]);
}
