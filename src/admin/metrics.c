/* The statistics in Prometheus's text format. Names of sites and nodes have no character that a
 * label would need escaped. */
#include <inttypes.h>
#include <stdlib.h>

#include "admin/private.h"
#include "admin/stats.h"
#include "base/duration.h"
#include "cluster/state/cluster_state.h"

struct page {
    struct buffer text;
    const struct config *config;
    struct stats *sites; /* by index */
    char family[96];     /* the metric being written */
};

PRINTF_LIKE(4)
static void begin_family(struct page *page, const char *type, const char *help, const char *format,
                         ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(page->family, sizeof page->family, format, arguments);
    va_end(arguments);
    buffer_printf(&page->text, "# HELP %s %s.\n# TYPE %s %s\n", page->family, help, page->family,
                  type);
}

/* Up to the value. `label` is NULL, or has the value `choice`. */
static void begin_sample(struct page *page, const char *suffix, size_t site, const char *label,
                         const char *choice)
{
    buffer_printf(&page->text, "%s%s{site=\"%s\"", page->family, suffix,
                  page->config->sites[site].name);
    if (label)
        buffer_printf(&page->text, ",%s=\"%s\"", label, choice);
    buffer_append(&page->text, SPAN("} "));
}

static void write_sample(struct page *page, const char *suffix, size_t site, const char *label,
                         const char *choice, uint64_t value)
{
    begin_sample(page, suffix, site, label, choice);
    buffer_printf(&page->text, "%" PRIu64 "\n", value);
}

static void write_gauge(struct page *page, const char *name, const char *help, uint64_t value)
{
    begin_family(page, "gauge", help, "larder_%s", name);
    buffer_printf(&page->text, "%s %" PRIu64 "\n", page->family, value);
}

static void write_node(struct page *page, const struct admin *admin)
{
    struct store_stats store = store_stats(admin->node.proxy->store);
    begin_family(page, "gauge", "The node's name and version", "larder_info");
    buffer_printf(&page->text, "larder_info{node=\"%s\",version=\"" PACKAGE_VERSION "\"} 1\n",
                  admin->node.proxy->node);
    write_gauge(page, "start_time_seconds", "When the server started, in Unix time",
                (uint64_t)(admin->started / SECOND));
    write_gauge(page, "connections", "Clients connected", admin->node.connection_totals->admitted);
    write_gauge(page, "sites", "Sites served", page->config->site_count);
    write_gauge(page, "ram_bytes", "RAM that the cache has in use", store.ram_bytes);
    write_gauge(page, "ram_limit_bytes", "RAM that the cache may use", page->config->cache.ram);
    write_gauge(page, "disk_bytes", "Disk space that the cache has in use", store.disk.bytes);
    write_gauge(page, "disk_limit_bytes", "Disk space that the cache may use", store.disk.limit);
    write_gauge(page, "disk_pending_writes", "Changes that are not yet on disk",
                store.disk.pending);
    begin_family(page, "counter", "Failed commits and discarded files", "larder_disk_errors_total");
    buffer_printf(&page->text, "%s %" PRIu64 "\n", page->family, store.disk.errors);
}

static void write_load(struct page *page, const struct admin *admin)
{
    const struct proxy *proxy = admin->node.proxy;
    struct quotas quotas = proxy->generation->quotas;
    write_gauge(page, "connections_limit", "Clients that may be connected", quotas.connections);
    write_gauge(page, "fetches", "Fetches under way", proxy->fetches);
    write_gauge(page, "fetches_limit", "Fetches that may be under way", quotas.fetches);
    write_gauge(page, "client_memory_bytes", "Memory that clients hold",
                client_memory_used(&proxy->client_memory));
    write_gauge(page, "client_memory_limit_bytes", "Memory that clients may hold",
                quotas.client_memory);
    write_gauge(page, "client_buffer_bytes", "Memory that request and response buffers hold",
                proxy->client_memory.buffers);
    write_gauge(page, "client_buffer_limit_bytes",
                "Memory that request and response buffers may hold", quotas.buffers);
    begin_family(page, "counter", "Clients and requests turned away at a limit",
                 "larder_overloads_total");
    for (enum overload kind = 0; kind < OVERLOAD_COUNT; kind++)
        buffer_printf(&page->text, "%s{reason=\"%s\"} %" PRIu64 "\n", page->family,
                      overload_names[kind], proxy->overloads.counts[kind]);
}

static void write_cluster(struct page *page, const struct cluster *cluster)
{
    begin_family(page, "gauge", "Whether this node hears from another", "larder_cluster_node_up");
    for (size_t i = 0; i < cluster->peer_count; i++)
        buffer_printf(&page->text, "%s{peer=\"%s\"} %d\n", page->family, cluster->peers[i].name,
                      cluster->peers[i].health->state == PEER_UP);
    write_gauge(page, "cluster_sure", "Whether this node has proof of having missed no purge",
                purge_bus_is_up_to_date(&cluster->proxy->purge_bus));
    write_gauge(page, "cluster_table_version", "The version of the table that is in force",
                (uint64_t)state_version_of(cluster->config_manager->overrides).number);
    write_gauge(page, "cluster_table_reachable", "Whether the table's store is within reach",
                cluster_state_is_reachable(cluster->state));
}

static void write_plain_families(struct page *page)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        const struct metric_description *counter = &counter_descriptions[i];
        begin_family(page, "counter", counter->help, "larder_site_%s_total", counter->name);
        for (size_t site = 0; site < page->config->site_count; site++)
            write_sample(page, "", site, NULL, NULL, page->sites[site].counts.of[i]);
    }
    for (const struct store_stat *entry = store_stat_table;
         entry < store_stat_table + store_stat_count; entry++) {
        begin_family(page, entry->only_grows ? "counter" : "gauge", entry->help, "larder_site_%s",
                     entry->metric);
        for (size_t site = 0; site < page->config->site_count; site++)
            write_sample(page, "", site, NULL, NULL, store_stat_value(entry, &page->sites[site]));
    }
}

static void write_labelled_families(struct page *page)
{
    static const char *const classes[STATUS_CLASS_COUNT] = {"other", "1xx", "2xx",
                                                            "3xx",   "4xx", "5xx"};
    size_t site_count = page->config->site_count;
    begin_family(page, "counter", "Responses by status", "larder_site_responses_total");
    for (size_t site = 0; site < site_count; site++) {
        for (size_t i = 0; i < STATUS_CLASS_COUNT; i++)
            write_sample(page, "", site, "status", classes[i],
                         page->sites[site].counts.status_classes[i]);
    }
    begin_family(page, "counter", "Misses by their cause", "larder_site_miss_kinds_total");
    for (size_t site = 0; site < site_count; site++) {
        for (size_t i = 0; i < MISS_KIND_COUNT; i++)
            write_sample(page, "", site, "kind", miss_kind_names[i],
                         page->sites[site].counts.miss_kinds[i]);
    }
    /* Most reasons never arise, and a series for each would be a burden with many sites. */
    begin_family(page, "counter", "Responses not stored, by reason",
                 "larder_site_not_stored_total");
    for (size_t site = 0; site < site_count; site++) {
        const struct counts *counts = &page->sites[site].counts;
        for (enum refusal refusal = REFUSAL_NONE + 1; refusal < REFUSAL_COUNT; refusal++) {
            if (counts->refusals[refusal] > 0)
                write_sample(page, "", site, "reason", refusal_name(refusal),
                             counts->refusals[refusal]);
        }
    }
}

static void write_histogram(struct page *page, size_t site, const struct latencies *latencies)
{
    uint64_t count = 0;
    for (size_t i = 0; i <= LATENCY_BOUND_COUNT; i++) {
        char bound[32] = "+Inf";
        if (i < LATENCY_BOUND_COUNT)
            snprintf(bound, sizeof bound, "%g", (double)latency_bounds[i] / 1e6);
        count += latencies->buckets[i];
        write_sample(page, "_bucket", site, "le", bound, count);
    }
    begin_sample(page, "_sum", site, NULL, NULL);
    buffer_printf(&page->text, "%.6f\n", (double)latencies->microseconds / 1e6);
    write_sample(page, "_count", site, NULL, NULL, count);
}

static void write_histograms(struct page *page)
{
    for (size_t i = 0; i < HISTOGRAM_COUNT; i++) {
        const struct metric_description *histogram = &histogram_descriptions[i];
        begin_family(page, "histogram", histogram->help, "larder_site_%s_duration_seconds",
                     histogram->name);
        for (size_t site = 0; site < page->config->site_count; site++)
            write_histogram(page, site, &page->sites[site].counts.latencies[i]);
    }
}

/* The addresses of origins and parents. */

static const struct {
    const char *name;
    const char *type;
    const char *help;
} endpoint_metrics[] = {
    {"up", "gauge", "Whether an address of an origin or a parent is in use"},
    {"waiting", "gauge", "Requests that it has yet to answer"},
    {"requests_total", "counter", "Requests that tried it"},
    {"failures_total", "counter", "Requests that it failed"},
};

/* `metric` is an index in the table above. */
static uint64_t endpoint_value(const struct endpoint *endpoint, size_t metric)
{
    uint64_t values[] = {!endpoint->down, endpoint->waiting, endpoint->requests,
                         endpoint->failures};
    _Static_assert(COUNT_OF(values) == COUNT_OF(endpoint_metrics), "a value for each metric");
    return values[metric];
}

struct series {
    struct page *page;
    size_t metric;
    const char *site;
    const char *role;
};

/* For a socket's path, which may hold any byte. */
static void append_label(struct buffer *out, const char *name, struct span value)
{
    struct buffer plain = {0};
    buffer_append_escaped(&plain, value);
    buffer_printf(out, ",%s=\"", name);
    for (size_t i = 0; i < plain.length; i++) {
        if (plain.data[i] == '\\')
            buffer_append_char(out, '\\');
        buffer_append_char(out, plain.data[i]);
    }
    buffer_append_char(out, '"');
    out->failed |= plain.failed;
    buffer_free(&plain);
}

static void append_sample(void *context, const char *url, struct endpoint *endpoint,
                          const char *problem UNUSED)
{
    const struct series *series = context;
    struct buffer *out = &series->page->text;
    char storage[128];
    struct buffer address = BUFFER_IN(storage);
    if (endpoint)
        address_format(&endpoint->address, &address);
    buffer_printf(out, "%s{site=\"%s\",role=\"%s\"", series->page->family, series->site,
                  series->role);
    append_label(out, "url", span_of(url));
    append_label(out, "address", buffer_span(&address));
    buffer_printf(out, "} %" PRIu64 "\n", endpoint ? endpoint_value(endpoint, series->metric) : 0);
    buffer_free(&address);
}

static void write_endpoints(struct page *page, const struct site_pools *pools)
{
    for (size_t i = 0; i < COUNT_OF(endpoint_metrics); i++) {
        begin_family(page, endpoint_metrics[i].type, endpoint_metrics[i].help, "larder_endpoint_%s",
                     endpoint_metrics[i].name);
        for (size_t site = 0; site < page->config->site_count; site++) {
            struct series series = {page, i, page->config->sites[site].name, "origin"};
            pool_each(pools[site].origins, append_sample, &series);
            series.role = "parent";
            if (pools[site].parents)
                pool_each(pools[site].parents, append_sample, &series);
        }
    }
}

void get_metrics(struct call *call)
{
    const struct config *config = admin_config(call->admin);
    struct page page = {.config = config,
                        .sites = calloc(config->site_count + 1, sizeof *page.sites)};
    if (page.sites) {
        for (size_t i = 0; i < config->site_count; i++)
            stats_add_site(&page.sites[i], admin_tenant(call->admin, &config->sites[i]));
        write_node(&page, call->admin);
        write_load(&page, call->admin);
        if (call->admin->node.cluster)
            write_cluster(&page, call->admin->node.cluster);
        write_plain_families(&page);
        write_labelled_families(&page);
        write_histograms(&page);
        write_endpoints(&page, call->admin->node.proxy->generation->site_pools);
    }
    page.text.failed |= !page.sites;
    call_answer_text(call, 200, "text/plain; version=0.0.4; charset=utf-8", &page.text);
    free(page.sites);
}
