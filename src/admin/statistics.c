#include "admin/statistics.h"

#include "base/json.h"

#define FIGURE(member) #member, offsetof(struct shelf_figures, member)
#define DISK_FIGURE(member) "disk_" #member, offsetof(struct shelf_figures, disk.member)

const struct figure figures[] = {
    {FIGURE(ram_bytes), false, "ram_bytes", "RAM in use"},
    {FIGURE(ram_limit), false, "ram_limit_bytes", "The most RAM that the site may use"},
    {FIGURE(ram_objects), false, "ram_objects", "Responses in RAM"},
    {FIGURE(ram_evictions), true, "ram_evictions_total", "Responses evicted from RAM"},
    {DISK_FIGURE(bytes), false, "disk_bytes", "Disk space in use"},
    {DISK_FIGURE(limit), false, "disk_limit_bytes", "The most disk space that the site may use"},
    {DISK_FIGURE(objects), false, "disk_objects", "Responses on disk"},
    {DISK_FIGURE(evictions), true, "disk_evictions_total", "Responses evicted from disk"},
    {DISK_FIGURE(dropped_writes), true, "disk_dropped_writes_total",
     "Responses not written because the disk could not keep up"},
    {FIGURE(purges), true, "purges_total", "Purges"},
};

const size_t figure_count = COUNT_OF(figures);

uint64_t figure_value(const struct figure *figure, const struct statistics *statistics)
{
    return *(const uint64_t *)((const char *)&statistics->figures + figure->offset);
}

void statistics_add_site(struct statistics *statistics, struct tenant *tenant)
{
    counters_sum(tenant->counters, &statistics->counts);
    struct statistics site = {.figures = shelf_figures(tenant->shelf)};
    for (const struct figure *figure = figures; figure < figures + figure_count; figure++)
        *(uint64_t *)((char *)&statistics->figures + figure->offset) += figure_value(figure, &site);
}

void statistics_add_node(struct statistics *statistics, struct proxy *proxy)
{
    const struct config *config = proxy_config(proxy);
    for (size_t i = 0; i < config->site_count; i++)
        statistics_add_site(statistics, proxy->generation->tenants[i]);
    /* Sites' limits overlap, and the store has records of its own. */
    struct store_figures store = store_figures(proxy->store);
    statistics->figures.ram_limit = config->cache.ram;
    statistics->figures.ram_bytes = store.ram_bytes;
    statistics->figures.disk = store.disk;
}

static json_t *hit_ratio(const struct counts *counts)
{
    uint64_t hits = counts->of[COUNTER_RAM_HITS] + counts->of[COUNTER_DISK_HITS];
    uint64_t requests = counts->of[COUNTER_REQUESTS];
    /* The workers go on counting while the tallies are read one by one. */
    return requests > 0 ? json_real((double)MIN(hits, requests) / (double)requests) : json_null();
}

json_t *statistics_describe(const struct statistics *statistics)
{
    const struct counts *counts = &statistics->counts;
    json_t *stats = json_object();
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        json_put(&stats, counter_descriptions[i].name, json_count(counts->of[i]));
    json_put(&stats, "hit_ratio", hit_ratio(counts));
    for (size_t i = 0; i < figure_count; i++)
        json_put(&stats, figures[i].name, json_count(figure_value(&figures[i], statistics)));

    json_t *kinds = json_object();
    for (size_t i = 0; i < MISS_KIND_COUNT; i++)
        json_put(&kinds, miss_kind_names[i], json_count(counts->miss_kinds[i]));
    json_put(&stats, "miss_kinds", kinds);

    json_t *reasons = json_object();
    for (enum refusal refusal = REFUSAL_NONE + 1; refusal < REFUSAL_COUNT; refusal++) {
        if (counts->refusals[refusal] > 0)
            json_put(&reasons, refusal_name(refusal), json_count(counts->refusals[refusal]));
    }
    json_put(&stats, "not_stored", reasons);
    return stats;
}
