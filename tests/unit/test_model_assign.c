/* What assign.h promises. */
#include "model/assign.h"
#include "test_model_support.h"

static struct assign_options options;
static struct model_placement best[SITE_LIMIT];

static int set_up(void **state UNUSED)
{
    options = (struct assign_options){.move_cost = 0.1, .most_moves = SIZE_MAX, .budget = 200000};
    return 0;
}

static double capacity(void)
{
    double least = INFINITY;
    for (size_t node = 0; node < cluster.scenario.node_count; node++)
        least = fmin(least, model_node(cluster.model, node).saturation.growth);
    return least;
}

/* The search keeps its score up to date a node at a time, so each is checked from scratch. */
static struct assign_result search(void)
{
    struct assign_result result;
    assert_true(cluster_build());
    assert_true(assign_search(cluster.model, &options, best, &result));
    assert_true(model_place(cluster.model, best));
    double penalty = 0;
    size_t moves = 0;
    for (size_t site = 0; site < cluster.scenario.site_count; site++) {
        assert_true(node_bitmap_count(best[site].nodes) > 0);
        penalty += model_site(cluster.model, site).penalty;
        moves += assign_count_moves(&cluster.assignment[site], &best[site]);
    }
    assert_near(result.after.capacity, capacity(), 1e-9);
    assert_near(result.after.penalty, penalty, 1e-9);
    assert_int_equal(result.after.moves, moves);
    return result;
}

static void describe_balanced(void)
{
    cluster_describe(6, 3);
    for (size_t site = 0; site < 6; site++)
        cluster_move(site, site % 3);
}

static void it_finds_what_trying_everything_finds(void **state UNUSED)
{
    cluster_describe(4, 3);
    for (size_t site = 0; site < 4; site++)
        cluster.sites[site].workload.rate = 40.0 * (double)(1 + site * site);
    for (size_t node = 0; node < 3; node++)
        cluster.nodes[node].ram = (double)((100 + 60 * node) * MIB);
    options.move_cost = 0;
    options.keep_partitions = true;
    double found = search().after.capacity;
    double most = 0;
    for (unsigned code = 0; code < 7 * 7 * 7 * 7; code++) {
        for (unsigned site = 0, rest = code; site < 4; site++, rest /= 7)
            cluster.assignment[site].nodes.words[0] = 1 + rest % 7;
        model_place(cluster.model, cluster.assignment);
        most = fmax(most, capacity());
    }
    assert_near(found, most, most * 1e-5);
}

static void a_nearly_even_load_is_left_alone(void **state UNUSED)
{
    describe_balanced();
    cluster.sites[0].workload.rate *= 1.04;
    assert_int_equal(search().after.moves, 0);
}

static void a_site_that_surges_gains_a_node(void **state UNUSED)
{
    describe_balanced();
    cluster.sites[0].workload.rate *= 10;
    options.most_moves = 1;
    assert_int_equal(search().after.moves, 1);
    assert_int_equal(node_bitmap_count(best[0].nodes), 2);
}

static void a_pinned_site_stays(void **state UNUSED)
{
    describe_balanced();
    cluster.sites[0].workload.rate *= 10;
    cluster.sites[0].pinned = true;
    search();
    assert_int_equal(assign_count_moves(&cluster.assignment[0], &best[0]), 0);
    assert_int_equal(model_node(cluster.model, 0).site_count, 1);
}

/* In the shared pool the quiet site loses its RAM to the busy one, and waits for the disk. */
static void a_penalty_comes_before_capacity(void **state UNUSED)
{
    cluster_describe(2, 1);
    cluster.nodes[0].ram = 150 * MIB;
    cluster.sites[0].workload.rate = 2;
    cluster.sites[0].objective = 0.001;
    cluster.sites[0].penalty = 500;
    struct assign_result result = search();
    assert_near(result.before.penalty, 500, 0);
    assert_near(result.after.penalty, 0, 0);
    assert_true(result.after.capacity < result.before.capacity);
    options.keep_partitions = true;
    assert_near(search().after.penalty, 500, 0);
}

static void a_tight_objective_gets_a_node_to_itself(void **state UNUSED)
{
    describe_balanced();
    cluster.sites[0].objective = 0.00053;
    cluster.sites[0].penalty = 1;
    assert_near(search().after.penalty, 0, 0);
    NODE_BITMAP_FOREACH (node, &best[0].nodes)
        assert_true(model_node(cluster.model, node).rate < 114);
}

static void a_thousand_sites_are_balanced_within_the_budget(void **state UNUSED)
{
    cluster_describe(1000, 50);
    double total = 0;
    for (size_t site = 0; site < 1000; site++) {
        cluster.sites[site].workload.objects = 2000;
        total += cluster.sites[site].workload.rate = 5000 / ((double)site + 1);
        cluster_move(site, site % 50);
    }
    struct assign_result result = search();
    double even = 50 / (total * 0.0005);
    assert_true(result.before.capacity < 0.2 * even);
    assert_true(result.after.capacity > 0.9 * even);
    assert_true(result.after.moves < 400);
    assert_true(result.work < options.budget + 10000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(it_finds_what_trying_everything_finds, set_up),
        cmocka_unit_test_setup(a_nearly_even_load_is_left_alone, set_up),
        cmocka_unit_test_setup(a_site_that_surges_gains_a_node, set_up),
        cmocka_unit_test_setup(a_pinned_site_stays, set_up),
        cmocka_unit_test_setup(a_penalty_comes_before_capacity, set_up),
        cmocka_unit_test_setup(a_tight_objective_gets_a_node_to_itself, set_up),
        cmocka_unit_test_setup(a_thousand_sites_are_balanced_within_the_budget, set_up),
    };
    return cmocka_run_group_tests(tests, NULL, cluster_tear_down);
}
