/* The binned model against Ciciani's equations summed object by object, and its edges. */
#include "test_model_support.h"

#define OBJECTS 15000
#define SITES 3

static const struct change_class classes[] = {{0.2, 1 / 60.0}, {0.5, 1 / 3600.0}};

struct ranked {
    double key;
    size_t site;
    double share;
};

static int by_falling_key(const void *a, const void *b)
{
    double first = ((const struct ranked *)a)->key;
    double second = ((const struct ranked *)b)->key;
    return (first < second) - (first > second);
}

static double shares[SITES][OBJECTS];
static struct ranked ranking[SITES * OBJECTS];

static void describe_unlike_sites(void)
{
    static const double alphas[SITES] = {0.6, 1.0, 1.4};
    static const double rates[SITES] = {60, 200, 900};
    cluster_describe(SITES, 1);
    cluster.scenario.locations = 4;
    cluster.nodes[0].ram = 9000 * OBJECT_SIZE;
    for (size_t site = 0; site < SITES; site++) {
        struct workload *workload = &cluster.sites[site].workload;
        workload->alpha = alphas[site];
        workload->rate = rates[site];
        workload->changes = (struct change_spread){classes, COUNT_OF(classes)};
        cluster.sites[site].origin.ram = 2000 * OBJECT_SIZE;
        double total = 0;
        for (size_t i = 0; i < OBJECTS; i++)
            total += shares[site][i] = pow((double)i + 1, -alphas[site]);
        for (size_t i = 0; i < OBJECTS; i++)
            shares[site][i] /= total;
    }
}

struct exact {
    double rate, miss, ram_hit, disk_hit, beyond_origin;
};

/* (1)-(3), and the sum in (8). */
static struct exact sum_objects(size_t site, size_t capacity)
{
    struct exact exact = {.rate = cluster.sites[site].workload.rate / 4};
    double in_ram = 0;
    for (size_t i = 0; i < OBJECTS; i++) {
        double share = shares[site][i];
        double change = i < 3000 ? classes[0].rate : i < 10500 ? classes[1].rate : 0;
        ranking[i] = (struct ranked){share * change / (exact.rate * share + change), site, share};
        exact.miss += ranking[i].key;
        in_ram += i < capacity ? share : 0;
    }
    exact.ram_hit = (1 - exact.miss) * in_ram;
    exact.disk_hit = (1 - exact.miss) * (1 - in_ram);
    qsort(ranking, OBJECTS, sizeof *ranking, by_falling_key);
    for (size_t i = 2000; i < OBJECTS; i++)
        exact.beyond_origin += ranking[i].share;
    return exact;
}

static void check_against_sums(const size_t capacities[SITES])
{
    assert_true(cluster_build());
    struct exact exact[SITES];
    double cpu = 0;
    double disk = 0;
    for (size_t site = 0; site < SITES; site++) {
        struct exact e = exact[site] = sum_objects(site, capacities[site]);
        cpu += e.rate * (0.0005 + e.disk_hit * 0.00005 + e.miss * 0.001);
        disk += e.rate * (e.disk_hit + e.miss) * 0.01;
    }
    assert_near(model_node(cluster.model, 0).utilisation.cpu, cpu, cpu * 0.001);
    assert_near(model_node(cluster.model, 0).utilisation.disk, disk, disk * 0.003);
    for (size_t site = 0; site < SITES; site++) {
        struct exact e = exact[site];
        struct site_forecast forecast = model_site(cluster.model, site);
        double origin_cpu = 4 * e.rate * e.miss * (0.001 + e.beyond_origin * 0.00005);
        double origin_disk = 4 * e.rate * e.miss * e.beyond_origin * 0.01;
        double at_origin =
            0.001 / (1 - origin_cpu) +
            e.beyond_origin * (0.00005 / (1 - origin_cpu) + 0.01 / (1 - origin_disk));
        double latency = 0.0005 / (1 - cpu) +
                         e.disk_hit * (0.00005 / (1 - cpu) + 0.01 / (1 - disk)) +
                         e.miss * (0.001 / (1 - cpu) + at_origin + 0.1);
        assert_near(forecast.ram / OBJECT_SIZE, (double)capacities[site], 20);
        assert_near(forecast.mix.misses, e.miss, 0.001);
        assert_near(forecast.mix.ram_hits, e.ram_hit, 0.001);
        assert_near(forecast.mix.disk_hits, e.disk_hit, 0.001);
        assert_near(forecast.origin.cpu, origin_cpu, origin_cpu * 0.01);
        assert_near(forecast.origin.disk, origin_disk, origin_disk * 0.02);
        assert_near(forecast.latency, latency, latency * 0.01);
    }
}

static void static_sharing_matches_the_sums(void **state UNUSED)
{
    describe_unlike_sites();
    for (size_t site = 0; site < SITES; site++)
        cluster.assignment[site].sharing = SHARING_STATIC;
    check_against_sums((size_t[]){3000, 3000, 3000});
    cluster.assignment[0].ram.bytes = 1000 * OBJECT_SIZE;
    cluster.assignment[1].ram.share = 0.5;
    check_against_sums((size_t[]){1000, 4500, 3500});
}

static void dynamic_sharing_matches_the_sums(void **state UNUSED)
{
    describe_unlike_sites();
    for (size_t i = 0; i < COUNT_OF(ranking); i++) {
        size_t site = i / OBJECTS;
        double share = shares[site][i % OBJECTS];
        ranking[i] = (struct ranked){cluster.sites[site].workload.rate * share, site, share};
    }
    qsort(ranking, COUNT_OF(ranking), sizeof *ranking, by_falling_key);
    size_t capacities[SITES] = {0};
    for (size_t i = 0; i < 9000; i++)
        capacities[ranking[i].site]++; /* (15) */
    check_against_sums(capacities);
}

static void bounds_hold_in_the_shared_pool(void **state UNUSED)
{
    cluster_describe(3, 1);
    cluster.nodes[0].ram = 90 * MIB;
    cluster.sites[0].workload.rate = 0;
    cluster.assignment[0].ram_min.bytes = 20 * MIB;
    cluster.assignment[1].ram_max.bytes = 10 * MIB;
    assert_true(cluster_build());
    assert_near(model_site(cluster.model, 0).ram, 20 * MIB, 1);
    assert_near(model_site(cluster.model, 1).ram, 10 * MIB, 1);
    assert_near(model_site(cluster.model, 2).ram, 60 * MIB, 1);
}

static void impossible_placements_are_named(void **state UNUSED)
{
    cluster_describe(2, 2);
    cluster.assignment[0].sharing = SHARING_EXCLUSIVE;
    assert_false(cluster_build());
    assert_int_equal(model_node_error(cluster.model, 0), PLACEMENT_NOT_ALONE);
    cluster_move(1, 1);
    assert_true(cluster_build());
    assert_near(model_site(cluster.model, 0).ram, cluster.nodes[0].ram, 0);
    cluster.assignment[1].ram_min.bytes = 2 * cluster.nodes[1].ram;
    assert_false(cluster_build());
    assert_int_equal(model_node_error(cluster.model, 1), PLACEMENT_OVERBOOKED);
}

static void what_no_tier_holds_is_a_miss(void **state UNUSED)
{
    cluster_describe(1, 1);
    cluster.sites[0].workload.alpha = 0;
    cluster.nodes[0].ram = 1500 * OBJECT_SIZE;
    cluster.nodes[0].disk = 6000 * OBJECT_SIZE;
    cluster_build();
    assert_near(model_site(cluster.model, 0).mix.disk_hits, 0.3, 1e-6);
    assert_near(model_site(cluster.model, 0).mix.misses, 0.6, 1e-6);
    cluster.nodes[0].disk = 0;
    cluster_build();
    assert_near(model_site(cluster.model, 0).mix.misses, 0.9, 1e-6);
    assert_near(model_node(cluster.model, 0).utilisation.disk, 0, 0);
    assert_near(model_site_with_ram(cluster.model, 0, 7500 * OBJECT_SIZE).ram_hits, 0.5, 1e-6);
}

static void a_measured_curve_replaces_the_law(void **state UNUSED)
{
    /* The third point is noise, and lies below the line between its neighbours. */
    static const struct hit_point points[] = {{1e6, 0.4}, {2e6, 0.5}, {3e6, 0.49}, {4e6, 0.6}};
    cluster_describe(1, 1);
    cluster.sites[0].workload.curve = (struct hit_curve){points, COUNT_OF(points)};
    cluster.nodes[0].ram = 3e6;
    cluster_build();
    struct request_mix mix = model_site(cluster.model, 0).mix;
    assert_near(mix.ram_hits, 0.55, 1e-6);
    assert_near(mix.disk_hits, 0.05, 1e-6);
    assert_near(mix.misses, 0.4, 1e-6);
    assert_near(model_site_with_ram(cluster.model, 0, 0.5e6).ram_hits, 0.2, 1e-6);
}

static void uncacheable_requests_use_no_disk(void **state UNUSED)
{
    cluster_describe(1, 1);
    cluster.sites[0].workload.uncacheable = 0.2;
    cluster_build();
    struct node_forecast node = model_node(cluster.model, 0);
    assert_near(node.utilisation.cpu, 0.07, 1e-9);
    assert_near(node.utilisation.disk, 0, 1e-9);
    assert_near(node.saturation.growth, 1 / 0.07, 1e-4);
    struct site_forecast site = model_site(cluster.model, 0);
    assert_near(site.cacheable_latency, 0.0005 / 0.93, 1e-9);
    assert_near(site.latency, 0.0007 / 0.93 + 0.2 * (0.001 / 0.98 + 0.1), 1e-9);
}

static void saturation_is_where_utilisation_reaches_one(void **state UNUSED)
{
    describe_unlike_sites();
    cluster_build();
    struct saturation saturation = model_node(cluster.model, 0).saturation;
    assert_int_equal(saturation.resource, RESOURCE_DISK);
    model_set_growth(cluster.model, saturation.growth * 0.9999);
    assert_near(model_node(cluster.model, 0).utilisation.disk, 1, 2e-4);
    assert_true(isfinite(model_site(cluster.model, 0).latency));
    model_set_growth(cluster.model, saturation.growth * 1.0001);
    assert_true(model_site(cluster.model, 0).latency == INFINITY);
}

static void an_objective_holds_up_to_its_limit(void **state UNUSED)
{
    cluster_describe(4, 4);
    static const double objectives[] = {0.001, 0.00051, 0.0001, 0};
    for (size_t site = 0; site < 4; site++) {
        cluster_move(site, site);
        cluster.sites[site].objective = objectives[site];
    }
    cluster_build();
    double limits[4];
    assert_true(model_objective_limits(cluster.model, limits));
    /* Latency is 0.5 ms / (1 - 0.05 growth). */
    assert_near(limits[0], 10, 0.005);
    assert_near(limits[1], 20 * (1 - 0.5 / 0.51), 0.001);
    assert_near(limits[2], 0, 0);
    assert_true(limits[3] == INFINITY);
    assert_near(model_node(cluster.model, 0).utilisation.cpu, 0.05, 1e-9);
}

static void an_idle_node_never_saturates(void **state UNUSED)
{
    cluster_describe(1, 2);
    cluster.sites[0].workload.rate = 0;
    cluster_build();
    assert_true(model_node(cluster.model, 0).saturation.growth == INFINITY);
    assert_true(model_node(cluster.model, 1).saturation.growth == INFINITY);
    assert_near(model_site(cluster.model, 0).latency, 0.0005, 1e-9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(static_sharing_matches_the_sums),
        cmocka_unit_test(dynamic_sharing_matches_the_sums),
        cmocka_unit_test(bounds_hold_in_the_shared_pool),
        cmocka_unit_test(impossible_placements_are_named),
        cmocka_unit_test(what_no_tier_holds_is_a_miss),
        cmocka_unit_test(a_measured_curve_replaces_the_law),
        cmocka_unit_test(uncacheable_requests_use_no_disk),
        cmocka_unit_test(saturation_is_where_utilisation_reaches_one),
        cmocka_unit_test(an_objective_holds_up_to_its_limit),
        cmocka_unit_test(an_idle_node_never_saturates),
    };
    return cmocka_run_group_tests(tests, NULL, cluster_tear_down);
}
