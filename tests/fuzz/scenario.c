/* The input is a scenario file for larder-plan, and perhaps a form feed and the value of --set. */
#include <math.h>

#include "cmd/plan/scenario/scenario_file.h"
#include "fuzz.h"
#include "sandbox.h"

static bool is_at_least(double value, double least)
{
    return isfinite(value) && value >= least;
}

static bool is_share(double value)
{
    return value >= 0 && value <= 1 + 1e-9;
}

/* These are the bounds that model/scenario.h states, and that the equations count on. */
static void check_workload(const struct workload *workload)
{
    require(is_at_least(workload->rate, 0) && is_share(workload->uncacheable));
    require(is_at_least(workload->alpha, 0) && is_at_least(workload->object_size, 1));
    require(workload->curve.count > 0 || is_at_least(workload->objects, 1));
    double bytes = 0;
    for (size_t i = 0; i < workload->curve.count; i++) {
        const struct hit_point *point = &workload->curve.points[i];
        require(isfinite(point->bytes) && point->bytes > bytes && is_share(point->hit_ratio));
        bytes = point->bytes;
    }
    double shares = 0;
    for (size_t i = 0; i < workload->changes.count; i++) {
        shares += workload->changes.classes[i].share;
        require(is_share(shares) && is_at_least(workload->changes.classes[i].rate, 0));
    }
}

static void check_site(const struct model_site *site)
{
    const struct model_origin *origin = &site->origin;
    check_workload(&site->workload);
    require(is_at_least(origin->servers, 1) && origin->ram >= 0 && is_at_least(origin->delay, 0));
    require(is_at_least(origin->http_time, 0) && is_at_least(origin->disk_time, 0));
    require(is_at_least(site->objective, 0) && is_at_least(site->penalty, 0));
}

static void check_node(const struct model_node *node)
{
    require(is_at_least(node->ram, 1) && node->disk >= 0);
    require(is_at_least(node->cpus, 1) && is_at_least(node->disks, 1));
    require(is_at_least(node->ram_hit_time, 0) && is_at_least(node->disk_time, 0));
}

static void check_scenario(const struct scenario_file *file)
{
    const struct scenario *scenario = &file->scenario;
    require(file->model && scenario->site_count > 0 && is_at_least(scenario->locations, 1));
    require(scenario->node_count > 0 && scenario->node_count <= MODEL_NODE_LIMIT);
    for (size_t i = 0; i < scenario->node_count; i++)
        check_node(&scenario->nodes[i]);
    for (size_t i = 0; i < scenario->site_count; i++) {
        const struct node_bitmap *nodes = &file->assignment[i].nodes;
        check_site(&scenario->sites[i]);
        require(node_bitmap_count(*nodes) > 0);
        require(node_bitmap_next(nodes, scenario->node_count) == MODEL_NODE_LIMIT);
    }
}

void fuzz_scenario(struct span input)
{
    const char *path = scratch_file("scenario.ini", take_section(&input));
    struct buffer *setting = new_buffer();
    buffer_append(setting, input);
    require(buffer_string(setting));
    struct string_list overrides = {&setting->data, input.length > 0};

    struct scenario_file file;
    struct buffer *errors = new_buffer();
    bool loaded = scenario_file_load(&file, path, &overrides, errors);
    require(loaded == (errors->length == 0));
    for (struct span rest = buffer_span(errors); rest.length > 0;)
        require(is_one_line(span_cut(&rest, '\n')));
    if (loaded)
        check_scenario(&file);
    scenario_file_free(&file);
}
