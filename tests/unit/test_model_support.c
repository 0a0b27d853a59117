#include "test_model_support.h"

struct cluster cluster;

void check_near(double actual, double expected, double tolerance, const char *what, int line)
{
    if (!(fabs(actual - expected) <= tolerance))
        fail_msg("line %d: %s is %.9g, not %.9g within %g", line, what, actual, expected,
                 tolerance);
}

void cluster_move(size_t site, size_t node)
{
    cluster.assignment[site].nodes = (struct node_bitmap){0};
    node_bitmap_add(&cluster.assignment[site].nodes, node);
}

void cluster_describe(size_t site_count, size_t node_count)
{
    cluster.scenario = (struct scenario){cluster.sites, site_count, cluster.nodes, node_count, 1};
    for (size_t i = 0; i < site_count; i++) {
        cluster.sites[i] = (struct model_site){
            .workload = {.rate = 100, .objects = 15000, .alpha = 0.8, .object_size = OBJECT_SIZE},
            .origin = {1, INFINITY, 0.001, 0.00005, 0.01, 0.1},
        };
        cluster.assignment[i] = (struct model_placement){.nodes = node_bitmap_all(1)};
    }
    for (size_t i = 0; i < node_count; i++)
        cluster.nodes[i] =
            (struct model_node){NULL, 1024.0 * MIB, INFINITY, 1, 1, 0.0005, 0.00005, 0.001, 0.01};
}

bool cluster_build(void)
{
    model_destroy(cluster.model);
    cluster.model = model_create(&cluster.scenario);
    assert_non_null(cluster.model);
    return model_place(cluster.model, cluster.assignment);
}

int cluster_tear_down(void **state UNUSED)
{
    model_destroy(cluster.model);
    cluster.model = NULL;
    return 0;
}
