#include "cmd/daemon/purge_forwarder.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"

#define LAST_WORDS_LIMIT (5 * SECOND)

static bool set_result(void *context, struct purge_waiter *waiter)
{
    const struct purge_waiter *result = context;
    waiter->wait.error = result->wait.error;
    waiter->too_few = result->too_few;
    return true;
}

static void finish_receipts(struct purge_bus *purge_bus, uint64_t number, int error, bool too_few)
{
    struct purge_waiter result = {.wait.error = error, .too_few = too_few};
    purge_bus_finish_waiters(purge_bus, number, set_result, &result);
}

static void on_line(struct upgrade_watch *watch, struct span line)
{
    uint64_t number;
    uint64_t error;
    uint64_t too_few;
    if (span_skip(&line, SPAN("done ")) && span_to_number(span_cut(&line, ' '), &number) &&
        span_to_number(span_cut(&line, ' '), &error) &&
        span_to_number(span_cut(&line, ' '), &too_few))
        finish_receipts(CONTAINER_OF(watch, struct purge_forwarder, watch)->purge_bus, number,
                        (int)error, too_few != 0);
}

static void on_end(struct upgrade_watch *watch)
{
    struct purge_forwarder *forwarder = CONTAINER_OF(watch, struct purge_forwarder, watch);
    log_line("the new process is out of reach, so purges that are made here can no longer be kept");
    forwarder->broken = true;
    task_post(&forwarder->news);
}

static void pass_on(struct task *task)
{
    struct purge_forwarder *forwarder = CONTAINER_OF(task, struct purge_forwarder, news);
    struct purge_batch news = purge_bus_take_batch(forwarder->purge_bus);
    char storage[64];
    struct buffer ending = BUFFER_IN(storage);
    if (!forwarder->broken &&
        (news.lines.failed || !upgrade_watch_send(&forwarder->watch, buffer_span(&news.lines))))
        buffer_append(&ending, SPAN("lost\n"));
    if (news.awaited)
        buffer_printf(&ending, "await %" PRIu64 "\n", news.last);
    if (forwarder->broken || !upgrade_watch_send(&forwarder->watch, buffer_span(&ending)))
        finish_receipts(forwarder->purge_bus, news.last, EPIPE, false);
    buffer_free(&news.lines);
}

void purge_forwarder_start(struct purge_forwarder *forwarder, struct loop *loop,
                           struct purge_bus *purge_bus, int upgrade_fd)
{
    *forwarder = (struct purge_forwarder){.purge_bus = purge_bus,
                                          .watch = {.on_line = on_line, .on_close = on_end}};
    task_init(&forwarder->news, loop, pass_on);
    purge_bus_retire(purge_bus, &forwarder->news);
    if (!upgrade_watch_start(&forwarder->watch, loop, upgrade_fd))
        on_end(&forwarder->watch);
    task_post(&forwarder->news); /* for what the cluster has left */
}

void purge_forwarder_stop(struct purge_forwarder *forwarder)
{
    if (!forwarder->purge_bus)
        return;
    pass_on(&forwarder->news);
    purge_bus_detach(forwarder->purge_bus);
    task_cancel(&forwarder->news);
    upgrade_watch_stop(&forwarder->watch, clock_steady() + LAST_WORDS_LIMIT);
}
