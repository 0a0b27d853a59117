/* How far the load can grow before each site misses its objective. The sites are bisected together,
 * so that one evaluation of a node serves all whose answers still lie in the same interval. */
#include <math.h>
#include <stdlib.h>

#include "model/state.h"

#define PRECISION 2e-4

struct bisection {
    struct model *model;
    double *limits;
    double least; /* a growth below this counts as none */
    double most;  /* and one above this as unbounded */
};

/* Puts the sites that miss their objective at `growth` first, and returns their number. */
static size_t partition_by_objective(struct model *model, size_t *sites, size_t count,
                                     double growth)
{
    struct node_bitmap nodes = {0};
    for (size_t i = 0; i < count; i++)
        node_bitmap_join(&nodes, &model->assignment[sites[i]].nodes);
    model->growth = growth;
    NODE_BITMAP_FOREACH (node, &nodes)
        model_update_utilisation(model, node);

    size_t missing = 0;
    for (size_t i = 0; i < count; i++) {
        size_t site = sites[i];
        if (model_site(model, site).misses_objective) {
            sites[i] = sites[missing];
            sites[missing++] = site;
        }
    }
    return missing;
}

static void bisect(const struct bisection *bisection, size_t *sites, size_t count, double low,
                   double high)
{
    if (count == 0)
        return;
    if (high - low < PRECISION * high || high < bisection->least) {
        for (size_t i = 0; i < count; i++)
            bisection->limits[sites[i]] = high >= bisection->most ? INFINITY : low;
        return;
    }
    double middle = (low + high) / 2;
    size_t missing = partition_by_objective(bisection->model, sites, count, middle);
    bisect(bisection, sites, missing, low, middle);
    bisect(bisection, sites + missing, count - missing, middle, high);
}

bool model_objective_limits(struct model *model, double *limits)
{
    size_t *sites = calloc(model->scenario.site_count + 1, sizeof *sites);
    if (!sites)
        return false;
    size_t count = 0;
    for (size_t site = 0; site < model->scenario.site_count; site++) {
        limits[site] = INFINITY;
        if (model->scenario.sites[site].objective > 0)
            sites[count++] = site;
    }
    /* Latency is also high at a very low load, when most requests find their object changed. So
     * the search starts from the present load and goes one way. */
    double present = model->growth;
    struct bisection bisection = {model, limits, present * PRECISION, present * GROWTH_LIMIT};
    size_t missing = partition_by_objective(model, sites, count, present);
    bisect(&bisection, sites, missing, 0, present);
    bisect(&bisection, sites + missing, count - missing, present, bisection.most);
    model_set_growth(model, present);
    free(sites);
    return true;
}
