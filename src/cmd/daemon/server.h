/* Creates and owns the parts of a running larderd, and handles its signals. */
#pragma once

#include "admin/admin.h"
#include "cmd/daemon/ports.h"
#include "cmd/daemon/predecessor.h"
#include "cmd/daemon/upgrade.h"

#define HANDLED_SIGNAL_COUNT 5

struct server {
    struct config_manager *config_manager;
    struct inherited_fds *inherited;
    struct loop *loop;
    struct event *signals[HANDLED_SIGNAL_COUNT];
    struct proxy *proxy;
    struct ports ports;
    struct worker **workers;
    size_t worker_count;
    struct connection_totals connection_totals;
    struct warm_client *warm_client;

    /* These exist only with an [admin] section, and only until a successor takes over. */
    bool has_services;
    struct jobs jobs;
    struct advisor *advisor;
    struct admin *admin;
    struct cluster *cluster; /* this and the next two also need [node] sections */
    struct move_manager *move_manager;
    struct rebalancer *rebalancer;

    int64_t drain_deadline; /* 0 until draining begins */
    struct timer drain_check;
    struct upgrade upgrade;
    struct predecessor predecessor;
};

/* Serves until told to stop, and returns the exit status. Takes over `config`, which
 * came from config_manager_load unless `config_manager` is zeroed. */
int server_run(struct config_manager *config_manager, struct config *config,
               struct inherited_fds *inherited);

/* For an upgrade, while the workers are paused: leaves the ports, the admin API and the cluster to
 * the successor, and drains. */
void server_retire(struct server *server);

static inline bool server_is_draining(const struct server *server)
{
    return server->drain_deadline != 0;
}
