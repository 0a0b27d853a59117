#include "cluster/advice/advisor.h"

#include <stdlib.h>

#include "base/holdoff.h"
#include "base/offload.h"
#include "cluster/advice/compute_advice.h"
#include "cluster/advice/load_report.h"
#include "cluster/advice/rebalance_history.h"
#include "cluster/move/manager.h"
#include "cluster/peers/broadcast.h"
#include "cluster/peers/peer_router.h"

#define REPORT_ROUTE "advice-report"

/* Advice that took more CPU time than this is reused for REUSE_FACTOR times as long, so that a
 * dashboard which keeps asking about many sites costs only a small part of a core. */
#define COSTLY (SECOND / 2)
#define REUSE_FACTOR 10

struct waiter {
    advice_ready *ready;
    void *context;
    SLIST_ENTRY(waiter) link;
};

struct advisor {
    struct proxy *proxy;
    struct cluster *cluster;
    struct load_meter meter;
    struct peer_route route;
    SLIST_HEAD(waiters, waiter) waiters; /* a round is under way while there are any */
    struct broadcast broadcast;
    json_t *reports[MOST_NODES];
    node_set unreached;
    struct task answer_waiters;
    struct holdoff recompute;
    struct offload_pool thread;
    struct offload offload;

    /* These belong to the other thread while `offload` is pending. */
    json_t *input;
    json_t *computed;
    int64_t cost; /* CPU time */
};

static json_t *describe_share(struct share share)
{
    return share.is_fraction ? json_pack("{s:f}", "share", (double)share.amount / SHARE_WHOLE)
                             : json_pack("{s:o}", "bytes", json_count(share.amount));
}

static json_t *describe_site(const struct advisor *advisor, const struct site *site)
{
    json_t *nodes = advisor->cluster
                        ? nodes_to_json(proxy_config(advisor->proxy), site->placement.serving)
                        : json_pack("[s]", advisor->proxy->node);
    bool pinned =
        site->pinned || (advisor->cluster && rebalance_history_pins(advisor->cluster, site->name));
    return json_pack("{s:s, s:o, s:b, s:b, s:b, s:o, s:o, s:o}", "name", site->name, "nodes", nodes,
                     "static", site->partition == PARTITION_STATIC, "exclusive",
                     site->partition == PARTITION_EXCLUSIVE, "pinned", pinned, "ram",
                     describe_share(site->ram), "ram_min", describe_share(site->ram_min), "ram_max",
                     describe_share(site->ram_max));
}

static const char *obstacle_to_moves(const struct advisor *advisor)
{
    if (!advisor->cluster || advisor->cluster->peer_count == 1)
        return "There is no other node to move a site to.";
    if (proxy_config(advisor->proxy)->cluster.rebalance == REBALANCE_OFF)
        return "No move is proposed, since rebalance is off.";
    if (advisor->unreached)
        return "No move is proposed while a node is out of reach.";
    return moves_are_under_way(cluster_state_current(advisor->cluster->state))
               ? "No move is proposed while one is under way."
               : "";
}

/* The result goes to another thread, so it shares no JSON value with anything on this one. */
static json_t *describe_input(struct advisor *advisor)
{
    const struct config *config = proxy_config(advisor->proxy);
    struct cluster *cluster = advisor->cluster;
    node_set drained = cluster ? rebalance_history_drained(cluster) : 0;
    json_t *nodes = json_array();
    for (size_t i = 0; i < MOST_NODES; i++) {
        bool is_last_resort = i == config->cluster.self && advisor->unreached;
        if (advisor->reports[i] && (!node_set_has(drained, i) || is_last_resort))
            json_push(&nodes, json_pack("{s:s, s:O}", "name",
                                        cluster ? cluster->peers[i].name : advisor->proxy->node,
                                        "report", advisor->reports[i]));
        json_decref(advisor->reports[i]);
        advisor->reports[i] = NULL;
    }
    json_t *sites = json_array();
    for (size_t i = 0; i < config->site_count; i++)
        json_push(&sites, describe_site(advisor, &config->sites[i]));
    return json_pack("{s:f, s:s, s:o, s:o}", "least_gain",
                     (double)config->cluster.rebalance_gain / SHARE_WHOLE, "no_moves",
                     obstacle_to_moves(advisor), "nodes", nodes, "sites", sites);
}

static void compute(struct offload *offload)
{
    struct advisor *advisor = CONTAINER_OF(offload, struct advisor, offload);
    int64_t start = clock_read_microseconds(CLOCK_THREAD_CPUTIME_ID);
    advisor->computed = advice_compute(advisor->input);
    advisor->cost = (clock_read_microseconds(CLOCK_THREAD_CPUTIME_ID) - start) / 1000;
}

static void on_computed(struct offload *offload)
{
    struct advisor *advisor = CONTAINER_OF(offload, struct advisor, offload);
    json_decref(advisor->input);
    advisor->input = NULL;
    if (advisor->computed && advisor->cost > COSTLY)
        holdoff_set(&advisor->recompute, REUSE_FACTOR * advisor->cost);
    task_post(&advisor->answer_waiters);
}

static void start_computing(struct advisor *advisor)
{
    json_decref(advisor->computed);
    advisor->computed = NULL;
    advisor->input = describe_input(advisor);
    if (json_array_size(json_object_get(advisor->input, "nodes")) == 0 ||
        !offload_to_pool(&advisor->offload, &advisor->thread))
        on_computed(&advisor->offload);
}

static json_t *describe_advice(const struct advisor *advisor)
{
    static const char *const modes[] = {
        [REBALANCE_OFF] = "off", [REBALANCE_ADVISE] = "advise", [REBALANCE_AUTO] = "auto"};
    const struct config *config = proxy_config(advisor->proxy);
    json_t *advice = json_pack("{s:s, s:f}", "rebalance", modes[config->cluster.rebalance],
                               "window", (double)config->admin.advice_window / SECOND);
    json_merge(&advice, json_incref(advisor->computed));
    json_put(&advice, "unreached", nodes_to_json(config, advisor->unreached));
    json_put(&advice, "history",
             advisor->cluster ? rebalance_history_describe(advisor->cluster) : json_array());
    return advice;
}

static void answer_waiters(struct task *task)
{
    struct advisor *advisor = CONTAINER_OF(task, struct advisor, answer_waiters);
    json_t *advice = describe_advice(advisor);
    struct waiters waiters = advisor->waiters;
    SLIST_INIT(&advisor->waiters);
    for (struct waiter *waiter; (waiter = SLIST_FIRST(&waiters)); free(waiter)) {
        SLIST_REMOVE_HEAD(&waiters, link);
        waiter->ready(waiter->context, advice);
    }
    json_decref(advice);
}

static void take_report(struct broadcast *broadcast, struct peer_reply *reply)
{
    struct advisor *advisor = CONTAINER_OF(broadcast, struct advisor, broadcast);
    if (!reply->error && reply->json) {
        advisor->reports[reply->peer->index] = json_incref(reply->json);
        advisor->unreached &= ~node_bit(reply->peer->index);
    }
}

static void on_gathered(struct broadcast *broadcast)
{
    start_computing(CONTAINER_OF(broadcast, struct advisor, broadcast));
}

static void start_round(struct advisor *advisor)
{
    struct cluster *cluster = advisor->cluster;
    if (holdoff_is_active(&advisor->recompute)) {
        task_post(&advisor->answer_waiters);
        return;
    }
    advisor->reports[proxy_config(advisor->proxy)->cluster.self] =
        load_meter_report(&advisor->meter);
    if (!cluster) {
        start_computing(advisor);
        return;
    }
    advisor->unreached = cluster_others(cluster);
    broadcast_start(&advisor->broadcast, cluster, cluster_others_in(cluster, PEER_UP), REPORT_ROUTE,
                    json_object(), 0);
}

bool advisor_ask(struct advisor *advisor, advice_ready *ready, void *context)
{
    ASSERT_ON_LOOP(advisor->offload.loop);
    struct waiter *waiter = malloc(sizeof *waiter);
    if (!waiter)
        return false;
    *waiter = (struct waiter){.ready = ready, .context = context};
    if (SLIST_EMPTY(&advisor->waiters))
        start_round(advisor);
    SLIST_INSERT_HEAD(&advisor->waiters, waiter, link);
    return true;
}

static void answer_with_report(struct peer_route *route, struct peer_request *request)
{
    peer_answer_json(request, 200,
                     load_meter_report(&CONTAINER_OF(route, struct advisor, route)->meter));
}

struct advisor *advisor_create(struct loop *loop, struct proxy *proxy, struct cluster *cluster)
{
    struct advisor *advisor = malloc(sizeof *advisor);
    if (!advisor)
        return NULL;
    *advisor = (struct advisor){.proxy = proxy,
                                .cluster = cluster,
                                .thread = OFFLOAD_POOL("advisor", 1, false),
                                .offload = {.work = compute, .done = on_computed, .loop = loop},
                                .broadcast = {.each = take_report, .done = on_gathered}};
    load_meter_init(&advisor->meter, loop, proxy);
    task_init(&advisor->answer_waiters, loop, answer_waiters);
    if (cluster)
        peer_route_add(cluster, &advisor->route, REPORT_ROUTE, answer_with_report);
    return advisor;
}

void advisor_destroy(struct advisor *advisor)
{
    if (!advisor)
        return;
    broadcast_cancel(&advisor->broadcast);
    offload_pool_stop(&advisor->thread, NULL);
    offload_cancel(&advisor->offload);
    task_cancel(&advisor->answer_waiters);
    for (struct waiter *waiter; (waiter = SLIST_FIRST(&advisor->waiters)); free(waiter))
        SLIST_REMOVE_HEAD(&advisor->waiters, link);
    for (size_t i = 0; i < MOST_NODES; i++)
        json_decref(advisor->reports[i]);
    json_decref(advisor->input);
    json_decref(advisor->computed);
    load_meter_finish(&advisor->meter);
    free(advisor);
}
