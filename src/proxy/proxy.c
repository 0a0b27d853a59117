#include "proxy/proxy.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/aligned.h"
#include "base/assert.h"
#include "base/mutex.h"
#include "store/disk/async_load.h"
#include "store/memory/leak_check.h"
#include "store/memory/runs.h"
#include "store/ram/hot_cache.h"

/* Only the main thread replaces the generation, so only it may use that without a reference. */
static inline bool is_main_thread(void)
{
    return gettid() == getpid();
}

struct proxy *proxy_create(const struct config *config, size_t worker_count, int folder_lock,
                           struct buffer *errors)
{
    struct state_dir *state_dir = NULL;
    if (config_needs_state_dir(config) &&
        !(state_dir = state_dir_open(config->cache.dir, folder_lock, errors)))
        return NULL;
    struct proxy *proxy = alloc_cache_aligned(sizeof *proxy);
    if (!proxy) {
        state_dir_close(state_dir);
        return NULL;
    }
    *proxy = (struct proxy){
        .state_dir = state_dir,
        .store = store_create(&config->cache, state_dir),
        .inflight = inflight_create(),
        .workers = calloc(worker_count, sizeof(struct proxy_worker *)),
        .monitor = monitor_create(),
        .access_log = spool_create("access log", worker_count),
        .node = strdup(config->server.node),
        .worker_count = worker_count,
        .process_limits = process_limits_read(worker_count),
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    purge_bus_init(&proxy->purge_bus, proxy->store);
    bool clustered = config->cluster.node_count > 0;
    proxy->replay_filter = clustered ? replay_filter_create(config->cluster.secret) : NULL;
    if ((clustered && !proxy->replay_filter) || !proxy->store || !proxy->inflight ||
        !proxy->workers || !proxy->monitor || !proxy->access_log || !proxy->node) {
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
    inflight_destroy(proxy->inflight);
    generation_unwatch(proxy->generation);
    monitor_destroy(proxy->monitor);
    generation_release(proxy->generation);
    bool clean = store_destroy(proxy->store);
    state_dir_close(proxy->state_dir);
    purge_bus_free(&proxy->purge_bus);
    replay_filter_destroy(proxy->replay_filter);
    free(proxy->workers);
    free(proxy->node);
    free(proxy);
    return leak_check(runs_count(), "runs of the store's memory") && clean;
}

const struct config *proxy_config(const struct proxy *proxy)
{
    DEBUG_ASSERT(is_main_thread());
    return proxy->generation->config;
}

bool proxy_open_access_log(struct proxy *proxy, const struct config *config, struct buffer *errors)
{
    const struct log_destination *destination = &config->server.access_log;
    if (destination->target == LOG_TARGET_OFF)
        return true;
    bool is_file = destination->target == LOG_TARGET_FILE;
    /* O_NONBLOCK, so that a FIFO with no reader is an error and not a hang. */
    int fd = is_file ? open(destination->path,
                            O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC | O_NONBLOCK, 0640)
                     : fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0);
    if (fd < 0) {
        buffer_printf(errors, "cannot open the access log %s: %s\n",
                      is_file ? destination->path : "on stdout", strerror(errno));
        return false;
    }
    spool_redirect(proxy->access_log, fd);
    return true;
}

void proxy_set_generation(struct proxy *proxy, struct generation *generation)
{
    ASSERT(is_main_thread());
    mutex_lock(&proxy->lock);
    proxy->generation = generation;
    mutex_unlock(&proxy->lock);
}

/* If memory runs out, the worker goes on with the older generation. */
static void update_generation_ref(struct proxy_worker *worker)
{
    struct generation_ref *ref = alloc_cache_aligned(sizeof *ref);
    if (!ref)
        return;
    mutex_lock(&worker->proxy->lock);
    *ref = (struct generation_ref){generation_retain(worker->proxy->generation), 1};
    mutex_unlock(&worker->proxy->lock);
    generation_ref_release(worker->generation_ref);
    worker->generation_ref = ref;
}

struct generation_ref *proxy_worker_generation_ref(struct proxy_worker *worker)
{
    ASSERT_ON_LOOP(worker->loop);
    if (worker->generation_ref->generation != worker->proxy->generation)
        update_generation_ref(worker);
    return worker->generation_ref;
}

int64_t proxy_cpu_microseconds(const struct proxy *proxy)
{
    int64_t sum = 0;
    for (size_t i = 0; i < proxy->worker_count; i++)
        sum += proxy->workers[i] ? loop_cpu_microseconds(proxy->workers[i]->loop) : 0;
    return sum;
}

bool proxy_worker_init(struct proxy_worker *worker, struct proxy *proxy, struct loop *loop,
                       size_t index)
{
    *worker = (struct proxy_worker){
        .proxy = proxy, .loop = loop, .index = index, .origins = origin_client_create(loop)};
    update_generation_ref(worker);
    proxy->workers[index] = worker;
    struct disk *disk = store_disk(proxy->store);
    worker->loader = disk ? disk_loader_create(disk, loop) : NULL;
    worker->hot_cache = hot_cache_create(loop);
    return worker->origins && worker->hot_cache && worker->generation_ref &&
           (worker->loader || !disk);
}

void proxy_worker_finish(struct proxy_worker *worker)
{
    ASSERT(LIST_EMPTY(&worker->fetches));
    disk_loader_destroy(worker->loader);
    hot_cache_destroy(worker->hot_cache);
    origin_client_destroy(worker->origins);
    worker->proxy->workers[worker->index] = NULL;
    generation_ref_release(worker->generation_ref);
}
