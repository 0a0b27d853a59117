#include "cmd/plan/logs/census.h"

#include <math.h>
#include <stdlib.h>

#include "cmd/plan/command.h"
#include "cmd/plan/logs/simulation.h"
#include "model/zipf.h"

#define UNNAMED_SITE "default"

/* The sizes to simulate are known only at the log's end, and standard input cannot be read twice,
 * so each request is kept. */
struct packed_sighting {
    uint64_t key;
    uint64_t size : 62;
    uint64_t kind : 2;
};

/* A host stands in for a site's name, so it loses its port and what a name cannot have. */
static struct census_site *find_site(struct census *census, const char *logged)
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
    struct census_site *site = name_table_find(&census->by_name, key);
    if (site)
        return site;
    site = allocated(memory_pool_allocate(&census->pool, 1, sizeof *site));
    site->name = allocated(memory_pool_copy(&census->pool, key));
    site->next = census->latest;
    census->latest = site;
    census->site_count++;
    name_table_add(&census->by_name, &census->pool, span_of(site->name), site);
    return allocated(census->pool.failed ? NULL : site);
}

static void note_time(struct census *census, double time)
{
    if (isnan(time)) {
        census->untimed++;
        return;
    }
    census->first_time = census->has_time ? fmin(census->first_time, time) : time;
    census->last_time = census->has_time ? fmax(census->last_time, time) : time;
    census->has_time = true;
}

static void record(struct census_site *site, const struct sighting *sighting)
{
    site->requests++;
    if (sighting->kind == SIGHTING_UNCACHEABLE)
        return;
    struct packed_sighting packed = {sighting->key, sighting->size, sighting->kind};
    buffer_append(&site->sightings, BYTES_OF(packed));
    allocated(site->sightings.failed ? NULL : site);
}

void census_add(const struct logged_request *request, void *context)
{
    struct census *census = context;
    struct sighting sighting = catalog_add(&census->catalog, request);
    record(find_site(census, request->site), &sighting);
    record(&census->whole, &sighting);
    note_time(census, log_time(request));
}

static size_t sighting_count(const struct census_site *site)
{
    return site->sightings.length / sizeof(struct packed_sighting);
}

static struct sighting sighting_at(const struct census_site *site, size_t index)
{
    struct packed_sighting packed;
    memcpy(&packed, site->sightings.data + index * sizeof packed, sizeof packed);
    return (struct sighting){packed.kind, packed.key, packed.size, packed.size};
}

static int by_falling_count(const void *first, const void *second)
{
    uint64_t a = *(const uint64_t *)first;
    uint64_t b = *(const uint64_t *)second;
    return (a < b) - (a > b);
}

static void count_objects(struct census_site *site, const struct catalog *catalog)
{
    struct key_map requests = {0};
    for (size_t i = 0; i < sighting_count(site); i++) {
        struct sighting sighting = sighting_at(site, i);
        struct key_slot *slot = key_map_find(&requests, sighting.key);
        (slot ? slot : key_map_add(&requests, sighting.key))->number++;
        site->counts.changes += sighting.kind == SIGHTING_CHANGED;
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
    site->counts.requests = (double)sighting_count(site);
    site->counts.objects = (double)objects;
    site->alpha_fit = zipf_fit(counts, objects);
    free(counts);
    key_map_free(&requests);
}

/* At powers of two, up to the first that holds every object. */
static void simulate_sizes(struct census_site *site)
{
    int largest = (int)fmin(ceil(log2(fmax(site->bytes, 1))), 60);
    for (int power = MAX(largest - CENSUS_SIZES + 1, 0); power <= largest; power++) {
        struct simulation simulation = {.policy = EVICT_LFU, .capacity = UINT64_C(1) << power};
        simulation_start(&simulation, 0);
        for (size_t i = 0; i < sighting_count(site); i++) {
            struct sighting sighting = sighting_at(site, i);
            simulation_request(&simulation, &sighting);
        }
        site->curve[site->curve_count++] = (struct hit_point){
            (double)simulation.capacity, (double)simulation.hits / site->counts.requests};
        simulation_free(&simulation);
    }
}

static void measure_site(struct census_site *site, const struct catalog *catalog, double duration)
{
    count_objects(site, catalog);
    site->counts.duration = duration;
    site->renewal = renewal_estimate(&site->counts);
    if (site->counts.requests > 0)
        simulate_sizes(site);
}

static int by_falling_requests(const void *first, const void *second)
{
    const struct census_site *a = *(struct census_site *const *)first;
    const struct census_site *b = *(struct census_site *const *)second;
    return a->requests != b->requests ? (a->requests < b->requests ? 1 : -1)
                                      : strcmp(a->name, b->name);
}

void census_measure(struct census *census, double duration)
{
    if (duration == 0)
        duration = census->last_time - census->first_time;
    census->sites = allocated(
        memory_pool_allocate(&census->pool, census->site_count, sizeof(struct census_site *)));
    size_t count = 0;
    for (struct census_site *site = census->latest; site; site = site->next) {
        measure_site(site, &census->catalog, duration);
        buffer_free(&site->sightings);
        census->sites[count++] = site;
    }
    qsort(census->sites, count, sizeof(struct census_site *), by_falling_requests);
    if (count == 1) {
        buffer_free(&census->whole.sightings);
        census->whole = *census->sites[0];
    } else {
        measure_site(&census->whole, &census->catalog, duration);
    }
}

void census_free(struct census *census)
{
    for (struct census_site *site = census->latest; site; site = site->next)
        buffer_free(&site->sightings);
    buffer_free(&census->whole.sightings);
    catalog_free(&census->catalog);
    memory_pool_free(&census->pool);
}
