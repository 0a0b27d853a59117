#include "cluster/advice/model_input.h"

#include "base/macros.h"

#define ENOUGH_REQUESTS 200

/* The workers' time is measured as a whole, and divided in the proportions of Ciciani's Table 1. */
#define FETCH_COST 2.0
#define DISK_REQUEST_COST 0.1

/* Origins are not measured, so the model is given ones that never saturate. */
#define UNLIMITED_SERVERS 1e12

struct model_node service_times_of(json_t *report)
{
    double forwarded = json_number_in(report, "forwarded");
    double disk_hits = json_number_in(report, "disk_hits");
    double work = json_number_in(report, "rate") + forwarded + DISK_REQUEST_COST * disk_hits +
                  FETCH_COST * (json_number_in(report, "fetches") + forwarded);
    double unit = ratio_of(json_number_in(report, "cpu"), work);
    return (struct model_node){
        .ram_hit_time = unit,
        .disk_request_time = DISK_REQUEST_COST * unit,
        .http_time = FETCH_COST * unit,
        .disk_time = ratio_of(json_number_in(report, "disk_wait"), disk_hits),
    };
}

static json_t *report_of(const struct model_input *input, size_t node)
{
    return json_object_get(json_array_get(json_object_get(input->json, "nodes"), node), "report");
}

/* All nodes are given the mean. A request costs less on a busy node, which has fewer wake-ups for
 * each, so using each node's own times would send sites to the busiest. */
static struct model_node mean_service_times(struct model_input *input)
{
    static const char *const members[] = {"cpu",     "rate",      "forwarded",
                                          "fetches", "disk_hits", "disk_wait"};
    json_t *sums = json_object();
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        double sum = 0;
        for (size_t node = 0; node < input->scenario.node_count; node++)
            sum += json_number_in(report_of(input, node), members[i]);
        json_put(&sums, members[i], json_finite(sum));
    }
    input->pool.failed |= !sums;
    struct model_node times = service_times_of(sums);
    json_decref(sums);
    return times;
}

static void read_nodes(struct model_input *input)
{
    struct model_node times = mean_service_times(input);
    for (size_t i = 0; i < input->scenario.node_count; i++) {
        json_t *report = report_of(input, i);
        struct model_node *node = &input->nodes[i];
        *node = times;
        node->name = json_text_in(json_array_get(json_object_get(input->json, "nodes"), i), "name");
        node->ram = json_number_in(report, "ram");
        node->disk = json_number_in(report, "disk");
        node->cpus = fmax(json_number_in(report, "cpus"), 1);
        node->disks = fmax(json_number_in(report, "disks"), 1);
    }
}

static void add_report(struct site_measurements *site, json_t *report)
{
    site->requests += json_number_in(report, "requests");
    site->rate += json_number_in(report, "rate");
    site->cacheable += json_number_in(report, "cacheable");
    site->ram_hits += json_number_in(report, "ram_hits");
    site->disk_hits += json_number_in(report, "disk_hits");
    site->outdated += json_number_in(report, "outdated");
    site->fetches += json_number_in(report, "fetches");
    site->origin_wait += json_number_in(report, "origin_wait");
    json_t *profile = json_object_get(report, "profile");
    if (json_array_size(json_object_get(profile, "curve")) > 0 &&
        json_number_in(profile, "requests") > json_number_in(site->profile, "requests"))
        site->profile = profile;
}

static struct hit_curve read_curve(json_t *profile, struct memory_pool *pool)
{
    json_t *list = json_object_get(profile, "curve");
    size_t count = json_array_size(list);
    struct hit_point *points = memory_pool_allocate(pool, count + 1, sizeof *points);
    for (size_t i = 0; points && i < count; i++)
        points[i] = (struct hit_point){json_number_in(json_array_get(list, i), "bytes"),
                                       json_number_in(json_array_get(list, i), "hit_ratio")};
    return (struct hit_curve){points, points ? count : 0};
}

/* Ciciani's equation (1), for objects that all change at one rate. */
static double outdated_share(const struct popularity *popularity, double rate, double change_rate)
{
    double sum = 0;
    for (size_t i = 0; i < popularity->count; i++) {
        const struct popularity_bin *bin = &popularity->bins[i];
        double changes = change_rate * bin->objects;
        sum += bin->share * ratio_of(changes, rate * bin->share + changes);
    }
    return ratio_of(sum, popularity->reach);
}

/* The rate of change at which the model finds as many copies outdated as the nodes did. */
static double fit_change_rate(const struct site_measurements *site, const struct workload *workload,
                              size_t node_count)
{
    double measured = ratio_of(site->outdated, site->outdated + site->ram_hits + site->disk_hits);
    struct popularity popularity;
    if (measured == 0 || !popularity_init(&popularity, workload))
        return 0;
    double low = 1e-9;
    double high = 1e6;
    while (high > low * 1.01) {
        double middle = sqrt(low * high);
        if (outdated_share(&popularity, site->cacheable / (double)node_count, middle) < measured)
            low = middle;
        else
            high = middle;
    }
    popularity_free(&popularity);
    return low;
}

static struct ram_amount read_amount(json_t *site, const char *member)
{
    json_t *amount = json_object_get(site, member);
    return (struct ram_amount){json_number_in(amount, "bytes"), json_number_in(amount, "share")};
}

static struct model_placement read_placement(const struct model_input *input, json_t *site)
{
    struct model_placement placement = {
        .sharing = json_flag_in(site, "exclusive") ? SHARING_EXCLUSIVE
                   : json_flag_in(site, "static")  ? SHARING_STATIC
                                                   : SHARING_DYNAMIC,
        .ram = read_amount(site, "ram"),
        .ram_min = read_amount(site, "ram_min"),
        .ram_max = read_amount(site, "ram_max"),
    };
    json_t *names = json_object_get(site, "nodes");
    for (size_t i = 0; i < json_array_size(names); i++) {
        for (size_t node = 0; node < input->scenario.node_count; node++) {
            if (strcmp(json_string_value(json_array_get(names, i)), input->nodes[node].name) == 0)
                node_bitmap_add(&placement.nodes, node);
        }
    }
    return placement;
}

static void read_site(struct model_input *input, struct site_measurements *site, json_t *stated)
{
    const char *name = json_text_in(stated, "name");
    *site = (struct site_measurements){.stated = stated, .index = SIZE_MAX};
    for (size_t node = 0; node < input->scenario.node_count; node++)
        add_report(site, json_object_get(json_object_get(report_of(input, node), "sites"), name));
    struct model_placement placement = read_placement(input, stated);
    size_t node_count = node_bitmap_count(placement.nodes);
    if (node_count == 0)
        return;
    site->is_known = site->requests >= ENOUGH_REQUESTS;
    site->index = input->scenario.site_count++;
    input->assignment[site->index] = placement;
    struct workload workload = {
        .rate = site->rate,
        .uncacheable = site->profile ? 1 - fmin(ratio_of(site->cacheable, site->rate), 1) : 1,
        .objects = 1,
        .object_size = fmax(json_number_in(site->profile, "object_size"), 1),
        .curve = read_curve(site->profile, &input->pool),
    };
    site->changes = (struct change_class){1, fit_change_rate(site, &workload, node_count)};
    workload.changes = (struct change_spread){&site->changes, 1};
    input->sites[site->index] = (struct model_site){
        .name = name,
        .workload = workload,
        .origin = {.servers = UNLIMITED_SERVERS, .ram = INFINITY},
        .pinned = !site->is_known || json_flag_in(stated, "pinned"),
    };
}

bool model_input_read(struct model_input *input, json_t *json)
{
    json_t *sites = json_object_get(json, "sites");
    size_t node_count = json_array_size(json_object_get(json, "nodes"));
    size_t count = json_array_size(sites);
    *input = (struct model_input){.json = json, .measured_count = count};
    struct memory_pool *pool = &input->pool;
    input->measured = memory_pool_allocate(pool, count + 1, sizeof *input->measured);
    input->sites = memory_pool_allocate(pool, count + 1, sizeof *input->sites);
    input->assignment = memory_pool_allocate(pool, count + 1, sizeof *input->assignment);
    input->nodes = memory_pool_allocate(pool, node_count, sizeof *input->nodes);
    if (pool->failed)
        return false;
    input->scenario = (struct scenario){
        .sites = input->sites, .nodes = input->nodes, .node_count = node_count, .locations = 1};
    read_nodes(input);
    for (size_t i = 0; i < count; i++)
        read_site(input, &input->measured[i], json_array_get(sites, i));
    return !pool->failed;
}
