/* The admin server's state, and what its route handlers share. Private to this folder. */
#pragma once

#include "admin/admin.h"
#include "admin/connection_limits.h"
#include "admin/discovery_file.h"
#include "admin/routes.h"
#include "cluster/move/manager.h"
#include "cluster/peers/heartbeat.h"
#include "proxy/warming/memory_budget.h"

struct admin {
    struct node_parts node;
    struct evhttp *http;
    struct evhttp *https; /* NULL without listen_tls */
    SSL_CTX *tls;
    struct admin_limits limits;
    size_t listeners_served;       /* of node.admin_listeners */
    struct buffer generated_token; /* a string; empty while the file has always had a token */
    struct discovery_file discovery;
    struct warming_budget warming_budget;
    LIST_HEAD(, call) calls;
    struct peer_route forward_route;
    struct heartbeat_hook condition_hook;

    /* As bound, so with the real port in place of 0. */
    json_t *client_addresses;
    json_t *admin_addresses;
    int64_t started;        /* wall clock */
    int64_t started_steady; /* for the uptime */
    bool draining;
    bool upgrading;
    int64_t last_call; /* steady clock */
    struct timer accept_pause;
};

static inline const struct config *admin_config(const struct admin *admin)
{
    return proxy_config(admin->node.proxy);
}

static inline struct tenant *admin_tenant(const struct admin *admin, const struct site *site)
{
    return admin->node.proxy->generation->tenants[site->index];
}

/* The node's token, or NULL if none could be made. */
static inline const char *admin_token(const struct admin *admin)
{
    const char *token = admin_config(admin)->admin.token;
    return token ? token : admin->generated_token.data;
}

/* site_routes.c: 404 for the call's name. */
void refuse_unknown_site(struct call *call);

/* Refuses a call whose change to the configuration did not go through. */
static inline void refuse_change(struct call *call, enum change_result result,
                                 struct config_errors *errors)
{
    static const int statuses[] = {
        [CHANGE_INVALID] = 422, [CHANGE_CONFLICT] = 409, [CHANGE_FAILED] = 500};
    call_refuse_errors(call, statuses[result], errors);
}

/* job_routes.c: 202 with a job that has just been added, or 503 for NULL. */
void answer_with_job(struct call *call, const struct job *job);

/* job_routes.c: 404 for the call's name. */
void refuse_unknown_job(struct call *call);

/* node_routes.c: {"state", "load"} of this node. */
json_t *describe_state_and_load(const struct admin *admin);

/* job_routes.c: the item with this ID in an array of jobs' descriptions, or NULL. */
json_t *find_described_job(json_t *jobs, const char *id);

/* job_routes.c: reads the body's "rate", if it has one. False after refusing the call. */
bool read_rate(struct call *call, const char *unit, double *rate);

/* move_routes.c: answers with the call's ended job, once the cluster state says so too. */
void answer_once_reaped(struct call *call);
