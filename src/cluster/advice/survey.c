#include "cluster/advice/survey.h"

#include "base/macros.h"

#define ENOUGH_REQUESTS 200

/* The workers' time is measured as a whole, and divided in the proportions of Ciciani's Table 1. */
#define FETCH_COST 2.0
#define DISK_REQUEST_COST 0.1

/* Origins are not measured, so the model is given ones that never saturate. */
#define COUNTLESS_SERVERS 1e12

struct model_node service_times_of(json_t *report)
{
    double forwarded = figure_in(report, "forwarded");
    double disk_hits = figure_in(report, "disk_hits");
    double work = figure_in(report, "rate") + forwarded + DISK_REQUEST_COST * disk_hits +
                  FETCH_COST * (figure_in(report, "fetches") + forwarded);
    double unit = ratio_of(figure_in(report, "cpu"), work);
    return (struct model_node){
        .ram_hit_time = unit,
        .disk_request_time = DISK_REQUEST_COST * unit,
        .http_time = FETCH_COST * unit,
        .disk_time = ratio_of(figure_in(report, "disk_wait"), disk_hits),
    };
}

static json_t *report_of(const struct survey *survey, size_t node)
{
    return json_object_get(json_array_get(json_object_get(survey->brief, "nodes"), node), "report");
}

/* A request costs less on a busy node, which has fewer wake-ups for each, and an idle node has no
 * times at all. Taken for differences between machines, that would send sites to the busiest. */
static struct model_node mean_service_times(struct survey *survey)
{
    static const char *const members[] = {"cpu",     "rate",      "forwarded",
                                          "fetches", "disk_hits", "disk_wait"};
    json_t *sums = json_object();
    for (size_t i = 0; i < COUNT_OF(members); i++) {
        double sum = 0;
        for (size_t node = 0; node < survey->scenario.node_count; node++)
            sum += figure_in(report_of(survey, node), members[i]);
        json_put(&sums, members[i], json_figure(sum));
    }
    survey->pool.failed |= !sums;
    struct model_node times = service_times_of(sums);
    json_decref(sums);
    return times;
}

static void read_nodes(struct survey *survey)
{
    struct model_node times = mean_service_times(survey);
    for (size_t i = 0; i < survey->scenario.node_count; i++) {
        json_t *report = report_of(survey, i);
        struct model_node *node = &survey->nodes[i];
        *node = times;
        node->name =
            json_text_in(json_array_get(json_object_get(survey->brief, "nodes"), i), "name");
        node->ram = figure_in(report, "ram");
        node->disk = figure_in(report, "disk");
        node->cpus = fmax(figure_in(report, "cpus"), 1);
        node->disks = fmax(figure_in(report, "disks"), 1);
    }
}

static void add_report(struct site_survey *site, json_t *report)
{
    site->requests += figure_in(report, "requests");
    site->rate += figure_in(report, "rate");
    site->cacheable += figure_in(report, "cacheable");
    site->ram_hits += figure_in(report, "ram_hits");
    site->disk_hits += figure_in(report, "disk_hits");
    site->outdated += figure_in(report, "outdated");
    site->fetches += figure_in(report, "fetches");
    site->origin_wait += figure_in(report, "origin_wait");
    json_t *profile = json_object_get(report, "profile");
    if (json_array_size(json_object_get(profile, "curve")) > 0 &&
        figure_in(profile, "requests") > figure_in(site->profile, "requests"))
        site->profile = profile;
}

static struct hit_curve read_curve(json_t *profile, struct memory_pool *pool)
{
    json_t *list = json_object_get(profile, "curve");
    size_t count = json_array_size(list);
    struct hit_point *points = memory_pool_allocate(pool, count + 1, sizeof *points);
    for (size_t i = 0; points && i < count; i++)
        points[i] = (struct hit_point){figure_in(json_array_get(list, i), "bytes"),
                                       figure_in(json_array_get(list, i), "hit_ratio")};
    return (struct hit_curve){points, points ? count : 0};
}

/* Equation (1), for objects that all change at one rate. */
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
static double fit_change_rate(const struct site_survey *site, const struct workload *workload,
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
    return (struct ram_amount){figure_in(amount, "bytes"), figure_in(amount, "share")};
}

static struct placement read_placement(const struct survey *survey, json_t *site)
{
    struct placement placement = {
        .sharing = flag_in(site, "exclusive") ? SHARING_EXCLUSIVE
                   : flag_in(site, "static")  ? SHARING_STATIC
                                              : SHARING_DYNAMIC,
        .ram = read_amount(site, "ram"),
        .ram_min = read_amount(site, "ram_min"),
        .ram_max = read_amount(site, "ram_max"),
    };
    json_t *names = json_object_get(site, "nodes");
    for (size_t i = 0; i < json_array_size(names); i++) {
        for (size_t node = 0; node < survey->scenario.node_count; node++) {
            if (strcmp(json_string_value(json_array_get(names, i)), survey->nodes[node].name) == 0)
                node_set_add(&placement.nodes, node);
        }
    }
    return placement;
}

static void read_site(struct survey *survey, struct site_survey *site, json_t *stated)
{
    const char *name = json_text_in(stated, "name");
    *site = (struct site_survey){.stated = stated, .index = SIZE_MAX};
    for (size_t node = 0; node < survey->scenario.node_count; node++)
        add_report(site, json_object_get(json_object_get(report_of(survey, node), "sites"), name));
    struct placement placement = read_placement(survey, stated);
    size_t node_count = node_set_count(placement.nodes);
    if (node_count == 0)
        return;
    site->is_known = site->requests >= ENOUGH_REQUESTS;
    site->index = survey->scenario.site_count++;
    survey->assignment[site->index] = placement;
    struct workload workload = {
        .rate = site->rate,
        .uncacheable = site->profile ? 1 - fmin(ratio_of(site->cacheable, site->rate), 1) : 1,
        .objects = 1,
        .object_size = fmax(figure_in(site->profile, "object_size"), 1),
        .curve = read_curve(site->profile, &survey->pool),
    };
    site->changes = (struct change_class){1, fit_change_rate(site, &workload, node_count)};
    workload.changes = (struct change_spread){&site->changes, 1};
    survey->sites[site->index] = (struct model_site){
        .name = name,
        .workload = workload,
        .origin = {.servers = COUNTLESS_SERVERS, .ram = INFINITY},
        .pinned = !site->is_known || flag_in(stated, "pinned"),
    };
}

bool survey_read(struct survey *survey, json_t *brief)
{
    json_t *sites = json_object_get(brief, "sites");
    size_t node_count = json_array_size(json_object_get(brief, "nodes"));
    size_t count = json_array_size(sites);
    *survey = (struct survey){.brief = brief, .survey_count = count};
    struct memory_pool *pool = &survey->pool;
    survey->surveys = memory_pool_allocate(pool, count + 1, sizeof *survey->surveys);
    survey->sites = memory_pool_allocate(pool, count + 1, sizeof *survey->sites);
    survey->assignment = memory_pool_allocate(pool, count + 1, sizeof *survey->assignment);
    survey->nodes = memory_pool_allocate(pool, node_count, sizeof *survey->nodes);
    if (pool->failed)
        return false;
    survey->scenario = (struct scenario){
        .sites = survey->sites, .nodes = survey->nodes, .node_count = node_count, .locations = 1};
    read_nodes(survey);
    for (size_t i = 0; i < count; i++)
        read_site(survey, &survey->surveys[i], json_array_get(sites, i));
    return !pool->failed;
}
