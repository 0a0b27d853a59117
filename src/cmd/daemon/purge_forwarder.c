#include "cmd/daemon/purge_forwarder.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"

#define FLUSH_TIMEOUT (5 * SECOND)

static bool set_result(void *context, struct purge_waiter *waiter)
{
    const struct purge_waiter *result = context;
    waiter->wait.error = result->wait.error;
    waiter->too_few = result->too_few;
    return true;
}

static void finish_waiters(struct purge_forwarder *forwarder, uint64_t last, int error,
                           bool too_few)
{
    struct purge_waiter result = {.wait.error = error, .too_few = too_few};
    purge_bus_finish_waiters(forwarder->bus, last, set_result, &result);
}

static void on_line(struct upgrade_watch *watch, struct span line)
{
    uint64_t number;
    uint64_t error;
    uint64_t too_few;
    if (span_skip(&line, SPAN("done ")) && span_to_number(span_cut(&line, ' '), &number) &&
        span_to_number(span_cut(&line, ' '), &error) &&
        span_to_number(span_cut(&line, ' '), &too_few))
        finish_waiters(CONTAINER_OF(watch, struct purge_forwarder, watch), number, (int)error,
                       too_few != 0);
}

static void on_close(struct upgrade_watch *watch)
{
    struct purge_forwarder *forwarder = CONTAINER_OF(watch, struct purge_forwarder, watch);
    log_line("the new process is out of reach, so purges that are made here can no longer be kept");
    forwarder->broken = true;
    task_post(&forwarder->wake);
}

static void forward_batch(struct task *task)
{
    struct purge_forwarder *forwarder = CONTAINER_OF(task, struct purge_forwarder, wake);
    struct purge_batch batch = purge_bus_take_batch(forwarder->bus);
    char storage[64];
    struct buffer ending = BUFFER_IN(storage);
    if (!forwarder->broken &&
        (batch.lines.failed || !upgrade_watch_send(&forwarder->watch, buffer_span(&batch.lines))))
        buffer_append(&ending, SPAN("lost\n"));
    if (batch.awaited)
        buffer_printf(&ending, "await %" PRIu64 "\n", batch.last);
    if (forwarder->broken || !upgrade_watch_send(&forwarder->watch, buffer_span(&ending)))
        finish_waiters(forwarder, batch.last, EPIPE, false);
    buffer_free(&batch.lines);
}

void purge_forwarder_start(struct purge_forwarder *forwarder, struct loop *loop,
                           struct purge_bus *bus, int upgrade_fd)
{
    ASSERT(!forwarder->bus);
    *forwarder =
        (struct purge_forwarder){.bus = bus, .watch = {.on_line = on_line, .on_close = on_close}};
    task_init(&forwarder->wake, loop, forward_batch);
    purge_bus_retire(bus, &forwarder->wake);
    if (!upgrade_watch_start(&forwarder->watch, loop, upgrade_fd))
        on_close(&forwarder->watch);
    task_post(&forwarder->wake); /* for any purges that the cluster had not yet sent */
}

void purge_forwarder_stop(struct purge_forwarder *forwarder)
{
    if (!forwarder->bus)
        return;
    forward_batch(&forwarder->wake);
    purge_bus_detach(forwarder->bus);
    task_cancel(&forwarder->wake);
    upgrade_watch_stop(&forwarder->watch, clock_steady() + FLUSH_TIMEOUT);
}
