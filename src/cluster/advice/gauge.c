#include "cluster/advice/gauge.h"

#include <stdlib.h>

#include "base/clock.h"
#include "cluster/advice/figures.h"

#define READINGS_IN_A_WINDOW 10

/* A sample cannot forget, so it is begun again this often. */
#define SAMPLE_LIFE (4 * HOUR)

enum flow {
    FLOW_SERVED,
    FLOW_CACHEABLE,
    FLOW_RAM_HITS,
    FLOW_DISK_HITS,
    FLOW_OUTDATED,
    FLOW_FETCHES,
    FLOW_ORIGIN_WAIT,
    FLOW_DISK_WAIT,
    FLOW_FORWARDED,
    FLOW_COUNT
};

static const char *const flow_names[FLOW_COUNT] = {
    "rate",    "cacheable",   "ram_hits",  "disk_hits", "outdated",
    "fetches", "origin_wait", "disk_wait", "forwarded",
};

struct site_gauge {
    double totals[FLOW_COUNT]; /* at the last reading */
    double recent[FLOW_COUNT];
    int64_t sample_begun;
    double before_sample;   /* cacheable requests */
    struct profile earlier; /* from the sample before this one */
};

static void read_totals(const struct tenant *tenant, double *totals)
{
    struct counts counts = {0};
    counters_sum(tenant->counters, &counts);
    totals[FLOW_FORWARDED] = (double)counts.of[COUNTER_FORWARDED];
    totals[FLOW_SERVED] = (double)counts.of[COUNTER_REQUESTS] - totals[FLOW_FORWARDED];
    totals[FLOW_RAM_HITS] = (double)counts.of[COUNTER_RAM_HITS];
    totals[FLOW_DISK_HITS] = (double)counts.of[COUNTER_DISK_HITS];
    totals[FLOW_OUTDATED] = (double)counts.miss_kinds[MISS_CONSISTENCY];
    totals[FLOW_CACHEABLE] =
        totals[FLOW_RAM_HITS] + totals[FLOW_DISK_HITS] + totals[FLOW_OUTDATED] +
        (double)(counts.miss_kinds[MISS_COLD] + counts.miss_kinds[MISS_CAPACITY]);
    totals[FLOW_FETCHES] =
        (double)(counts.of[COUNTER_ORIGIN_REQUESTS] + counts.of[COUNTER_PARENT_REQUESTS]);
    totals[FLOW_ORIGIN_WAIT] = (double)counts.latencies[HISTOGRAM_ORIGIN].microseconds / 1e6;
    totals[FLOW_DISK_WAIT] = (double)counts.disk_hit_microseconds / 1e6;
}

static struct profile present_profile(const struct tenant *tenant)
{
    const struct site_gauge *site = tenant->gauge;
    return sample_profile(&tenant->sample, site->totals[FLOW_CACHEABLE] - site->before_sample);
}

static void read_site(struct tenant *tenant, double decay, int64_t now)
{
    double totals[FLOW_COUNT];
    read_totals(tenant, totals);
    if (!tenant->gauge && totals[FLOW_SERVED] + totals[FLOW_FORWARDED] > 0 &&
        (tenant->gauge = calloc(1, sizeof *tenant->gauge)))
        tenant->gauge->sample_begun = now;
    struct site_gauge *site = tenant->gauge;
    for (size_t i = 0; site && i < FLOW_COUNT; i++) {
        /* The difference first: added to a total, an idle site's mean would be rounded away. */
        site->recent[i] = site->recent[i] * decay + (totals[i] - site->totals[i]);
        site->totals[i] = totals[i];
    }
    if (site && now - site->sample_begun > SAMPLE_LIFE) {
        site->earlier = present_profile(tenant);
        sample_clear(&tenant->sample);
        site->sample_begun = now;
        site->before_sample = totals[FLOW_CACHEABLE];
    }
}

static void take_reading(struct gauge *gauge)
{
    const struct generation *generation = gauge->proxy->generation;
    int64_t window = generation->config->admin.advice_window;
    int64_t now = clock_steady_microseconds();
    double seconds = (double)(now - gauge->read) / 1e6;
    double decay = exp(-seconds * SECOND / (double)window);
    int64_t cpu_total = MAX(proxy_cpu_microseconds(gauge->proxy), gauge->cpu_total);
    gauge->seconds = gauge->seconds * decay + seconds;
    gauge->cpu_seconds = gauge->cpu_seconds * decay + (double)(cpu_total - gauge->cpu_total) / 1e6;
    gauge->read = now;
    gauge->cpu_total = cpu_total;
    for (size_t i = 0; i < generation->config->site_count; i++)
        read_site(generation->tenants[i], decay, now / 1000);
    timer_set(&gauge->timer, window / READINGS_IN_A_WINDOW);
}

static void on_timer(struct timer *timer)
{
    take_reading(CONTAINER_OF(timer, struct gauge, timer));
}

void gauge_init(struct gauge *gauge, struct loop *loop, struct proxy *proxy)
{
    *gauge = (struct gauge){.proxy = proxy, .read = clock_steady_microseconds()};
    timer_init(&gauge->timer, loop, on_timer);
    timer_set(&gauge->timer, proxy_config(proxy)->admin.advice_window / READINGS_IN_A_WINDOW);
}

void gauge_finish(struct gauge *gauge)
{
    timer_destroy(&gauge->timer);
}

/* A site with only a few objects may have none in the sample, but then the store has them all. */
static void profile_from_store(struct profile *profile, const struct tenant *tenant)
{
    struct shelf_figures stored = shelf_figures(tenant->shelf);
    const double *totals = tenant->gauge->totals;
    double found = totals[FLOW_RAM_HITS] + totals[FLOW_DISK_HITS] + totals[FLOW_OUTDATED];
    double bytes =
        (double)(stored.ram_objects >= stored.disk.objects ? stored.ram_bytes : stored.disk.bytes);
    profile->objects = (double)MAX(stored.ram_objects, stored.disk.objects);
    profile->object_size = ratio_of(bytes, profile->objects);
    profile->curve[0] = (struct profile_point){bytes, ratio_of(found, totals[FLOW_CACHEABLE])};
    profile->points = profile->objects > 0;
}

static json_t *describe_profile(const struct tenant *tenant)
{
    const struct site_gauge *site = tenant->gauge;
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
                     json_figure(profile.alpha), "curve", curve);
}

static json_t *describe_flows(const struct gauge *gauge, const double *recent)
{
    json_t *flows = json_object();
    for (size_t i = 0; i < FLOW_COUNT; i++)
        json_put(&flows, flow_names[i], json_figure(ratio_of(recent[i], gauge->seconds)));
    return flows;
}

json_t *gauge_report(struct gauge *gauge)
{
    take_reading(gauge);
    const struct generation *generation = gauge->proxy->generation;
    const struct config *config = generation->config;
    double sums[FLOW_COUNT] = {0};
    json_t *sites = json_object();
    for (size_t i = 0; i < config->site_count; i++) {
        const struct tenant *tenant = generation->tenants[i];
        for (size_t flow = 0; tenant->gauge && flow < FLOW_COUNT; flow++)
            sums[flow] += tenant->gauge->recent[flow];
        if (!tenant->gauge || tenant->gauge->totals[FLOW_SERVED] == 0)
            continue;
        json_t *site = describe_flows(gauge, tenant->gauge->recent);
        json_put(&site, "requests", json_figure(tenant->gauge->totals[FLOW_SERVED]));
        json_put(&site, "profile", describe_profile(tenant));
        json_put(&sites, config->sites[i].name, site);
    }
    json_t *report = describe_flows(gauge, sums);
    json_put(&report, "ram", json_count(config->cache.ram));
    json_put(&report, "disk", json_count(config->cache.disk));
    json_put(&report, "cpus", json_count(gauge->proxy->worker_count));
    json_put(&report, "disks", json_count(disk_reader_count()));
    json_put(&report, "cpu", json_figure(ratio_of(gauge->cpu_seconds, gauge->seconds)));
    json_put(&report, "sites", sites);
    return report;
}
