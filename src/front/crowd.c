#include "front/crowd.h"

#define OVER_CLIENT_MEMORY FAULT(503, "client-memory", "The server is at client_memory.")

#define SAMPLE_SIZE 32

/* The search for an idle connection is made for each new one, so it must end soon. */
#define LONGEST_IDLE_SEARCH 256

/* Any sooner, and a client's next request may well be on its way. */
#define SHORTEST_IDLE_TIME SECOND

/* Once the clients have let go of this much, and of half their peak, it goes back to the kernel. */
#define WORTH_TRIMMING (32 * MIB)

static struct overloads *overloads_of(const struct worker *worker)
{
    return &worker->proxy.proxy->overloads;
}

/* The worker must have a connection. */
static struct connection *next_in_turn(struct worker *worker)
{
    struct connection *connection = worker->hand ? worker->hand : LIST_FIRST(&worker->connections);
    worker->hand = LIST_NEXT(connection, link);
    return connection;
}

/* Connections. */

static bool is_idle(const struct connection *connection, int64_t now)
{
    return connection->admitted && connection->idle_since != 0 &&
           now - connection->idle_since >= SHORTEST_IDLE_TIME &&
           !transport_has_backlog(&connection->transport);
}

bool crowd_close_idle(struct worker *worker)
{
    int64_t now = clock_steady();
    struct connection *oldest = NULL;
    size_t found = 0;
    for (size_t left = MIN(worker->connection_count, LONGEST_IDLE_SEARCH);
         left > 0 && found < SAMPLE_SIZE; left--) {
        struct connection *connection = next_in_turn(worker);
        if (!is_idle(connection, now))
            continue;
        found++;
        if (!oldest || connection->idle_since < oldest->idle_since)
            oldest = connection;
    }
    if (!oldest)
        return false;
    overload_note(overloads_of(worker), OVERLOAD_IDLE_CLOSED);
    connection_dismiss(oldest, TOO_MANY_CONNECTIONS);
    return true;
}

static bool take_place(struct worker *worker)
{
    struct census *census = worker->census;
    const struct quotas *quotas = proxy_worker_quotas(&worker->proxy);
    size_t admitted = census->admitted;
    do {
        if (admitted >= quotas->connections || admitted + census->tunnels >= quotas->descriptors)
            return false;
    } while (!atomic_compare_exchange_weak(&census->admitted, &admitted, admitted + 1));
    return true;
}

/* The one that was refused first has most likely been told by now. */
static void refuse(struct connection *connection)
{
    struct worker *worker = connection->worker;
    overload_note(overloads_of(worker), OVERLOAD_CONNECTIONS);
    if (worker->refused_count == REFUSED_PER_WORKER)
        connection_close(TAILQ_FIRST(&worker->refused));
    TAILQ_INSERT_TAIL(&worker->refused, connection, refused_link);
    worker->refused_count++;
}

static void leave_rest_to_origins(struct worker *worker)
{
    const struct proxy *proxy = worker->proxy.proxy;
    uint64_t rest = quota_for_idle(proxy_worker_quotas(&worker->proxy),
                                   worker->census->admitted + worker->census->tunnels);
    origin_client_limit_idle(worker->proxy.origins, rest / proxy->worker_count);
}

void crowd_enter(struct connection *connection)
{
    struct worker *worker = connection->worker;
    connection->admitted = take_place(worker);
    /* Another worker may take the place that has just been made. */
    while (!connection->admitted && crowd_close_idle(worker))
        connection->admitted = take_place(worker);
    if (!connection->admitted)
        refuse(connection);
    connection->last_turn = worker->turn;
    LIST_INSERT_HEAD(&worker->connections, connection, link);
    worker->connection_count++;
    leave_rest_to_origins(worker);
}

bool crowd_begin_tunnel(struct connection *connection)
{
    struct worker *worker = connection->worker;
    struct census *census = worker->census;
    connection->tunnels = true;
    census->tunnels++;
    if (census->admitted + census->tunnels <= proxy_worker_quotas(&worker->proxy)->descriptors ||
        crowd_close_idle(worker))
        return true;
    overload_note(overloads_of(worker), OVERLOAD_CONNECTIONS);
    crowd_end_tunnel(connection);
    return false;
}

void crowd_end_tunnel(struct connection *connection)
{
    connection->tunnels = false;
    connection->worker->census->tunnels--;
}

/* Memory. */

static struct client_memory *memory_of(const struct worker *worker)
{
    return &worker->proxy.proxy->client_memory;
}

static void set_weight(struct connection *connection, size_t weight)
{
    struct worker *worker = connection->worker;
    struct census *census = worker->census;
    size_t change = weight - connection->weight;
    connection->weight = weight;
    worker->weight += change;
    size_t total = atomic_fetch_add(&memory_of(worker)->connections, change) + change;
    size_t peak = census->peak_weight;
    bool has_ebbed = total < peak / 2 && peak - total >= WORTH_TRIMMING;
    if (total > peak || has_ebbed)
        census->peak_weight = total;
    if (has_ebbed)
        store_trim_heap(worker->proxy.proxy->store);
}

void crowd_leave(struct connection *connection)
{
    struct worker *worker = connection->worker;
    set_weight(connection, 0);
    if (connection->tunnels)
        crowd_end_tunnel(connection);
    if (connection->admitted) {
        worker->census->admitted--;
    } else {
        TAILQ_REMOVE(&worker->refused, connection, refused_link);
        worker->refused_count--;
    }
    if (worker->hand == connection)
        worker->hand = LIST_NEXT(connection, link);
    LIST_REMOVE(connection, link);
    worker->connection_count--;
    leave_rest_to_origins(worker);
}

/* What it holds, times how long nothing has happened on it. */
static double waste_of(const struct connection *connection)
{
    return (double)connection->weight *
           (double)(connection->worker->turn - connection->last_turn + 1);
}

/* Only those of at least the mean weight count, so that a few heavy ones cannot hide in a crowd. */
static struct connection *most_wasteful(struct worker *worker)
{
    size_t mean = worker->weight / worker->connection_count;
    struct connection *worst = NULL;
    size_t found = 0;
    for (size_t left = worker->connection_count; left > 0 && found < SAMPLE_SIZE; left--) {
        struct connection *connection = next_in_turn(worker);
        if (connection->weight < mean)
            continue;
        found++;
        if (!worst || waste_of(connection) > waste_of(worst))
            worst = connection;
    }
    return worst;
}

/* What buffers leave of client_memory. After a reload they may hold more than their part. */
static uint64_t weight_limit(struct worker *worker)
{
    const struct quotas *quotas = proxy_worker_quotas(&worker->proxy);
    size_t buffers = memory_of(worker)->buffers;
    return quotas->client_memory - MIN(buffers, quotas->buffers);
}

static bool is_overweight(struct worker *worker)
{
    return memory_of(worker)->connections > weight_limit(worker);
}

void crowd_shed(struct worker *worker)
{
    size_t workers = worker->proxy.proxy->worker_count;
    while (is_overweight(worker) && worker->weight > weight_limit(worker) / workers) {
        overload_note(overloads_of(worker), OVERLOAD_CLIENT_MEMORY);
        connection_dismiss(most_wasteful(worker), OVER_CLIENT_MEMORY);
    }
}

static void call_for_relief(struct worker *worker)
{
    crowd_shed(worker);
    if (!is_overweight(worker))
        return;
    struct worker *other;
    SLIST_FOREACH(other, &worker->census->workers, link)
    task_post(&other->shed);
}

void crowd_weigh(struct connection *connection)
{
    size_t weight = sizeof *connection + transport_weight(&connection->transport);
    if (connection->state)
        weight += connection->protocol->weigh(connection);
    connection->last_turn = ++connection->worker->turn;
    if (weight == connection->weight)
        return;
    bool grows = weight > connection->weight;
    set_weight(connection, weight);
    if (grows && is_overweight(connection->worker))
        call_for_relief(connection->worker);
}
