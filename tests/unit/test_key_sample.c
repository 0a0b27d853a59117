/* A sample of keys, against the workloads that it was drawn from. */
#include <math.h>

#include "base/hash.h"
#include "site/key_sample.h"
#include "support.h"

#define OBJECTS 50000
#define REQUESTS 1000000
#define SIZE 1000

static void ask(struct key_sample *sample, size_t object)
{
    uint64_t hash = hash_public(1, (struct span){(const char *)&object, sizeof object});
    struct key_sample_slot *slot =
        key_sample_is_eligible(hash) ? key_sample_count(sample, hash) : NULL;
    if (slot)
        key_sample_set_size(slot, SIZE);
}

/* The share of requests for the most popular objects, by a continuous form of Zipf's law. */
static double share_of_top(double objects, double alpha)
{
    return pow(objects / OBJECTS, 1 - alpha);
}

static struct profile profile_of_zipf(double alpha)
{
    struct key_sample sample = {0};
    uint64_t seed = 1;
    for (int i = 0; i < REQUESTS; i++) {
        double chance = (double)random_below(&seed, 1 << 30) / (1 << 30);
        ask(&sample, (size_t)(OBJECTS * pow(chance, 1 / (1 - alpha))));
    }
    return key_sample_profile(&sample, REQUESTS);
}

static void skew_and_curve_are_those_of_the_workload(void **state UNUSED)
{
    static const double alphas[] = {0.5, 0.8};
    EACH (alpha, alphas) {
        struct profile profile = profile_of_zipf(*alpha);
        assert_float_equal(profile.alpha, *alpha, 0.1);
        assert_float_equal(profile.objects, OBJECTS, 0.1 * OBJECTS);
        assert_float_equal(profile.object_size, SIZE, 1);
        assert_in_range(profile.points, 8, PROFILE_POINTS);
        for (size_t i = 0; i < profile.points; i++)
            assert_float_equal(profile.curve[i].hit_ratio,
                               share_of_top(profile.curve[i].bytes / SIZE, *alpha), 0.06);
    }
}

static void no_size_helps_with_keys_that_never_recur(void **state UNUSED)
{
    struct key_sample sample = {0};
    for (size_t i = 0; i < REQUESTS; i++)
        ask(&sample, i);
    struct profile profile = key_sample_profile(&sample, REQUESTS);
    assert_float_equal(profile.objects, REQUESTS, 0.1 * REQUESTS);
    assert_int_equal(profile.points, 1);
    assert_float_equal(profile.curve[0].hit_ratio, 0, 0.1);
    assert_true(isnan(profile.alpha));

    key_sample_clear(&sample);
    ask(&sample, 0);
    assert_int_equal(key_sample_profile(&sample, 1).points, 0);
}

static void a_popular_key_is_counted_with_few_writes(void **state UNUSED)
{
    struct key_sample sample = {0};
    uint32_t count = 0;
    size_t writes = 0;
    for (size_t i = 0; i < REQUESTS; i++) {
        uint32_t latest = key_sample_count(&sample, UINT64_C(1) << 63)->requests;
        writes += latest != count;
        count = latest;
    }
    assert_float_equal(count, REQUESTS, 0.03 * REQUESTS);
    assert_in_range(writes, 1, REQUESTS / 25);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(skew_and_curve_are_those_of_the_workload),
        cmocka_unit_test(no_size_helps_with_keys_that_never_recur),
        cmocka_unit_test(a_popular_key_is_counted_with_few_writes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
