#include "cmd/plan/logs/log_stats.h"

#include <math.h>
#include <stdlib.h>

#include "cmd/plan/cli/command.h"
#include "cmd/plan/logs/simulation.h"
#include "model/zipf.h"

#define UNNAMED_SITE "default"

/* The sizes to simulate are known only at the log's end, and standard input cannot be read twice,
 * so each request is kept. */
struct packed_request {
    uint64_t key;
    uint64_t size : 62;
    uint64_t kind : 2;
};

/* A host stands in for a site's name, so it loses its port and what a name cannot have. */
static struct log_stats_site *find_site(struct log_stats *stats, const char *logged)
{
    char name[LOGGED_SITE_LIMIT];
    size_t length = 0;
    for (; logged[length] && (logged[length] != ':' || logged[0] == '['); length++) {
        bool allowed = value_has_only((struct span){&logged[length], 1}, "._-");
        name[length] = (char)(allowed ? ascii_lower(logged[length]) : '_');
    }
    struct span key = {name, length};
    if (length == 0 || span_equal(key, SPAN("-")))
        key = SPAN(UNNAMED_SITE);
    struct log_stats_site *site = name_table_find(&stats->by_name, key);
    if (site)
        return site;
    site = allocated(memory_pool_allocate(&stats->pool, 1, sizeof *site));
    site->name = allocated(memory_pool_copy(&stats->pool, key));
    buffer_append(&stats->site_list, (struct span){(char *)&site, sizeof(struct log_stats_site *)});
    stats->site_count++;
    name_table_add(&stats->by_name, &stats->pool, span_of(site->name), site);
    return allocated(stats->pool.failed || stats->site_list.failed ? NULL : site);
}

static void note_time(struct log_stats *stats, double time)
{
    if (isnan(time)) {
        stats->untimed++;
        return;
    }
    stats->first_time = stats->has_time ? fmin(stats->first_time, time) : time;
    stats->last_time = stats->has_time ? fmax(stats->last_time, time) : time;
    stats->has_time = true;
}

static void record(struct log_stats_site *site, const struct classified_request *classified)
{
    site->requests++;
    if (classified->kind == REQUEST_UNCACHEABLE)
        return;
    struct packed_request packed = {classified->key, classified->size, classified->kind};
    buffer_append(&site->packed_requests, BYTES_OF(packed));
    allocated(site->packed_requests.failed ? NULL : site);
}

void log_stats_add(const struct logged_request *request, void *context)
{
    struct log_stats *stats = context;
    struct classified_request classified = catalog_add(&stats->catalog, request);
    record(find_site(stats, request->site), &classified);
    record(&stats->whole, &classified);
    note_time(stats, log_time(request));
}

static size_t request_count(const struct log_stats_site *site)
{
    return site->packed_requests.length / sizeof(struct packed_request);
}

static struct classified_request request_at(const struct log_stats_site *site, size_t index)
{
    struct packed_request packed;
    memcpy(&packed, site->packed_requests.data + index * sizeof packed, sizeof packed);
    return (struct classified_request){packed.kind, packed.key, packed.size, packed.size};
}

static int by_falling_count(const void *first, const void *second)
{
    uint64_t a = *(const uint64_t *)first;
    uint64_t b = *(const uint64_t *)second;
    return (a < b) - (a > b);
}

static void count_objects(struct log_stats_site *site, const struct catalog *catalog)
{
    struct key_map requests = {0};
    for (size_t i = 0; i < request_count(site); i++) {
        struct classified_request classified = request_at(site, i);
        struct key_slot *slot = key_map_find(&requests, classified.key);
        (slot ? slot : key_map_add(&requests, classified.key))->number++;
        site->counts.changes += classified.kind == REQUEST_CHANGED;
    }
    uint64_t *counts = allocated(calloc(requests.count + 1, sizeof *counts));
    size_t objects = 0;
    for (size_t i = 0; i < requests.capacity; i++) {
        const struct key_slot *slot = &requests.slots[i];
        if (slot->key == 0)
            continue;
        counts[objects++] = slot->number;
        site->counts.repeated += slot->number > 1;
        site->bytes += (double)key_map_find(&catalog->sizes, slot->key)->number;
    }
    qsort(counts, objects, sizeof *counts, by_falling_count);
    site->counts.requests = (double)request_count(site);
    site->counts.objects = (double)objects;
    site->alpha_fit = zipf_fit(counts, objects);
    free(counts);
    key_map_free(&requests);
}

/* At powers of two, up to the first that holds every object. */
static void simulate_sizes(struct log_stats_site *site)
{
    int largest = (int)fmin(ceil(log2(fmax(site->bytes, 1))), 60);
    for (int power = MAX(largest - LOG_STATS_SIZES + 1, 0); power <= largest; power++) {
        struct simulation simulation = {.policy = EVICT_LFU, .capacity = UINT64_C(1) << power};
        simulation_start(&simulation, 0);
        for (size_t i = 0; i < request_count(site); i++) {
            struct classified_request classified = request_at(site, i);
            simulation_request(&simulation, &classified);
        }
        site->curve[site->curve_count++] = (struct hit_point){
            (double)simulation.capacity, (double)simulation.hits / site->counts.requests};
        simulation_free(&simulation);
    }
}

static void measure_site(struct log_stats_site *site, const struct catalog *catalog,
                         double duration)
{
    count_objects(site, catalog);
    site->counts.duration = duration;
    site->renewal = renewal_estimate(&site->counts);
    if (site->counts.requests > 0)
        simulate_sizes(site);
    buffer_free(&site->packed_requests);
}

static int by_falling_requests(const void *first, const void *second)
{
    const struct log_stats_site *a = *(struct log_stats_site *const *)first;
    const struct log_stats_site *b = *(struct log_stats_site *const *)second;
    return a->requests != b->requests ? (a->requests < b->requests ? 1 : -1)
                                      : strcmp(a->name, b->name);
}

void log_stats_measure(struct log_stats *stats, double duration)
{
    if (duration == 0)
        duration = stats->last_time - stats->first_time;
    stats->sites = (struct log_stats_site **)stats->site_list.data;
    for (size_t i = 0; i < stats->site_count; i++)
        measure_site(stats->sites[i], &stats->catalog, duration);
    qsort(stats->sites, stats->site_count, sizeof(struct log_stats_site *), by_falling_requests);
    if (stats->site_count == 1) {
        buffer_free(&stats->whole.packed_requests);
        stats->whole = *stats->sites[0];
    } else {
        measure_site(&stats->whole, &stats->catalog, duration);
    }
}

void log_stats_free(struct log_stats *stats)
{
    buffer_free(&stats->site_list);
    catalog_free(&stats->catalog);
    memory_pool_free(&stats->pool);
}
