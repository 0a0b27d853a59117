#include "cmd/daemon/relay.h"

#include <errno.h>
#include <inttypes.h>

#include "base/log.h"

#define LAST_WORDS_LIMIT (5 * SECOND)

static void finish_receipts(struct herald *herald, uint64_t number, int error, bool too_few)
{
    pthread_mutex_lock(&herald->lock);
    for (struct purge_receipt *receipt = LIST_FIRST(&herald->receipts), *next; receipt;
         receipt = next) {
        next = LIST_NEXT(receipt, link);
        if (receipt->number > number)
            continue;
        receipt->wait.error = error;
        receipt->too_few = too_few;
        purge_receipt_finish(receipt);
    }
    pthread_mutex_unlock(&herald->lock);
}

static void on_line(struct link_watch *watch, struct span line)
{
    uint64_t number;
    uint64_t error;
    uint64_t too_few;
    if (span_skip(&line, SPAN("done ")) && span_to_number(span_cut(&line, ' '), &number) &&
        span_to_number(span_cut(&line, ' '), &error) &&
        span_to_number(span_cut(&line, ' '), &too_few))
        finish_receipts(CONTAINER_OF(watch, struct relay, watch)->herald, number, (int)error,
                        too_few != 0);
}

static void on_end(struct link_watch *watch)
{
    struct relay *relay = CONTAINER_OF(watch, struct relay, watch);
    log_line("the new process is out of reach, so purges that are made here can no longer be kept");
    relay->broken = true;
    task_post(&relay->news);
}

static void pass_on(struct task *task)
{
    struct relay *relay = CONTAINER_OF(task, struct relay, news);
    struct tidings news = herald_take_news(relay->herald);
    char storage[64];
    struct buffer ending = BUFFER_IN(storage);
    if (!relay->broken &&
        (news.lines.failed || !link_watch_send(&relay->watch, buffer_span(&news.lines))))
        buffer_append(&ending, SPAN("lost\n"));
    if (news.awaited)
        buffer_printf(&ending, "await %" PRIu64 "\n", news.last);
    if (relay->broken || !link_watch_send(&relay->watch, buffer_span(&ending)))
        finish_receipts(relay->herald, news.last, EPIPE, false);
    buffer_free(&news.lines);
}

void relay_start(struct relay *relay, struct loop *loop, struct herald *herald, int link)
{
    *relay = (struct relay){.herald = herald, .watch = {.heard = on_line, .ended = on_end}};
    task_init(&relay->news, loop, pass_on);
    herald_retire(herald, &relay->news);
    if (!link_watch_start(&relay->watch, loop, link))
        on_end(&relay->watch);
    task_post(&relay->news); /* for what the cluster has left */
}

void relay_stop(struct relay *relay)
{
    if (!relay->herald)
        return;
    pass_on(&relay->news);
    relay->herald->news = NULL;
    task_cancel(&relay->news);
    link_watch_stop(&relay->watch, clock_steady() + LAST_WORDS_LIMIT);
}
