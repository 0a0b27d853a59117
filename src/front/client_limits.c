#include "front/client_limits.h"

#include "base/heap.h"

#define OVER_CLIENT_MEMORY LOCAL_RESPONSE(503, "client-memory", "The server is at client_memory.")

#define SAMPLE_SIZE 32

/* At the limit, every new connection searches for an idle one, so the search must be short. */
#define LONGEST_IDLE_SEARCH 256

/* A client that has been idle for less than this may well have a request on its way. */
#define SHORTEST_IDLE_TIME SECOND

/* The heap is trimmed once clients' memory has fallen by this much, and to under half its peak. */
#define WORTH_TRIMMING (32 * MIB)

static struct overloads *overloads_of(const struct worker *worker)
{
    return &worker->proxy.proxy->overloads;
}

/* The worker must have a connection. */
static struct connection *scan_next(struct worker *worker)
{
    struct connection *connection =
        worker->scan_cursor ? worker->scan_cursor : LIST_FIRST(&worker->connections);
    worker->scan_cursor = LIST_NEXT(connection, link);
    return connection;
}

/* Connections. */

static bool is_idle(const struct connection *connection, int64_t now)
{
    return connection->admitted && connection->idle_since != 0 &&
           now - connection->idle_since >= SHORTEST_IDLE_TIME &&
           !transport_has_backlog(&connection->transport);
}

bool client_limits_close_idle(struct worker *worker)
{
    int64_t now = clock_steady();
    struct connection *oldest = NULL;
    size_t found = 0;
    for (size_t left = MIN(worker->connection_count, LONGEST_IDLE_SEARCH);
         left > 0 && found < SAMPLE_SIZE; left--) {
        struct connection *connection = scan_next(worker);
        if (!is_idle(connection, now))
            continue;
        found++;
        if (!oldest || connection->idle_since < oldest->idle_since)
            oldest = connection;
    }
    if (!oldest)
        return false;
    overload_report(overloads_of(worker), OVERLOAD_IDLE_CLOSED);
    connection_evict(oldest, TOO_MANY_CONNECTIONS);
    return true;
}

static bool try_admit(struct worker *worker)
{
    struct connection_totals *totals = worker->totals;
    const struct quotas *quotas = proxy_worker_quotas(&worker->proxy);
    size_t admitted = totals->admitted;
    do {
        if (admitted >= quotas->connections || admitted + totals->tunnels >= quotas->descriptors)
            return false;
    } while (!atomic_compare_exchange_weak(&totals->admitted, &admitted, admitted + 1));
    return true;
}

/* Refused connections stay open to receive their 503. If there are too many, the oldest is closed,
 * since it has most likely had its answer. */
static void refuse(struct connection *connection)
{
    struct worker *worker = connection->worker;
    overload_report(overloads_of(worker), OVERLOAD_CONNECTIONS);
    if (worker->refused_count == REFUSED_PER_WORKER)
        connection_close(TAILQ_FIRST(&worker->refused));
    TAILQ_INSERT_TAIL(&worker->refused, connection, refused_link);
    worker->refused_count++;
}

static void update_idle_origin_limit(struct worker *worker)
{
    const struct proxy *proxy = worker->proxy.proxy;
    uint64_t rest = quotas_idle_limit(proxy_worker_quotas(&worker->proxy),
                                      worker->totals->admitted + worker->totals->tunnels);
    origin_client_limit_idle(worker->proxy.origins, rest / proxy->worker_count);
}

void client_limits_add(struct connection *connection)
{
    struct worker *worker = connection->worker;
    connection->admitted = try_admit(worker);
    /* Another worker may take the slot that has just been freed. */
    while (!connection->admitted && client_limits_close_idle(worker))
        connection->admitted = try_admit(worker);
    if (!connection->admitted)
        refuse(connection);
    connection->last_turn = worker->turn;
    LIST_INSERT_HEAD(&worker->connections, connection, link);
    worker->connection_count++;
    update_idle_origin_limit(worker);
}

bool client_limits_begin_tunnel(struct connection *connection)
{
    struct worker *worker = connection->worker;
    struct connection_totals *totals = worker->totals;
    /* An earlier request's reservation is still held if its response was never sent. */
    if (connection->is_tunnel)
        return true;
    connection->is_tunnel = true;
    totals->tunnels++;
    if (totals->admitted + totals->tunnels <= proxy_worker_quotas(&worker->proxy)->descriptors ||
        client_limits_close_idle(worker))
        return true;
    overload_report(overloads_of(worker), OVERLOAD_CONNECTIONS);
    client_limits_end_tunnel(connection);
    return false;
}

void client_limits_end_tunnel(struct connection *connection)
{
    ASSERT(connection->is_tunnel);
    connection->is_tunnel = false;
    connection->worker->totals->tunnels--;
}

/* Memory. */

static struct client_memory *node_memory(const struct worker *worker)
{
    return &worker->proxy.proxy->client_memory;
}

static void set_memory(struct connection *connection, size_t memory)
{
    struct worker *worker = connection->worker;
    struct connection_totals *totals = worker->totals;
    size_t change = memory - connection->memory;
    connection->memory = memory;
    worker->memory += change;
    size_t total = atomic_fetch_add(&node_memory(worker)->connections, change) + change;
    size_t peak = totals->peak_memory;
    bool has_dropped = total < peak / 2 && peak - total >= WORTH_TRIMMING;
    if (total > peak || has_dropped)
        totals->peak_memory = total;
    if (has_dropped)
        heap_request_trim();
}

void client_limits_remove(struct connection *connection)
{
    struct worker *worker = connection->worker;
    set_memory(connection, 0);
    if (connection->is_tunnel)
        client_limits_end_tunnel(connection);
    if (connection->admitted) {
        size_t admitted_before = worker->totals->admitted--;
        ASSERT(admitted_before > 0);
    } else {
        TAILQ_REMOVE(&worker->refused, connection, refused_link);
        worker->refused_count--;
    }
    if (worker->scan_cursor == connection)
        worker->scan_cursor = LIST_NEXT(connection, link);
    LIST_REMOVE(connection, link);
    worker->connection_count--;
    update_idle_origin_limit(worker);
}

/* The connection's memory, times how long it has been inactive. */
static double waste_of(const struct connection *connection)
{
    return (double)connection->memory *
           (double)(connection->worker->turn - connection->last_turn + 1);
}

/* Samples only connections with at least the mean memory, so that a few large ones are found among
 * many small ones. */
static struct connection *most_wasteful(struct worker *worker)
{
    size_t mean = worker->memory / worker->connection_count;
    struct connection *worst = NULL;
    size_t found = 0;
    for (size_t left = worker->connection_count; left > 0 && found < SAMPLE_SIZE; left--) {
        struct connection *connection = scan_next(worker);
        if (connection->memory < mean)
            continue;
        found++;
        if (!worst || waste_of(connection) > waste_of(worst))
            worst = connection;
    }
    return worst;
}

/* client_memory, less what buffers hold. After a reload buffers may exceed their own limit, and the
 * excess is not held against connections. */
static uint64_t memory_limit(struct worker *worker)
{
    const struct quotas *quotas = proxy_worker_quotas(&worker->proxy);
    size_t buffers = node_memory(worker)->buffers;
    return quotas->client_memory - MIN(buffers, quotas->buffers);
}

static bool is_over_limit(struct worker *worker)
{
    return node_memory(worker)->connections > memory_limit(worker);
}

void client_limits_shed(struct worker *worker)
{
    size_t workers = worker->proxy.proxy->worker_count;
    while (is_over_limit(worker) && worker->memory > memory_limit(worker) / workers) {
        overload_report(overloads_of(worker), OVERLOAD_CLIENT_MEMORY);
        connection_evict(most_wasteful(worker), OVER_CLIENT_MEMORY);
    }
}

/* If the node is still over the limit after this worker has shed, asks all workers to. */
static void shed_everywhere(struct worker *worker)
{
    client_limits_shed(worker);
    if (!is_over_limit(worker))
        return;
    for (struct worker *other = SLIST_FIRST(&worker->totals->workers); other;
         other = SLIST_NEXT(other, link))
        task_post(&other->shed);
}

void client_limits_update_memory(struct connection *connection)
{
    size_t memory = sizeof *connection + transport_memory_use(&connection->transport);
    if (connection->state)
        memory += connection->protocol->memory_use(connection);
    connection->last_turn = ++connection->worker->turn;
    if (memory == connection->memory)
        return;
    bool grows = memory > connection->memory;
    set_memory(connection, memory);
    if (grows && is_over_limit(connection->worker))
        shed_everywhere(connection->worker);
}
