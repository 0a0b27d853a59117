#include "proxy/buffering_budget.h"

#include "store/ram/body.h"

static bool reserve(struct proxy_worker *worker, size_t bytes)
{
    struct client_memory *memory = &worker->proxy->client_memory;
    const struct quotas *quotas = proxy_worker_quotas(worker);
    size_t taken = memory->buffers;
    do {
        if (taken + bytes > quotas->buffers ||
            memory->connections + taken + bytes > quotas->client_memory / 2)
            return false;
    } while (!atomic_compare_exchange_weak(&memory->buffers, &taken, taken + bytes));
    return true;
}

bool buffering_make_room(struct proxy_worker *worker, struct body *stream, uint64_t limit)
{
    while (body_is_backed_up(stream)) {
        size_t step = MIN(limit - MIN(limit, body_window(stream)), STREAM_WINDOW);
        if (step == 0 || !reserve(worker, step))
            return false;
        body_widen_window(stream, step, &worker->proxy->client_memory.buffers);
    }
    return true;
}
