/* The routes about the node as a whole. */
#include "admin/private.h"
#include "admin/stats.h"
#include "base/clock.h"
#include "cluster/advice/advisor.h"
#include "cluster/state/cluster_state.h"
#include "site/config_json.h"

static const char *state_of(const struct admin *admin)
{
    return admin->draining ? "draining" : "up";
}

void get_health(struct call *call)
{
    call_answer(call, 200, json_pack("{s:s}", "status", "ok"));
}

void get_status(struct call *call)
{
    const struct admin *admin = call->admin;
    struct proxy *proxy = admin->node.proxy;
    struct stats stats = {0};
    stats_add_node(&stats, proxy);
    json_t *status = json_pack("{s:s, s:s, s:s}", "node", proxy->node, "version", PACKAGE_VERSION,
                               "state", state_of(admin));
    json_put(&status, "sure", json_boolean(purge_bus_is_up_to_date(&proxy->purge_bus)));
    json_put(&status, "started", json_instant(admin->started));
    json_put(&status, "uptime", json_integer((clock_steady() - admin->started_steady) / SECOND));
    json_put(&status, "listen", json_incref(admin->client_addresses));
    json_put(&status, "admin", json_incref(admin->admin_addresses));
    json_put(&status, "workers", json_count(proxy->worker_count));
    json_put(&status, "connections", json_count(admin->node.connection_totals->admitted));
    json_put(&status, "sites", json_count(admin_config(admin)->site_count));
    json_put(&status, "stats", stats_describe(&stats));
    call_answer(call, 200, status);
}

static json_t *list_sites_of(const struct config *config, size_t node)
{
    json_t *sites = json_array();
    for (size_t i = 0; i < config->site_count; i++) {
        if (node_set_has(config->sites[i].placement.serving, node))
            json_push(&sites, json_string(config->sites[i].name));
    }
    return sites;
}

json_t *describe_state_and_load(const struct admin *admin)
{
    struct stats stats = {0};
    stats_add_node(&stats, admin->node.proxy);
    const struct config *config = admin_config(admin);
    size_t served = 0;
    for (size_t i = 0; i < config->site_count; i++)
        served += site_is_served_here(config, &config->sites[i]);
    json_t *load = json_object();
    json_put(&load, "sites", json_count(served));
    json_put(&load, "connections", json_count(admin->node.connection_totals->admitted));
    json_put(&load, "requests", json_count(stats.counts.of[COUNTER_REQUESTS]));
    json_put(&load, "ram_bytes", json_count(stats.store.ram_bytes));
    json_put(&load, "ram_limit", json_count(stats.store.ram_limit));
    return json_pack("{s:s, s:o}", "state", state_of(admin), "load", load);
}

static json_t *describe_lone_node(const struct admin *admin)
{
    json_t *node = json_pack("{s:s}", "name", admin->node.proxy->node);
    json_merge(&node, describe_state_and_load(admin));
    json_put(&node, "address", json_incref(json_array_get(admin->client_addresses, 0)));
    json_put(&node, "admin", json_incref(json_array_get(admin->admin_addresses, 0)));
    json_put(&node, "sites", list_sites_of(admin_config(admin), 0));
    return node;
}

static json_t *describe_address(const char *url)
{
    struct span address = span_of(url);
    span_skip(&address, SPAN("http://"));
    return json_text(address);
}

/* What a node has reported of itself counts only while it is up. */
static json_t *describe_peer(struct peer *peer)
{
    static const char *const leases[] = {[ETCD_LEASE_HELD] = "held", [ETCD_LEASE_LOST] = "lost"};
    const struct config *config = cluster_config(peer->cluster);
    bool is_self = peer == peer->cluster->self;
    json_t *report = is_self ? heartbeat_report(peer, NULL) : json_incref(peer->report);
    json_t *condition = json_object_get(report, "condition");
    json_t *state_report = json_object_get(report, "table");
    enum peer_state state = peer->health->state;
    json_t *node =
        json_pack("{s:s, s:s, s:n}", "name", peer->name, "state", peer_state_name(state), "load");
    if (state == PEER_UP && condition)
        json_merge(&node, json_incref(condition));
    json_put(&node, "address", describe_address(config->cluster.nodes[peer->index].address));
    json_put(&node, "admin", describe_address(config->cluster.nodes[peer->index].admin));
    json_put(&node, "sites", list_sites_of(config, peer->index));
    json_put(&node, "heard", json_instant(is_self ? clock_wall() : peer->last_answer));
    json_t *error = peer->error[0] ? json_text(span_of(peer->error))
                                   : json_incref(json_object_get(state_report, "error"));
    json_merge(&node, json_pack("{s:O?, s:s?, s:o?}", "table_version",
                                json_object_get(state_report, "in_force"), "lease",
                                leases[peer->etcd_lease], "error", error));
    json_decref(report);
    return node;
}

void get_nodes(struct call *call)
{
    struct cluster *cluster = call->admin->node.cluster;
    if (!cluster) {
        call_answer(call, 200, json_pack("{s:[o]}", "nodes", describe_lone_node(call->admin)));
        return;
    }
    json_t *nodes = json_array();
    for (size_t i = 0; i < cluster->peer_count; i++)
        json_push(&nodes, describe_peer(&cluster->peers[i]));
    call_answer(
        call, 200,
        json_pack("{s:o, s:o}", "nodes", nodes, "table", cluster_state_describe(cluster->state)));
}

static json_t *describe_node_settings(const struct admin *admin)
{
    const struct config_manager *manager = admin->node.config_manager;
    json_t *config = json_pack("{s:o}", "file", json_text(span_of(manager->path)));
    json_merge(&config, config_to_json(&manager->layers, admin_config(admin)));
    return config;
}

static json_t *describe_site_settings(const struct admin *admin, const struct site *site)
{
    return site_to_json(&admin->node.config_manager->layers, site);
}

void get_config(struct call *call)
{
    site_listing_answer(call, describe_node_settings, describe_site_settings);
}

static void finish_reload(struct call *call)
{
    const struct config_manager *manager = call->admin->node.config_manager;
    json_t *answer = json_pack("{s:o, s:o, s:b}", "file", json_text(span_of(manager->path)),
                               "sites", json_count(admin_config(call->admin)->site_count),
                               "overrides_replaced", manager->overrides_replaced);
    json_merge(&answer, review_describe(&manager->review, NULL));
    call_answer(call, 200, answer);
}

/* Returns whether the call goes on. */
static bool read_set_aside(struct call *call, struct buffer *names)
{
    json_t *list = call_member(call, "set_aside");
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *name = json_string_value(json_array_get(list, i));
        if (!name) {
            call_refuse(call, 422, "set_aside", "must list the names of sites");
            return false;
        }
        buffer_printf(names, "%s,", name);
    }
    return true;
}

void post_reload(struct call *call)
{
    static const struct body_member members[] = {{"set_aside", JSON_ARRAY}, {NULL, JSON_NULL}};
    struct buffer names = {0};
    if (call_check_members(call, members) && read_set_aside(call, &names)) {
        struct config_errors errors = {0};
        enum change_result result =
            config_manager_reload(call->admin->node.config_manager, buffer_span(&names), &errors);
        if (result == CHANGE_DONE)
            call_after_resize(call, finish_reload);
        else
            refuse_change(call, result, &errors);
        errors_free(&errors);
    }
    buffer_free(&names);
}

static void answer_with_advice(void *call, json_t *advice)
{
    call_answer(call, 200, json_incref(advice));
}

void get_advice(struct call *call)
{
    if (!advisor_ask(call->admin->node.advisor, answer_with_advice, call))
        call_refuse_for_memory(call);
}
