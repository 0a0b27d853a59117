#include "cluster/advice/load_report.h"

#include <math.h>
#include <stdlib.h>

#include "base/clock.h"

#define READINGS_IN_A_WINDOW 10

/* Old requests never age out of a sample, so it is cleared this often. */
#define SAMPLE_LIFE (4 * HOUR)

enum load_metric {
    METRIC_SERVED,
    METRIC_CACHEABLE,
    METRIC_RAM_HITS,
    METRIC_DISK_HITS,
    METRIC_OUTDATED,
    METRIC_FETCHES,
    METRIC_ORIGIN_WAIT,
    METRIC_DISK_WAIT,
    METRIC_FORWARDED,
    METRIC_COUNT
};

static const char *const metric_names[METRIC_COUNT] = {
    "rate",    "cacheable",   "ram_hits",  "disk_hits", "outdated",
    "fetches", "origin_wait", "disk_wait", "forwarded",
};

struct site_load {
    double totals[METRIC_COUNT]; /* at the last reading */
    double recent[METRIC_COUNT]; /* decaying sums */
    int64_t sample_begun;
    double before_sample;   /* the count of cacheable requests when the sample began */
    struct profile earlier; /* from the sample before this one */
};

static void read_totals(const struct tenant *tenant, double *totals)
{
    struct counts counts = {0};
    counters_sum(tenant->counters, &counts);
    totals[METRIC_FORWARDED] = (double)counts.of[COUNTER_FORWARDED];
    totals[METRIC_SERVED] = (double)counts.of[COUNTER_REQUESTS] - totals[METRIC_FORWARDED];
    totals[METRIC_RAM_HITS] = (double)counts.of[COUNTER_RAM_HITS];
    totals[METRIC_DISK_HITS] = (double)counts.of[COUNTER_DISK_HITS];
    totals[METRIC_OUTDATED] = (double)counts.miss_kinds[MISS_CONSISTENCY];
    totals[METRIC_CACHEABLE] =
        totals[METRIC_RAM_HITS] + totals[METRIC_DISK_HITS] + totals[METRIC_OUTDATED] +
        (double)(counts.miss_kinds[MISS_COLD] + counts.miss_kinds[MISS_CAPACITY]);
    totals[METRIC_FETCHES] =
        (double)(counts.of[COUNTER_ORIGIN_REQUESTS] + counts.of[COUNTER_PARENT_REQUESTS]);
    totals[METRIC_ORIGIN_WAIT] = (double)counts.latencies[HISTOGRAM_ORIGIN].microseconds / 1e6;
    totals[METRIC_DISK_WAIT] = (double)counts.disk_hit_microseconds / 1e6;
}

static struct profile present_profile(const struct tenant *tenant)
{
    const struct site_load *site = tenant->load;
    return key_sample_profile(&tenant->sample,
                              site->totals[METRIC_CACHEABLE] - site->before_sample);
}

static void read_site(struct tenant *tenant, double decay, int64_t now)
{
    double totals[METRIC_COUNT];
    read_totals(tenant, totals);
    if (!tenant->load && totals[METRIC_SERVED] + totals[METRIC_FORWARDED] > 0 &&
        (tenant->load = calloc(1, sizeof *tenant->load)))
        tenant->load->sample_begun = now;
    struct site_load *site = tenant->load;
    for (size_t i = 0; site && i < METRIC_COUNT; i++) {
        /* Subtract first, or a large total would round an idle site's small sum away. */
        site->recent[i] = site->recent[i] * decay + (totals[i] - site->totals[i]);
        site->totals[i] = totals[i];
    }
    if (site && now - site->sample_begun > SAMPLE_LIFE) {
        site->earlier = present_profile(tenant);
        key_sample_clear(&tenant->sample);
        site->sample_begun = now;
        site->before_sample = totals[METRIC_CACHEABLE];
    }
}

static void take_reading(struct load_meter *meter)
{
    const struct generation *generation = meter->proxy->generation;
    int64_t window = generation->config->admin.advice_window;
    int64_t now = clock_steady_microseconds();
    double seconds = (double)(now - meter->read_at) / 1e6;
    double decay = exp(-seconds * SECOND / (double)window);
    int64_t cpu_total = MAX(proxy_cpu_microseconds(meter->proxy), meter->cpu_total);
    meter->seconds = meter->seconds * decay + seconds;
    meter->cpu_seconds = meter->cpu_seconds * decay + (double)(cpu_total - meter->cpu_total) / 1e6;
    meter->read_at = now;
    meter->cpu_total = cpu_total;
    for (size_t i = 0; i < generation->config->site_count; i++)
        read_site(generation->tenants[i], decay, now / 1000);
    timer_set(&meter->timer, window / READINGS_IN_A_WINDOW);
}

static void on_timer(struct timer *timer)
{
    take_reading(CONTAINER_OF(timer, struct load_meter, timer));
}

void load_meter_init(struct load_meter *meter, struct loop *loop, struct proxy *proxy)
{
    *meter = (struct load_meter){.proxy = proxy, .read_at = clock_steady_microseconds()};
    timer_init(&meter->timer, loop, on_timer);
    timer_set(&meter->timer, proxy_config(proxy)->admin.advice_window / READINGS_IN_A_WINDOW);
}

void load_meter_finish(struct load_meter *meter)
{
    timer_destroy(&meter->timer);
}

/* A site with only a few objects may have none in the sample, but then the store has them all. */
static void profile_from_store(struct profile *profile, const struct tenant *tenant)
{
    struct site_cache_stats stored = site_cache_stats(tenant->cache);
    const double *totals = tenant->load->totals;
    double found = totals[METRIC_RAM_HITS] + totals[METRIC_DISK_HITS] + totals[METRIC_OUTDATED];
    double bytes =
        (double)(stored.ram_objects >= stored.disk.objects ? stored.ram_bytes : stored.disk.bytes);
    profile->objects = (double)MAX(stored.ram_objects, stored.disk.objects);
    profile->object_size = ratio_of(bytes, profile->objects);
    profile->curve[0] = (struct profile_point){bytes, ratio_of(found, totals[METRIC_CACHEABLE])};
    profile->points = profile->objects > 0;
}

static json_t *describe_profile(const struct tenant *tenant)
{
    const struct site_load *site = tenant->load;
    struct profile profile = present_profile(tenant);
    if (profile.requests < site->earlier.requests / 2 &&
        clock_steady() - site->sample_begun < SAMPLE_LIFE / 2)
        profile = site->earlier;
    if (profile.points == 0)
        profile_from_store(&profile, tenant);
    json_t *curve = json_array();
    for (size_t i = 0; i < profile.points; i++)
        json_push(&curve, json_pack("{s:I, s:f}", "bytes", (json_int_t)profile.curve[i].bytes,
                                    "hit_ratio", profile.curve[i].hit_ratio));
    return json_pack("{s:f, s:f, s:f, s:o, s:o}", "requests", profile.requests, "objects",
                     profile.objects, "object_size", profile.object_size, "alpha",
                     json_finite(profile.alpha), "curve", curve);
}

static json_t *describe_metrics(const struct load_meter *meter, const double *recent)
{
    json_t *metrics = json_object();
    for (size_t i = 0; i < METRIC_COUNT; i++)
        json_put(&metrics, metric_names[i], json_finite(ratio_of(recent[i], meter->seconds)));
    return metrics;
}

json_t *load_meter_report(struct load_meter *meter)
{
    take_reading(meter);
    const struct generation *generation = meter->proxy->generation;
    const struct config *config = generation->config;
    double sums[METRIC_COUNT] = {0};
    json_t *sites = json_object();
    for (size_t i = 0; i < config->site_count; i++) {
        const struct tenant *tenant = generation->tenants[i];
        for (size_t metric = 0; tenant->load && metric < METRIC_COUNT; metric++)
            sums[metric] += tenant->load->recent[metric];
        if (!tenant->load || tenant->load->totals[METRIC_SERVED] == 0)
            continue;
        json_t *site = describe_metrics(meter, tenant->load->recent);
        json_put(&site, "requests", json_finite(tenant->load->totals[METRIC_SERVED]));
        json_put(&site, "profile", describe_profile(tenant));
        json_put(&sites, config->sites[i].name, site);
    }
    json_t *report = describe_metrics(meter, sums);
    json_put(&report, "ram", json_count(config->cache.ram));
    json_put(&report, "disk", json_count(config->cache.disk));
    json_put(&report, "cpus", json_count(meter->proxy->worker_count));
    json_put(&report, "disks", json_count(disk_reader_count()));
    json_put(&report, "cpu", json_finite(ratio_of(meter->cpu_seconds, meter->seconds)));
    json_put(&report, "sites", sites);
    return report;
}
