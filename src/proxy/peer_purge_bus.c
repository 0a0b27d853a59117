#include "proxy/peer_purge_bus.h"

#include <inttypes.h>

#include "base/mutex.h"
#include "store/purges/purge_file.h"

void purge_bus_init(struct purge_bus *bus, struct store *store)
{
    *bus = (struct purge_bus){
        .lease_until = INT64_MAX, .store = store, .lock = PTHREAD_MUTEX_INITIALIZER};
}

void purge_bus_free(struct purge_bus *bus)
{
    buffer_free(&bus->outbox);
}

void purge_bus_attach(struct purge_bus *bus, struct task *wake, size_t self,
                      const struct log_position applied[MOST_NODES])
{
    ASSERT(!bus->wake && !bus->retired);
    memcpy(bus->vector, applied, sizeof bus->vector);
    bus->self = self;
    bus->wake = wake;
}

void purge_bus_retire(struct purge_bus *bus, struct task *wake)
{
    ASSERT(!bus->wake);
    bus->retired = true;
    bus->lease_until = 0;
    bus->wake = wake;
}

void purge_bus_detach(struct purge_bus *bus)
{
    mutex_lock(&bus->lock);
    bus->wake = NULL;
    mutex_unlock(&bus->lock);
}

void purge_bus_advance(struct purge_bus *bus, size_t node, struct log_position position)
{
    ASSERT_LOCKED(&bus->lock);
    if (position.epoch != bus->vector[node].epoch)
        bus->previous[node] = bus->vector[node];
    bus->vector[node] = position;
}

uint64_t purge_bus_take_number(struct purge_bus *bus)
{
    ASSERT_LOCKED(&bus->lock);
    uint64_t number = bus->vector[bus->self].number + 1;
    purge_bus_advance(bus, bus->self, (struct log_position){bus->epoch, number});
    task_post(bus->wake);
    return number;
}

bool purge_bus_publish(struct purge_bus *bus, const char *site, struct site_cache *cache,
                       const struct purge *purge)
{
    mutex_lock(&bus->lock);
    bool applied = !cache || site_cache_purge(cache, purge);
    if (applied && bus->wake)
        purge_line_append(&bus->outbox, span_of(site), purge, (int64_t)purge_bus_take_number(bus));
    mutex_unlock(&bus->lock);
    return applied;
}

bool purge_bus_has_published(struct purge_bus *bus)
{
    mutex_lock(&bus->lock);
    bool published = bus->vector[bus->self].number > 0;
    mutex_unlock(&bus->lock);
    return published;
}

void purge_bus_await(struct purge_bus *bus, struct purge_waiter *waiter, struct task *done)
{
    *waiter = (struct purge_waiter){.wait.done = done};
    mutex_lock(&bus->lock);
    if (bus->wake) {
        waiter->purge_bus = bus;
        waiter->number = bus->vector[bus->self].number;
        LIST_INSERT_HEAD(&bus->waiters, waiter, link);
        task_post(bus->wake);
    }
    mutex_unlock(&bus->lock);
    if (!waiter->purge_bus)
        store_await_purges(bus->store, &waiter->wait, done);
}

struct purge_batch purge_bus_take_batch(struct purge_bus *bus)
{
    mutex_lock(&bus->lock);
    struct purge_batch batch = {bus->outbox, bus->vector[bus->self].number,
                                !LIST_EMPTY(&bus->waiters)};
    bus->outbox = (struct buffer){0};
    mutex_unlock(&bus->lock);
    return batch;
}

void purge_bus_finish_waiters(struct purge_bus *bus, uint64_t last,
                              bool (*is_done)(void *context, struct purge_waiter *waiter),
                              void *context)
{
    mutex_lock(&bus->lock);
    for (struct purge_waiter *waiter = LIST_FIRST(&bus->waiters), *next; waiter; waiter = next) {
        next = LIST_NEXT(waiter, link);
        ASSERT(waiter->purge_bus == bus && !waiter->wait.finished);
        if (waiter->number > last || !is_done(context, waiter))
            continue;
        LIST_REMOVE(waiter, link);
        waiter->wait.finished = true;
        task_post(waiter->wait.done);
    }
    mutex_unlock(&bus->lock);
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

void purge_bus_append_vector(struct purge_bus *bus, struct buffer *out)
{
    mutex_lock(&bus->lock);
    for (const struct log_position *position = bus->vector; position < bus->vector + MOST_NODES;
         position++) {
        if (position->number > 0)
            buffer_printf(out, "%" PRIu64 ".%" PRIu64 ",", position->epoch, position->number);
    }
    mutex_unlock(&bus->lock);
}

static bool has_reached(const struct purge_bus *bus, struct span text)
{
    struct log_position position;
    if (!span_to_number(span_cut(&text, '.'), &position.epoch) ||
        !span_to_number(text, &position.number))
        return false;
    for (size_t i = 0; i < MOST_NODES; i++) {
        if (log_position_reaches(bus->vector[i], position) ||
            log_position_reaches(bus->previous[i], position))
            return true;
    }
    return false;
}

bool purge_bus_covers(struct purge_bus *bus, struct span vector)
{
    bool covered = true;
    mutex_lock(&bus->lock);
    while (covered && vector.length > 0)
        covered = has_reached(bus, span_cut(&vector, ','));
    mutex_unlock(&bus->lock);
    return covered;
}
