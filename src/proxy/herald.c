#include "proxy/herald.h"

#include <inttypes.h>

#include "store/purges/purge_log.h"

void herald_init(struct herald *herald, struct store *store)
{
    *herald =
        (struct herald){.sure_until = INT64_MAX, .store = store, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void herald_free(struct herald *herald)
{
    buffer_free(&herald->outbox);
}

void herald_retire(struct herald *herald, struct task *news)
{
    herald->retired = true;
    herald->sure_until = 0;
    herald->news = news;
}

void herald_advance(struct herald *herald, size_t node, struct purge_mark mark)
{
    if (mark.epoch != herald->vector[node].epoch)
        herald->before[node] = herald->vector[node];
    herald->vector[node] = mark;
}

uint64_t herald_take_number(struct herald *herald)
{
    uint64_t number = herald->vector[herald->self].number + 1;
    herald_advance(herald, herald->self, (struct purge_mark){herald->epoch, number});
    task_post(herald->news);
    return number;
}

bool herald_purge(struct herald *herald, const char *site, struct shelf *shelf,
                  const struct purge *purge)
{
    pthread_mutex_lock(&herald->lock);
    bool entered = !shelf || shelf_purge(shelf, purge);
    if (entered && herald->news)
        purge_log_append(&herald->outbox, span_of(site), purge,
                         (int64_t)herald_take_number(herald));
    pthread_mutex_unlock(&herald->lock);
    return entered;
}

bool herald_has_spoken(struct herald *herald)
{
    pthread_mutex_lock(&herald->lock);
    bool spoken = herald->vector[herald->self].number > 0;
    pthread_mutex_unlock(&herald->lock);
    return spoken;
}

void herald_await(struct herald *herald, struct purge_receipt *receipt, struct task *done)
{
    *receipt = (struct purge_receipt){.wait.done = done};
    pthread_mutex_lock(&herald->lock);
    if (herald->news) {
        receipt->herald = herald;
        receipt->number = herald->vector[herald->self].number;
        LIST_INSERT_HEAD(&herald->receipts, receipt, link);
        task_post(herald->news);
    }
    pthread_mutex_unlock(&herald->lock);
    if (!receipt->herald)
        store_await_purges(herald->store, &receipt->wait, done);
}

struct tidings herald_take_news(struct herald *herald)
{
    pthread_mutex_lock(&herald->lock);
    struct tidings tidings = {herald->outbox, herald->vector[herald->self].number,
                              !LIST_EMPTY(&herald->receipts)};
    herald->outbox = (struct buffer){0};
    pthread_mutex_unlock(&herald->lock);
    return tidings;
}

void purge_receipt_finish(struct purge_receipt *receipt)
{
    LIST_REMOVE(receipt, link);
    receipt->wait.finished = true;
    task_post(receipt->wait.done);
}

void purge_receipt_withdraw(struct purge_receipt *receipt)
{
    receipt_withdraw(&receipt->wait);
    if (!receipt->herald)
        return;
    pthread_mutex_lock(&receipt->herald->lock);
    if (!receipt->wait.finished)
        LIST_REMOVE(receipt, link);
    pthread_mutex_unlock(&receipt->herald->lock);
    receipt->herald = NULL;
}

void herald_append_vector(struct herald *herald, struct buffer *out)
{
    pthread_mutex_lock(&herald->lock);
    for (const struct purge_mark *mark = herald->vector; mark < herald->vector + MOST_NODES;
         mark++) {
        if (mark->number > 0)
            buffer_printf(out, "%" PRIu64 ".%" PRIu64 ",", mark->epoch, mark->number);
    }
    pthread_mutex_unlock(&herald->lock);
}

static bool has_reached(const struct herald *herald, struct span text)
{
    struct purge_mark mark;
    if (!span_to_number(span_cut(&text, '.'), &mark.epoch) || !span_to_number(text, &mark.number))
        return false;
    for (size_t i = 0; i < MOST_NODES; i++) {
        if (mark_reaches(herald->vector[i], mark) || mark_reaches(herald->before[i], mark))
            return true;
    }
    return false;
}

bool herald_covers(struct herald *herald, struct span vector)
{
    bool covered = true;
    pthread_mutex_lock(&herald->lock);
    while (covered && vector.length > 0)
        covered = has_reached(herald, span_cut(&vector, ','));
    pthread_mutex_unlock(&herald->lock);
    return covered;
}
