#include "proxy/purge_bus.h"

#include <inttypes.h>

#include "base/mutex.h"
#include "store/purges/purge_file.h"

void purge_bus_init(struct purge_bus *purge_bus, struct store *store)
{
    *purge_bus = (struct purge_bus){
        .lease_until = INT64_MAX, .store = store, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void purge_bus_free(struct purge_bus *purge_bus)
{
    buffer_free(&purge_bus->outbox);
}

void purge_bus_retire(struct purge_bus *purge_bus, struct task *wake)
{
    purge_bus->retired = true;
    purge_bus->lease_until = 0;
    purge_bus->wake = wake;
}

void purge_bus_advance(struct purge_bus *purge_bus, size_t node, struct log_position mark)
{
    if (mark.epoch != purge_bus->vector[node].epoch)
        purge_bus->before[node] = purge_bus->vector[node];
    purge_bus->vector[node] = mark;
}

uint64_t purge_bus_take_number(struct purge_bus *purge_bus)
{
    uint64_t number = purge_bus->vector[purge_bus->self].number + 1;
    purge_bus_advance(purge_bus, purge_bus->self, (struct log_position){purge_bus->epoch, number});
    task_post(purge_bus->wake);
    return number;
}

bool purge_bus_publish(struct purge_bus *purge_bus, const char *site, struct site_cache *cache,
                       const struct purge *purge)
{
    mutex_lock(&purge_bus->lock);
    bool entered = !cache || site_cache_purge(cache, purge);
    if (entered && purge_bus->wake)
        purge_line_append(&purge_bus->outbox, span_of(site), purge,
                          (int64_t)purge_bus_take_number(purge_bus));
    mutex_unlock(&purge_bus->lock);
    return entered;
}

bool purge_bus_has_published(struct purge_bus *purge_bus)
{
    mutex_lock(&purge_bus->lock);
    bool spoken = purge_bus->vector[purge_bus->self].number > 0;
    mutex_unlock(&purge_bus->lock);
    return spoken;
}

void purge_bus_await(struct purge_bus *purge_bus, struct purge_waiter *waiter, struct task *done)
{
    *waiter = (struct purge_waiter){.wait.done = done};
    mutex_lock(&purge_bus->lock);
    if (purge_bus->wake) {
        waiter->purge_bus = purge_bus;
        waiter->number = purge_bus->vector[purge_bus->self].number;
        LIST_INSERT_HEAD(&purge_bus->waiters, waiter, link);
        task_post(purge_bus->wake);
    }
    mutex_unlock(&purge_bus->lock);
    if (!waiter->purge_bus)
        store_await_purges(purge_bus->store, &waiter->wait, done);
}

struct purge_batch purge_bus_take_batch(struct purge_bus *purge_bus)
{
    mutex_lock(&purge_bus->lock);
    struct purge_batch purge_batch = {purge_bus->outbox, purge_bus->vector[purge_bus->self].number,
                                      !LIST_EMPTY(&purge_bus->waiters)};
    purge_bus->outbox = (struct buffer){0};
    mutex_unlock(&purge_bus->lock);
    return purge_batch;
}

void purge_waiter_finish(struct purge_waiter *waiter)
{
    LIST_REMOVE(waiter, link);
    waiter->wait.finished = true;
    task_post(waiter->wait.done);
}

void purge_waiter_cancel(struct purge_waiter *waiter)
{
    store_waiter_cancel(&waiter->wait);
    if (!waiter->purge_bus)
        return;
    mutex_lock(&waiter->purge_bus->lock);
    if (!waiter->wait.finished)
        LIST_REMOVE(waiter, link);
    mutex_unlock(&waiter->purge_bus->lock);
    waiter->purge_bus = NULL;
}

void purge_bus_append_vector(struct purge_bus *purge_bus, struct buffer *out)
{
    mutex_lock(&purge_bus->lock);
    for (const struct log_position *mark = purge_bus->vector; mark < purge_bus->vector + MOST_NODES;
         mark++) {
        if (mark->number > 0)
            buffer_printf(out, "%" PRIu64 ".%" PRIu64 ",", mark->epoch, mark->number);
    }
    mutex_unlock(&purge_bus->lock);
}

static bool has_reached(const struct purge_bus *purge_bus, struct span text)
{
    struct log_position mark;
    if (!span_to_number(span_cut(&text, '.'), &mark.epoch) || !span_to_number(text, &mark.number))
        return false;
    for (size_t i = 0; i < MOST_NODES; i++) {
        if (log_position_reaches(purge_bus->vector[i], mark) ||
            log_position_reaches(purge_bus->before[i], mark))
            return true;
    }
    return false;
}

bool purge_bus_covers(struct purge_bus *purge_bus, struct span vector)
{
    bool covered = true;
    mutex_lock(&purge_bus->lock);
    while (covered && vector.length > 0)
        covered = has_reached(purge_bus, span_cut(&vector, ','));
    mutex_unlock(&purge_bus->lock);
    return covered;
}
