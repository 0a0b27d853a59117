#include "cmd/daemon/server.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "base/heap.h"
#include "base/log.h"
#include "cluster/advice/rebalancer.h"
#include "cluster/cluster.h"
#include "cluster/move/manager.h"
#include "cluster/state/cluster_state.h"
#include "cmd/daemon/notify.h"
#include "cmd/daemon/privileges.h"
#include "proxy/compression/compressor.h"
#include "store/store.h"

#define DRAIN_CHECK_INTERVAL (SECOND / 100)

static const int handled_signals[HANDLED_SIGNAL_COUNT] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1,
                                                          SIGUSR2};

static bool is_retired(const struct server *server)
{
    return server->upgrade.stage == UPGRADE_DONE;
}

static void reload(struct server *server)
{
    if (is_retired(server)) {
        log_line("reload failed: process %ld has taken over", (long)server->upgrade.successor);
        return;
    }
    bool notifies = !server_is_draining(server);
    if (notifies)
        notify_reloading("Reloading");
    struct config_errors errors = {0};
    bool done = config_manager_reload(server->config_manager, SPAN(""), &errors) == CHANGE_DONE;
    errors_free(&errors);
    if (notifies)
        notify_ready(done ? "Serving" : "Serving; the last reload failed");
}

static void reopen_log(struct server *server)
{
    struct buffer error_text = {0};
    if (proxy_open_access_log(server->proxy, proxy_config(server->proxy), &error_text))
        log_line("reopened the access log");
    log_lines(&error_text);
}

static void check_drain(struct timer *timer)
{
    struct server *server = CONTAINER_OF(timer, struct server, drain_check);
    if (server->connection_totals.draining == 0 && !predecessor_is_draining(&server->predecessor)) {
        loop_stop(server->loop);
    } else if (clock_steady() >= server->drain_deadline) {
        log_line("drain_timeout is up: cutting off the remaining clients");
        loop_stop(server->loop);
    } else {
        timer_set(timer, DRAIN_CHECK_INTERVAL);
    }
}

static void drain(struct server *server)
{
    ASSERT(!server_is_draining(server));
    log_line("draining");
    server->drain_deadline = clock_steady() + proxy_config(server->proxy)->server.drain_timeout;
    server->connection_totals.draining = server->worker_count;
    for (size_t i = 0; i < server->worker_count; i++)
        worker_drain(server->workers[i], !is_retired(server));
    /* Not left until the exit, as another server may have bound the same socket file by then. */
    ports_close_to_clients(&server->ports);
    timer_set(&server->drain_check, 0);
}

static void terminate(struct server *server)
{
    if (server_is_draining(server)) {
        loop_stop(server->loop);
        return;
    }
    upgrade_cancel(&server->upgrade);
    notify_stopping();
    if (server->admin)
        admin_note_draining(server->admin);
    drain(server);
}

/* The admin server outlasts the first four, which refer to its calls and its budget for warming.
 * The cluster is last, as all the others use it. */
static void stop_services(struct server *server)
{
    if (!server->has_services)
        return;
    server->has_services = false;
    server->config_manager->reloaded = NULL;
    jobs_finish(&server->jobs);
    move_manager_destroy(server->move_manager);
    rebalancer_destroy(server->rebalancer);
    advisor_destroy(server->advisor);
    admin_destroy(server->admin);
    cluster_destroy(server->cluster);
    server->admin = NULL;
}

void server_retire(struct server *server)
{
    stop_services(server);
    ports_leave_to_successor(&server->ports);
    drain(server);
}

static void on_predecessor_gone(struct predecessor *predecessor)
{
    struct server *server = CONTAINER_OF(predecessor, struct server, predecessor);
    if (server->upgrade.stage == UPGRADE_DEFERRED)
        upgrade_begin(&server->upgrade);
}

static void on_signal(evutil_socket_t number, short what UNUSED, void *context)
{
    struct server *server = context;
    if (number == SIGHUP)
        reload(server);
    else if (number == SIGUSR1)
        reopen_log(server);
    else if (number == SIGUSR2)
        upgrade_begin(&server->upgrade);
    else
        terminate(server);
}

static bool watch_signals(struct server *server)
{
    for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
        server->signals[i] =
            evsignal_new(loop_events(server->loop), handled_signals[i], on_signal, server);
        if (!server->signals[i] || event_add(server->signals[i], NULL) != 0)
            return false;
    }
    return signal(SIGPIPE, SIG_IGN) != SIG_ERR;
}

static size_t usable_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (size_t)CPU_COUNT(&cores) : 1;
}

static void raise_descriptor_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static bool start_workers(struct server *server, size_t count)
{
    server->workers = calloc(count, sizeof(struct worker *));
    for (size_t i = 0; server->workers && i < count; i++) {
        server->workers[i] = worker_create(server->proxy, &server->connection_totals, i,
                                           server->ports.listeners, server->ports.client_count);
        if (!server->workers[i])
            return false;
        server->worker_count++;
        if (!worker_start(server->workers[i]))
            return false;
    }
    return server->workers != NULL;
}

static void on_reloaded(void *context)
{
    struct server *server = context;
    admin_note_reload(server->admin);
    if (server->cluster)
        cluster_state_note_reload(server->cluster->state);
}

/* Starts all that runs on the main loop: jobs, the cluster, advice and the admin server. */
static bool start_services(struct server *server, struct buffer *error_text)
{
    const struct config *config = proxy_config(server->proxy);
    if (!config->admin.enabled)
        return true;
    server->has_services = true;
    jobs_init(&server->jobs, server->loop);
    if (config->cluster.node_count > 0 &&
        (!(server->cluster = cluster_create(server->loop, server->config_manager, error_text)) ||
         !(server->move_manager = move_manager_create(server->cluster, &server->jobs))))
        return false;
    server->advisor = advisor_create(server->loop, server->proxy, server->cluster);
    if (server->advisor && server->cluster)
        server->rebalancer =
            rebalancer_create(server->cluster, server->advisor, server->move_manager);
    if (!server->advisor || (server->cluster && !server->rebalancer))
        return false;
    struct node_parts node = {
        .loop = server->loop,
        .proxy = server->proxy,
        .config_manager = server->config_manager,
        .cluster = server->cluster,
        .move_manager = server->move_manager,
        .advisor = server->advisor,
        .jobs = &server->jobs,
        .warm_client = server->warm_client,
        .connection_totals = &server->connection_totals,
        .listeners = server->ports.listeners,
        .listener_count = server->ports.client_count,
        .admin_listeners = server->ports.listeners + server->ports.client_count,
    };
    server->admin = admin_create(&node, error_text);
    server->config_manager->reloaded = on_reloaded;
    server->config_manager->context = server;
    return server->admin != NULL;
}

/* All that may need root comes before the first thread, and before the folder is opened. */
static bool create_proxy(struct server *server, const struct config *config,
                         struct buffer *error_text)
{
    struct inherited_fds *inherited = server->inherited;
    size_t worker_count = config->server.workers > 0 ? config->server.workers : usable_cores();
    if (!ports_open(&server->ports, config, worker_count, inherited, error_text) ||
        !privileges_drop(config, server->config_manager, &server->ports, error_text))
        return false;
    log_start_spooling();
    server->proxy = proxy_create(config, worker_count, inherited->lock, error_text);
    if (!server->proxy)
        return false;
    server->proxy->compressor = compressor_create(server->proxy->inflight, worker_count);
    return server->proxy->compressor &&
           (inherited->upgrade_fd < 0 ||
            store_pin_bodies(server->proxy->store, buffer_span(&inherited->pinned_bodies)));
}

static bool start(struct server *server, struct config *config, struct buffer *error_text)
{
    if (!create_proxy(server, config, error_text)) {
        config_free(config);
        return false;
    }
    server->loop = loop_create();
    server->warm_client = warm_client_create(server->loop, server->proxy);
    if (!config_manager_start(server->config_manager, server->proxy, config, error_text) ||
        !server->loop || !server->warm_client)
        return false;
    timer_init(&server->drain_check, server->loop, check_drain);
    upgrade_init(&server->upgrade, server);
    if (!watch_signals(server) || !start_services(server, error_text) ||
        !config_manager_purge_at_start(server->config_manager))
        return false;
    int upgrade_fd = server->inherited->upgrade_fd;
    return start_workers(server, server->proxy->worker_count) &&
           (upgrade_fd < 0 || predecessor_take_over(&server->predecessor, server->proxy,
                                                    server->loop, upgrade_fd, on_predecessor_gone));
}

static void log_ready(const struct server *server)
{
    for (size_t i = 0; i < server->ports.client_count; i++) {
        const struct listener *listener = &server->ports.listeners[i];
        struct buffer line = {0};
        buffer_printf(&line, "listening %son ", listener->tls ? "for TLS " : "");
        address_format(&listener->address, &line);
        log_lines(&line);
    }
    if (server->admin)
        admin_log_addresses(server->admin);
    log_line("ready");
    if (server->inherited->upgrade_fd < 0)
        notify_ready("Serving");
}

/* False if something has leaked. */
static bool stop(struct server *server)
{
    for (size_t i = 0; i < server->worker_count; i++)
        worker_stop(server->workers[i]);
    upgrade_finish(&server->upgrade);
    predecessor_disconnect(&server->predecessor);
    stop_services(server);
    warm_client_destroy(server->warm_client);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_finish(server->workers[i]);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_destroy(server->workers[i]);
    free(server->workers);
    ports_close(&server->ports);
    if (server->proxy)
        compressor_destroy(server->proxy->compressor);
    bool clean = proxy_destroy(server->proxy);

    /* Freeing a signal's event restores its default action, which must not cut the exit short. */
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (size_t i = 0; i < COUNT_OF(server->signals) && server->signals[i]; i++)
        event_free(server->signals[i]);
    timer_destroy(&server->drain_check);
    loop_destroy(server->loop);
    return clean;
}

int server_run(struct config_manager *config_manager, struct config *config,
               struct inherited_fds *inherited)
{
    raise_descriptor_limit();
    heap_configure();
    if (!origin_library_start()) {
        log_line("cannot start libcurl");
        config_free(config);
        return EXIT_FAILURE;
    }
    struct server server = {.config_manager = config_manager, .inherited = inherited};
    struct buffer error_text = {0};
    bool started = start(&server, config, &error_text);
    if (started) {
        for (size_t i = 0; i < server.worker_count; i++)
            worker_accept(server.workers[i]);
        log_ready(&server);
        loop_run(server.loop);
    } else if (error_text.length == 0) {
        log_line("cannot start: out of memory, threads or file descriptors");
    }
    log_lines(&error_text);
    if (!started && inherited->upgrade_fd >= 0) {
        /* The sockets and the folder are still the old process's, so nothing may be cleaned up. */
        log_stop_spooling();
        _Exit(EXIT_FAILURE);
    }
    bool clean = stop(&server);
    origin_library_stop();
    log_stop_spooling();
    return started && clean ? EXIT_SUCCESS : EXIT_FAILURE;
}
