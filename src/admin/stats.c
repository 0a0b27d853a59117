#include "admin/stats.h"

#define SITE_STAT(member) #member, offsetof(struct site_cache_stats, member)
#define DISK_STAT(member) "disk_" #member, offsetof(struct site_cache_stats, disk.member)

const struct store_stat store_stat_table[] = {
    {SITE_STAT(ram_bytes), false, "ram_bytes", "RAM in use"},
    {SITE_STAT(ram_limit), false, "ram_limit_bytes", "The most RAM that the site may use"},
    {SITE_STAT(ram_objects), false, "ram_objects", "Responses in RAM"},
    {SITE_STAT(ram_evictions), true, "ram_evictions_total", "Responses evicted from RAM"},
    {DISK_STAT(bytes), false, "disk_bytes", "Disk space in use"},
    {DISK_STAT(limit), false, "disk_limit_bytes", "The most disk space that the site may use"},
    {DISK_STAT(objects), false, "disk_objects", "Responses on disk"},
    {DISK_STAT(evictions), true, "disk_evictions_total", "Responses evicted from disk"},
    {DISK_STAT(dropped_writes), true, "disk_dropped_writes_total",
     "Responses not written because the disk could not keep up"},
    {SITE_STAT(purges), true, "purges_total", "Purges"},
};

const size_t store_stat_count = COUNT_OF(store_stat_table);

uint64_t store_stat_value(const struct store_stat *entry, const struct stats *stats)
{
    return *(const uint64_t *)((const char *)&stats->store + entry->offset);
}

void stats_add_site(struct stats *stats, struct tenant *tenant)
{
    counters_sum(tenant->counters, &stats->counts);
    struct stats site = {.store = site_cache_stats(tenant->cache)};
    for (const struct store_stat *entry = store_stat_table;
         entry < store_stat_table + store_stat_count; entry++)
        *(uint64_t *)((char *)&stats->store + entry->offset) += store_stat_value(entry, &site);
}

void stats_add_node(struct stats *stats, struct proxy *proxy)
{
    const struct config *config = proxy_config(proxy);
    for (size_t i = 0; i < config->site_count; i++)
        stats_add_site(stats, proxy->generation->tenants[i]);
    /* These are not sums: sites' limits overlap, and the store uses memory of its own. */
    struct store_stats store = store_stats(proxy->store);
    stats->store.ram_limit = config->cache.ram;
    stats->store.ram_bytes = store.ram_bytes;
    stats->store.disk = store.disk;
}

static json_t *hit_ratio(const struct counts *counts)
{
    uint64_t hits = counts->of[COUNTER_RAM_HITS] + counts->of[COUNTER_DISK_HITS];
    uint64_t requests = counts->of[COUNTER_REQUESTS];
    /* The workers go on counting while the counters are read, so hits may exceed requests. */
    return requests > 0 ? json_real((double)MIN(hits, requests) / (double)requests) : json_null();
}

void stats_put_reasons(json_t **object, const struct counts *counts, uint64_t least_misses)
{
    json_t *kinds = json_object();
    for (size_t i = 0; i < MISS_KIND_COUNT; i++) {
        if (counts->miss_kinds[i] >= least_misses)
            json_put(&kinds, miss_kind_names[i], json_count(counts->miss_kinds[i]));
    }
    json_put(object, "miss_kinds", kinds);

    json_t *reasons = json_object();
    for (enum refusal refusal = REFUSAL_NONE + 1; refusal < REFUSAL_COUNT; refusal++) {
        if (counts->refusals[refusal] > 0)
            json_put(&reasons, refusal_name(refusal), json_count(counts->refusals[refusal]));
    }
    json_put(object, "not_stored", reasons);
}

json_t *stats_describe(const struct stats *stats)
{
    const struct counts *counts = &stats->counts;
    json_t *description = json_object();
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        json_put(&description, counter_descriptions[i].name, json_count(counts->of[i]));
    json_put(&description, "hit_ratio", hit_ratio(counts));
    for (size_t i = 0; i < store_stat_count; i++)
        json_put(&description, store_stat_table[i].name,
                 json_count(store_stat_value(&store_stat_table[i], stats)));
    stats_put_reasons(&description, counts, 0);
    return description;
}
