/* larderd's wiring: listeners, workers, the admin server and the signals that steer them. */
#pragma once

#include "admin/admin.h"
#include "cmd/daemon/ports.h"
#include "cmd/daemon/predecessor.h"
#include "cmd/daemon/upgrade.h"

#define HANDLED_SIGNAL_COUNT 5

struct server {
    struct control *control;
    struct inheritance *inheritance;
    struct loop *loop;
    struct event *signals[HANDLED_SIGNAL_COUNT];
    struct proxy *proxy;
    struct ports ports;
    struct worker **workers;
    size_t worker_count;
    struct census census;
    struct visitor *visitor;
    struct cluster *cluster; /* NULL without [node] sections */
    struct admin *admin;     /* NULL without an [admin] section */
    int64_t drain_deadline;  /* 0 until draining begins */
    struct timer drain_check;
    struct upgrade upgrade;
    struct predecessor predecessor;
};

/* Serves until told to stop, and returns the exit status. Takes over `config`, which
 * came from control_load unless `control` is zeroed. */
int server_run(struct control *control, struct config *config, struct inheritance *inheritance);

/* For an upgrade, while the workers stand still: leaves the ports, the admin API and the cluster to
 * the successor, and drains. */
void server_retire(struct server *server);

static inline bool server_is_draining(const struct server *server)
{
    return server->drain_deadline != 0;
}
