/* GET /v1/overview: the few counters that the dashboard polls, for every site, from every node. */
#include "admin/forwarding.h"
#include "admin/private.h"
#include "admin/stats.h"
#include "base/clock.h"
#include "site/settings.h"

/* Zeros are left out, since most sites of a large cluster are idle on most nodes. */
static void put_count(json_t **object, const char *name, uint64_t count)
{
    if (count > 0)
        json_put(object, name, json_count(count));
}

static json_t *describe_usage(const struct admin *admin, const struct site *site)
{
    struct stats stats = {0};
    stats_add_site(&stats, admin_tenant(admin, site));
    const tally *counts = stats.counts.of;
    json_t *usage = json_object();
    /* Both nodes count a forwarded request. Here it belongs to the one that served it. */
    uint64_t requests = counts[COUNTER_REQUESTS];
    put_count(&usage, "requests", requests - MIN(requests, (uint64_t)counts[COUNTER_FORWARDED]));
    put_count(&usage, "hits", counts[COUNTER_RAM_HITS] + counts[COUNTER_DISK_HITS]);
    put_count(&usage, "origin_requests", counts[COUNTER_ORIGIN_REQUESTS]);
    put_count(&usage, "origin_bytes", counts[COUNTER_ORIGIN_BYTES]);
    put_count(&usage, "ram_bytes", stats.store.ram_bytes);
    if (site_is_served_here(admin_config(admin), site))
        put_count(&usage, "ram_limit", stats.store.ram_limit);
    if (counts[COUNTER_MISSES] > 0)
        stats_put_reasons(&usage, &stats.counts, 1);
    return usage;
}

static json_t *make_report(const struct admin *admin)
{
    const struct config *config = admin_config(admin);
    json_t *sites = json_object();
    for (size_t i = 0; i < config->site_count; i++) {
        json_t *usage = describe_usage(admin, &config->sites[i]);
        if (usage && json_object_size(usage) == 0)
            json_decref(usage);
        else
            json_put(&sites, config->sites[i].name, usage);
    }
    return json_pack("{s:s, s:o, s:f, s:o}", "node", admin->node.proxy->node, "started",
                     json_instant(admin->started), "uptime",
                     (double)(clock_steady() - admin->started_steady) / SECOND, "sites", sites);
}

static json_t *list_sites(const struct config *config)
{
    const struct setting *partition = setting_find(SPAN("partition"), SCOPE_SITE);
    json_t *sites = json_array();
    for (size_t i = 0; i < config->site_count; i++) {
        const struct site *site = &config->sites[i];
        struct buffer mode = {0};
        setting_format(partition, site, &mode);
        json_push(&sites, json_pack("{s:s, s:o, s:o}", "name", site->name, "partition",
                                    json_take_text(&mode), "nodes",
                                    nodes_to_json(config, site->placement.serving)));
    }
    return sites;
}

static void finish_overview(struct call *call)
{
    const struct config *config = admin_config(call->admin);
    json_t *reports = json_pack("[o]", make_report(call->admin));
    const char *node;
    json_t *answer;
    json_object_foreach (call->forwarded_answers, node, answer) {
        if (json_count_in(answer, "status") == 200)
            json_push(&reports, json_incref(json_object_get(answer, "body")));
    }
    json_t *overview =
        json_pack("{s:s, s:s, s:o, s:o}", "node", call->admin->node.proxy->node, "version",
                  PACKAGE_VERSION, "sites", list_sites(config), "reports", reports);
    /* Indented, as other answers are, it would be twice the size. */
    struct buffer text = {0};
    json_append(&text, overview, JSON_COMPACT);
    json_decref(overview);
    call_answer_text(call, 200, JSON_TYPE, &text);
}

void get_overview(struct call *call)
{
    if (call->forwarded)
        call_answer(call, 200, make_report(call->admin));
    else if (call_may_forward(call))
        call_forward(call, cluster_others(call->admin->node.cluster), finish_overview);
    else
        finish_overview(call);
}
