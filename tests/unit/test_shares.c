/* How RAM is divided among sites. */
#include "site/shares.h"
#include "support.h"

#define SITE_LIMIT 12

struct node {
    struct site sites[SITE_LIMIT];
    size_t count;
    struct site_quota quotas[SITE_LIMIT];
    uint64_t pool;
};

/* Returns whether the shares are accepted. */
static bool divide(struct node *node, uint64_t ram)
{
    static char name[] = "a";
    const struct site *sites[SITE_LIMIT];
    for (size_t i = 0; i < node->count; i++) {
        node->sites[i].name = name;
        node->sites[i].share_source.name = name;
        sites[i] = &node->sites[i];
    }
    struct node_sites node_sites = {.sites = sites, .count = node->count, .ram = ram};
    struct config_errors errors = {0};
    struct buffer report = {0};
    shares_check(&node_sites, &errors);
    errors_report(&errors, &report);
    bool accepted = report.length == 0;
    errors_free(&errors);
    buffer_free(&report);
    node->pool = shares_divide(&node_sites, node->quotas);
    return accepted;
}

static void pool_takes_an_equal_part_or_its_minimums(void **state UNUSED)
{
    struct node node = {.count = 4,
                        .sites = {{.partition = PARTITION_STATIC, .ram = {SHARE_WHOLE / 10, true}},
                                  {.partition = PARTITION_STATIC},
                                  {.partition = PARTITION_STATIC},
                                  {.ram_max = {200, false}}}};
    assert_true(divide(&node, 1000));
    assert_int_equal(node.quotas[0].limit, 100);
    assert_int_equal(node.quotas[1].limit, 300);
    assert_int_equal(node.quotas[3].limit, 200);
    assert_int_equal(node.pool, 300);
    node.sites[3] = (struct site){.ram_min = {500, false}};
    assert_true(divide(&node, 1000));
    assert_int_equal(node.quotas[1].limit, 200);
    assert_int_equal(node.pool, 500);
}

static void rounding_of_percentages_is_not_room_for_another_site(void **state UNUSED)
{
    struct node node = {.count = 10};
    for (size_t i = 0; i < node.count; i++)
        node.sites[i] =
            (struct site){.partition = PARTITION_STATIC, .ram = {SHARE_WHOLE / 10, true}};
    assert_true(divide(&node, 1024 * MIB));
    node.count++;
    assert_false(divide(&node, 1024 * MIB));
}

static struct share random_share(uint64_t *seed)
{
    bool is_fraction = random_below(seed, 2);
    uint64_t tenths = random_below(seed, 2) * random_below(seed, 8);
    return (struct share){tenths * (is_fraction ? SHARE_WHOLE : MIB) / 10, is_fraction};
}

static void accepted_shares_fit_and_leave_nobody_out(void **state UNUSED)
{
    uint64_t seed = 1;
    size_t accepted = 0;
    for (int round = 0; round < 5000; round++) {
        struct node node = {.count = 1 + random_below(&seed, 6)};
        for (struct site *site = node.sites; site < node.sites + node.count; site++) {
            site->partition = random_below(&seed, 21) / 10;
            site->ram = random_share(&seed);
            site->ram_min = random_share(&seed);
            site->ram_max = random_share(&seed);
        }
        if (!divide(&node, MIB))
            continue;
        accepted++;
        uint64_t total = node.pool;
        uint64_t minimums = 0;
        for (size_t i = 0; i < node.count; i++) {
            const struct site_quota *quota = &node.quotas[i];
            assert_in_range(quota->limit, MAX(quota->minimum, KIB), MIB);
            total += quota->pooled ? 0 : quota->limit;
            minimums += quota->minimum;
        }
        assert_true(total <= MIB && minimums <= node.pool);
    }
    assert_in_range(accepted, 1000, 4000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pool_takes_an_equal_part_or_its_minimums),
        cmocka_unit_test(rounding_of_percentages_is_not_room_for_another_site),
        cmocka_unit_test(accepted_shares_fit_and_leave_nobody_out),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
