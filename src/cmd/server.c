#include "cmd/server.h"

#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "admin/admin.h"
#include "base/clock.h"
#include "base/log.h"
#include "front/tls.h"
#include "front/worker.h"

#define DRAIN_CHECK_INTERVAL (SECOND / 100)

static const int handled_signals[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1};

struct server {
    struct control *control;
    struct loop *loop;
    struct event *signals[COUNT_OF(handled_signals)];
    struct proxy *proxy;
    SSL_CTX *tls;
    struct listener *listeners;
    size_t listener_count;
    struct worker **workers;
    size_t worker_count;
    struct census census;
    struct visitor *visitor;
    struct cluster *cluster; /* NULL without [node] sections */
    struct admin *admin;     /* NULL without an [admin] section */
    int64_t drain_deadline;  /* 0 until draining begins */
    struct timer drain_check;
};

static void reload(struct server *server)
{
    struct faults faults = {0};
    control_reload(server->control, SPAN(""), &faults);
    faults_free(&faults);
}

static void reopen_log(struct server *server)
{
    struct buffer errors = {0};
    if (proxy_reopen_log(server->proxy, &errors))
        log_line("reopened the access log");
    log_lines(&errors);
}

static void check_drain(struct timer *timer)
{
    struct server *server = CONTAINER_OF(timer, struct server, drain_check);
    if (server->census.draining == 0) {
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
    if (server->drain_deadline != 0) {
        loop_stop(server->loop);
        return;
    }
    log_line("draining");
    if (server->admin)
        admin_note_draining(server->admin);
    server->drain_deadline = clock_steady() + proxy_config(server->proxy)->server.drain_timeout;
    server->census.draining = server->worker_count;
    for (size_t i = 0; i < server->worker_count; i++)
        worker_drain(server->workers[i]);
    /* Now, since a successor may have bound the same socket file by the time this one exits. */
    for (size_t i = 0; i < server->listener_count; i++)
        listener_close(&server->listeners[i]);
    timer_set(&server->drain_check, 0);
}

static void on_signal(evutil_socket_t number, short what UNUSED, void *server)
{
    if (number == SIGHUP)
        reload(server);
    else if (number == SIGUSR1)
        reopen_log(server);
    else
        drain(server);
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

static bool listen_on(struct server *server, const struct address_list *addresses, SSL_CTX *tls,
                      size_t worker_count, struct buffer *errors)
{
    bool opened = true;
    for (size_t i = 0; opened && i < addresses->count; i++)
        opened = listener_open(&server->listeners[server->listener_count++], &addresses->items[i],
                               tls, worker_count, errors);
    return opened;
}

static bool open_listeners(struct server *server, size_t worker_count, struct buffer *errors)
{
    const struct server_settings *settings = &proxy_config(server->proxy)->server;
    if (settings->listen_tls.count > 0 && !(server->tls = tls_server_create()))
        return false;
    server->listeners =
        calloc(settings->listen.count + settings->listen_tls.count, sizeof *server->listeners);
    return server->listeners && listen_on(server, &settings->listen, NULL, worker_count, errors) &&
           listen_on(server, &settings->listen_tls, server->tls, worker_count, errors);
}

static bool start_workers(struct server *server, size_t count)
{
    server->workers = calloc(count, sizeof(struct worker *));
    for (size_t i = 0; server->workers && i < count; i++) {
        server->workers[i] = worker_create(server->proxy, &server->census, i, server->listeners,
                                           server->listener_count);
        if (!server->workers[i])
            return false;
        server->worker_count++;
        if (!visitor_add_worker(server->visitor, &server->workers[i]->proxy) ||
            !worker_start(server->workers[i]))
            return false;
    }
    return server->workers != NULL;
}

static bool start_admin(struct server *server, struct buffer *errors)
{
    if (!proxy_config(server->proxy)->admin.enabled)
        return true;
    if (proxy_config(server->proxy)->cluster.node_count > 0 &&
        !(server->cluster = cluster_create(server->loop, server->control)))
        return false;
    struct node node = {
        .loop = server->loop,
        .proxy = server->proxy,
        .control = server->control,
        .cluster = server->cluster,
        .visitor = server->visitor,
        .census = &server->census,
        .listeners = server->listeners,
        .listener_count = server->listener_count,
    };
    server->admin = admin_create(&node, errors);
    return server->admin != NULL;
}

static bool start(struct server *server, struct config *config, struct buffer *errors)
{
    size_t worker_count = config->server.workers > 0 ? config->server.workers : usable_cores();
    server->proxy = proxy_create(config, worker_count, errors);
    if (!server->proxy) {
        config_free(config);
        return false;
    }
    server->loop = loop_create();
    server->visitor = visitor_create(server->loop);
    if (!control_start(server->control, server->proxy, config, errors) || !server->loop ||
        !server->visitor)
        return false;
    timer_init(&server->drain_check, server->loop, check_drain);
    return watch_signals(server) && open_listeners(server, worker_count, errors) &&
           start_admin(server, errors) && start_workers(server, worker_count);
}

static void announce(const struct server *server)
{
    for (size_t i = 0; i < server->listener_count; i++) {
        struct buffer line = {0};
        buffer_printf(&line, "listening %son ", server->listeners[i].tls ? "for TLS " : "");
        address_format(&server->listeners[i].address, &line);
        log_lines(&line);
    }
    if (server->admin)
        admin_announce(server->admin);
    log_line("ready");
}

static void stop(struct server *server)
{
    for (size_t i = 0; i < server->worker_count; i++)
        worker_stop(server->workers[i]);
    admin_destroy(server->admin);
    cluster_destroy(server->cluster);
    visitor_destroy(server->visitor);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_finish(server->workers[i]);
    for (size_t i = 0; i < server->worker_count; i++)
        worker_destroy(server->workers[i]);
    free(server->workers);
    for (size_t i = 0; i < server->listener_count; i++)
        listener_close(&server->listeners[i]);
    free(server->listeners);
    tls_server_destroy(server->tls);
    proxy_destroy(server->proxy);

    /* Freeing a signal's event restores its default action, which must not cut the exit short. */
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    for (size_t i = 0; i < COUNT_OF(server->signals) && server->signals[i]; i++)
        event_free(server->signals[i]);
    timer_destroy(&server->drain_check);
    loop_destroy(server->loop);
}

int server_run(struct control *control, struct config *config)
{
    raise_descriptor_limit();
    if (!origin_library_start()) {
        log_line("cannot start libcurl");
        config_free(config);
        return EXIT_FAILURE;
    }
    log_start_spooling();
    struct server server = {.control = control};
    struct buffer errors = {0};
    bool started = start(&server, config, &errors);
    if (started) {
        announce(&server);
        loop_run(server.loop);
    } else if (errors.length == 0) {
        log_line("cannot start: out of memory, threads or file descriptors");
    }
    log_lines(&errors);
    stop(&server);
    origin_library_stop();
    log_stop_spooling();
    return started ? EXIT_SUCCESS : EXIT_FAILURE;
}
