#include "proxy/proxy.h"

#include <stdlib.h>

#include "base/apart.h"
#include "proxy/compression/compressor.h"
#include "proxy/exchange/access_log.h"
#include "proxy/fetch/fetch.h"
#include "proxy/outdated.h"
#include "store/disk/load.h"
#include "store/holds.h"
#include "store/memory/leak.h"
#include "store/memory/runs.h"

struct proxy *proxy_create(const struct config *config, size_t worker_count, int folder_lock,
                           struct buffer *errors)
{
    struct state *state = NULL;
    if (config_needs_folder(config) &&
        !(state = state_open(config->cache.dir, folder_lock, errors)))
        return NULL;
    struct proxy *proxy = allocate_apart(sizeof *proxy);
    if (!proxy) {
        state_close(state);
        return NULL;
    }
    *proxy = (struct proxy){
        .state = state,
        .store = store_create(&config->cache, state),
        .flights = flights_create(),
        .worker_loops = calloc(worker_count, sizeof(struct loop *)),
        .monitor = monitor_create(),
        .access_log = spool_create("access log", worker_count),
        .node = strdup(config->server.node),
        .worker_count = worker_count,
        .means = means_measure(worker_count),
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    proxy->compressor = compressor_create(proxy->flights, worker_count);
    herald_init(&proxy->herald, proxy->store);
    bool clustered = config->cluster.node_count > 0;
    proxy->guard = clustered ? seal_guard_create(config->cluster.secret) : NULL;
    if ((clustered && !proxy->guard) || !proxy->store || !proxy->flights || !proxy->worker_loops ||
        !proxy->compressor || !proxy->monitor || !proxy->access_log || !proxy->node) {
        proxy_destroy(proxy);
        return NULL;
    }
    return proxy;
}

bool proxy_destroy(struct proxy *proxy)
{
    if (!proxy)
        return true;
    spool_destroy(proxy->access_log);
    compressor_destroy(proxy->compressor);
    flights_destroy(proxy->flights);
    generation_unwatch(proxy->generation);
    monitor_destroy(proxy->monitor);
    generation_release(proxy->generation);
    bool clean = store_destroy(proxy->store);
    state_close(proxy->state);
    herald_free(&proxy->herald);
    seal_guard_destroy(proxy->guard);
    free(proxy->worker_loops);
    free(proxy->node);
    free(proxy);
    return none_leaked(runs_count(), "runs of the store's memory") && clean;
}

const struct config *proxy_config(const struct proxy *proxy)
{
    return proxy->generation->config;
}

bool proxy_reopen_log(struct proxy *proxy, struct buffer *errors)
{
    return access_log_open(proxy->access_log, &proxy_config(proxy)->server.access_log, errors);
}

static bool report_lack_of_memory(struct buffer *errors)
{
    buffer_append(errors, SPAN("out of memory\n"));
    return false;
}

static bool prepare(struct proxy *proxy, struct generation *next, struct buffer *errors)
{
    if (!access_log_open(proxy->access_log, &next->config->server.access_log, errors))
        return false;
    if (!generation_watch(next, proxy->monitor) || !generation_arrange(next, proxy->store))
        return report_lack_of_memory(errors);
    return proxy->generation || store_recover(proxy->store, errors);
}

bool proxy_configure(struct proxy *proxy, struct config *config, bool joining,
                     struct buffer *errors)
{
    struct generation *previous = proxy->generation;
    struct generation *next =
        generation_create(config, previous, proxy->store, proxy->worker_count);
    if (!next) {
        config_free(config);
        return report_lack_of_memory(errors);
    }
    if (!prepare(proxy, next, errors)) {
        generation_release(next);
        return false;
    }

    next->quotas = quotas_of(proxy->means, config);
    for (size_t i = 0; i < config->site_count; i++)
        upstream_activate(&next->upstreams[i], &config->sites[i], &next->tenants[i]->gate);
    if (previous)
        outdated_purge(next, previous, &proxy->herald, proxy->state);
    pthread_mutex_lock(&proxy->lock);
    proxy->generation = next;
    pthread_mutex_unlock(&proxy->lock);
    if (previous) {
        generation_review_content(next, previous, &proxy->herald, joining);
        generation_purge_departed(next, previous, proxy->store);
    }
    generation_unwatch(previous);
    generation_release(previous);
    return true;
}

void proxy_review_stored_content(struct proxy *proxy)
{
    outdated_purge(proxy->generation, NULL, &proxy->herald, proxy->state);
    generation_review_content(proxy->generation, NULL, &proxy->herald, false);
}

/* Without the memory for a new lease, the worker goes on with its old one. */
static void renew_lease(struct proxy_worker *worker)
{
    struct lease *lease = allocate_apart(sizeof *lease);
    if (!lease)
        return;
    pthread_mutex_lock(&worker->proxy->lock);
    *lease = (struct lease){generation_retain(worker->proxy->generation), 1};
    pthread_mutex_unlock(&worker->proxy->lock);
    lease_release(worker->lease);
    worker->lease = lease;
}

struct lease *proxy_worker_lease(struct proxy_worker *worker)
{
    if (worker->lease->generation != worker->proxy->generation)
        renew_lease(worker);
    return worker->lease;
}

int64_t proxy_cpu_microseconds(const struct proxy *proxy)
{
    int64_t sum = 0;
    for (size_t i = 0; i < proxy->worker_count; i++)
        sum += proxy->worker_loops[i] ? loop_cpu_microseconds(proxy->worker_loops[i]) : 0;
    return sum;
}

bool proxy_worker_init(struct proxy_worker *worker, struct proxy *proxy, struct loop *loop,
                       size_t index)
{
    *worker = (struct proxy_worker){
        .proxy = proxy, .loop = loop, .index = index, .origins = origin_client_create(loop)};
    renew_lease(worker);
    proxy->worker_loops[index] = loop;
    struct disk *disk = store_disk(proxy->store);
    worker->loader = disk ? loader_create(disk, loop) : NULL;
    worker->holds = holds_create(loop);
    return worker->origins && worker->holds && worker->lease && (worker->loader || !disk);
}

void proxy_worker_finish(struct proxy_worker *worker)
{
    while (!LIST_EMPTY(&worker->fetches))
        fetch_cancel(LIST_FIRST(&worker->fetches));
    loader_destroy(worker->loader);
    holds_destroy(worker->holds);
    origin_client_destroy(worker->origins);
    worker->proxy->worker_loops[worker->index] = NULL;
    lease_release(worker->lease);
}
