/* Zipf's sums and the estimates from a log, against exact sums and Dolgikh and Sukhov's tables. */
#include "model/renewal.h"
#include "model/zipf.h"
#include "test_model_support.h"

static void weights_match_the_plain_sum(void **state UNUSED)
{
    static const double alphas[] = {0, 0.6, 1 - 1e-12, 1, 1.4, 3};
    for (size_t i = 0; i < COUNT_OF(alphas); i++) {
        double sum = 0;
        for (int rank = 1; rank <= 100000; rank++)
            sum += pow(rank, -alphas[i]);
        assert_near(zipf_weight(alphas[i], 0, 100000) / sum, 1, 1e-7);
    }
}

static void the_fit_finds_the_exponent(void **state UNUSED)
{
    static const double alphas[] = {0, 0.7, 1, 1.4};
    static uint64_t counts[5000];
    for (size_t i = 0; i < COUNT_OF(alphas); i++) {
        for (size_t rank = 1; rank <= COUNT_OF(counts); rank++)
            counts[rank - 1] = (uint64_t)(1e9 * pow((double)rank, -alphas[i]));
        assert_near(zipf_fit(counts, COUNT_OF(counts)), alphas[i], 1e-4);
    }
    assert_true(isnan(zipf_fit(counts, 1)));
}

static void alphas_match_table_2(void **state UNUSED)
{
    static const struct {
        struct log_counts counts;
        double alpha;
    } rows[] = {
        {{.requests = 10.4e5, .objects = 3.10e5, .repeated = 0.99e5}, 0.76},
        {{.requests = 8.7e5, .objects = 2.48e5, .repeated = 0.78e5}, 0.77},
        {{.requests = 12.0e5, .objects = 3.68e5, .repeated = 1.22e5}, 0.74},
        {{.requests = 25.0e5, .objects = 6.07e5, .repeated = 2.01e5}, 0.81},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct renewal renewal = renewal_estimate(&rows[i].counts);
        assert_near(renewal.alpha, rows[i].alpha, 0.01);
        assert_near(renewal.alpha_renewal, renewal.alpha, 0);
    }
}

static void change_rates_match_table_3(void **state UNUSED)
{
    struct renewal in_days = {.alpha = 0.72, .alpha_renewal = 0.7, .duration = 15};
    assert_near(1 / renewal_change_rate(&in_days, RENEWAL_POPULAR), 6.2, 0.05);
    assert_near(1 / renewal_change_rate(&in_days, RENEWAL_UNPOPULAR), 202, 0.5);
    assert_near(renewal_hit_bound(&in_days), 0.7128, 1e-4);
}

static void without_repeats_nothing_is_estimated(void **state UNUSED)
{
    struct renewal renewal = renewal_estimate(&(struct log_counts){9, 9, 0, 0, 60});
    assert_true(isnan(renewal.alpha) && isnan(renewal_hit_bound(&renewal)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(weights_match_the_plain_sum),
        cmocka_unit_test(the_fit_finds_the_exponent),
        cmocka_unit_test(alphas_match_table_2),
        cmocka_unit_test(change_rates_match_table_3),
        cmocka_unit_test(without_repeats_nothing_is_estimated),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
