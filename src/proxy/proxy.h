/* The state that all requests share, and each worker's own part of it. */
#pragma once

#include "base/message_mac.h"
#include "base/spool.h"
#include "origin/client/client.h"
#include "proxy/generation.h"
#include "proxy/inflight.h"
#include "proxy/overload_counters.h"
#include "proxy/peer_purge_bus.h"
#include "store/store.h"

enum peer_state {
    PEER_UNKNOWN, /* not yet heard from since this node started */
    PEER_UP,
    PEER_REFUSED, /* its admin port refuses connections, so its process is gone */
    PEER_SILENT,  /* no good answer for node_timeout: it may yet be serving */
};

/* What the cluster's heartbeats have found out about one node. Any thread may read it. */
struct peer_health {
    _Atomic enum peer_state state;

    /* A random number that identifies the node's process, or 0 until it is known. A signed message
     * that includes it cannot be replayed after the node has restarted. */
    _Atomic uint64_t incarnation;
};

struct proxy {
    struct state_dir *state_dir; /* NULL unless config_needs_state_dir */
    struct store *store;
    struct inflight_table *inflight;
    struct compressor *compressor; /* the daemon creates and destroys it */
    struct monitor *monitor;
    struct spool *access_log;
    char *node; /* fixed for the life of the process */
    size_t worker_count;
    struct proxy_worker **workers;        /* by index; NULL while that worker does not exist */
    struct peer_health peers[MOST_NODES]; /* by the node's index; only in a cluster */
    struct replay_filter *replay_filter;  /* for forwarded requests; NULL outside a cluster */
    struct purge_bus purge_bus;

    struct process_limits process_limits;
    _Alignas(CACHE_LINE) atomic_size_t fetches; /* slots of max_fetches in use */
    struct overloads overloads;
    _Alignas(CACHE_LINE) struct client_memory client_memory;

    /* Every request reads `generation`, so it is on another cache line than what fetches write. */
    _Alignas(CACHE_LINE) pthread_mutex_t lock; /* for retaining the generation */
    struct generation *_Atomic generation;
};

/* Reads from `config` only the settings that a reload cannot change. Returns NULL on failure, with
 * the reason in `errors` unless a resource ran out. `folder_lock` is as for state_dir_open. */
struct proxy *proxy_create(const struct config *config, size_t worker_count, int folder_lock,
                           struct buffer *errors);

/* False if any of the store's memory has leaked, which is logged. */
bool proxy_destroy(struct proxy *proxy);

/* The configuration in force. Main thread only, as is the result. */
const struct config *proxy_config(const struct proxy *proxy);

/* Every request that starts from now on uses `generation`. The proxy takes the caller's reference,
 * and the caller releases the previous generation. Main thread only. */
void proxy_set_generation(struct proxy *proxy, struct generation *generation);

/* Opens the access log that `config` names, or opens it again. Otherwise says why in `errors`. */
bool proxy_open_access_log(struct proxy *proxy, const struct config *config, struct buffer *errors);

/* The CPU time of all workers. Main thread only. */
int64_t proxy_cpu_microseconds(const struct proxy *proxy);

struct proxy_worker {
    struct proxy *proxy;
    struct loop *loop;
    size_t index;
    struct origin_client *origins;
    struct disk_loader *loader; /* NULL with no disk tier */
    struct hot_cache *hot_cache;
    struct generation_ref *generation_ref;
    struct signer signer;
    LIST_HEAD(, fetch) fetches;
};

/* The proxy must have a generation. */
bool proxy_worker_init(struct proxy_worker *worker, struct proxy *proxy, struct loop *loop,
                       size_t index);

/* After fetch_cancel_all. Every worker's loop must have stopped, and still exist. */
void proxy_worker_finish(struct proxy_worker *worker);

/* The worker's reference to the generation in force. Retain it to keep it beyond this turn. */
struct generation_ref *proxy_worker_generation_ref(struct proxy_worker *worker);

static inline const struct quotas *proxy_worker_quotas(struct proxy_worker *worker)
{
    return &proxy_worker_generation_ref(worker)->generation->quotas;
}
