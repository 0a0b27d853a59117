/* Directives, lifetimes, reuse and what may be stored. */
#include "base/clock.h"
#include "rules/storable.h"
#include "support.h"

#define NOW (784111777 * SECOND)
#define DATE "Date: Sun, 06 Nov 1994 08:49:37 GMT\r\n"
#define IN_A_MINUTE "Expires: Sun, 06 Nov 1994 08:50:37 GMT\r\n"
#define CC(directives) "Cache-Control: " directives "\r\n"
#define CDN(directives) "CDN-Cache-Control: " directives "\r\n"
#define AUTHORIZED "Authorization: x\r\n"

static const struct cache_policy usual = {
    .cache = true,
    .ttl = DURATION_UNSET,
    .default_ttl = DURATION_UNSET,
    .max_ttl = DURATION_UNSET,
    .stale_if_unreachable = HOUR,
    .client_refresh = CLIENT_REFRESH_HONOR,
    .max_object_size = 100,
};

struct reading {
    struct response response;
    struct directives directives;
    struct freshness freshness;
};

static struct reading reading_of(int status, const char *fields)
{
    struct reading reading = {.response = {.status = status, .fields = *FIELDS(fields)}};
    directives_of_response(&reading.directives, &reading.response.fields, NULL);
    reading.freshness = freshness_read(&reading.response, &reading.directives, &usual, NOW, NOW);
    return reading;
}

static struct cache_request cache_request_of(const char *fields, const struct cache_policy *policy)
{
    struct cache_request cache_request;
    cache_request_read(&cache_request, &(struct request){.fields = *FIELDS(fields)}, policy);
    return cache_request;
}

static int64_t lifetime_of(int status, const char *fields, const struct cache_policy *policy)
{
    struct freshness freshness = reading_of(status, fields).freshness;
    return freshness_lifetime(&freshness, policy) / SECOND;
}

static void lifetime_comes_from_the_first_source_that_applies(void **state UNUSED)
{
    static const struct {
        const char *fields;
        int64_t seconds;
    } cases[] = {
        {CC("MAX-AGE=\"5\""), 5},
        {CC("max-age=5") CC("s-maxage=7"), 7},
        {CC("max-age=5, max-age=9"), 5},
        {CC("x=\"a, max-age=9\", max-age=5"), 5},
        {CC("max-age=-1") DATE IN_A_MINUTE, 0},
        {CC("max-age=99999999999"), SECONDS_LIMIT},
        {CC("max-age=5, no-cache"), 0},
        {DATE IN_A_MINUTE, 60},
        {DATE "Expires: 0\r\n", 0},
        {CDN("max-age=3, max-age=4") CC("no-cache"), 4},
        {CDN("public") DATE IN_A_MINUTE, 0},
        {CDN("max-age=3, &") CC("max-age=5"), 5},
        {DATE "Last-Modified: Sun, 06 Nov 1994 07:49:37 GMT\r\n", 360},
        {DATE "Last-Modified: Tue, 06 Nov 1990 07:49:37 GMT\r\n", DAY / SECOND},
    };
    EACH (row, cases)
        assert_for(row->fields, lifetime_of(200, row->fields, &usual) == row->seconds);
}

static void named_fields_are_withheld_in_place_of_the_response(void **state UNUSED)
{
    struct directives directives;
    struct name_set withheld = {0};
    directives_of_response(&directives, FIELDS(CC("private=\"A, B\", no-cache=\"\"")), &withheld);
    assert_true(!directives.is_private && directives.no_cache);
    assert_true(name_set_has(&withheld, SPAN("b")) && !name_set_has(&withheld, SPAN("c")));
    name_set_free(&withheld);
}

static void policy_changes_a_lifetime(void **state UNUSED)
{
    struct cache_policy policy = usual;
    policy.default_ttl = 20 * SECOND;
    assert_int_equal(lifetime_of(200, DATE, &policy), 20);
    assert_int_equal(lifetime_of(200, CC("max-age=5"), &policy), 5);
    policy.ttl = 30 * SECOND;
    assert_int_equal(lifetime_of(200, CC("max-age=5"), &policy), 30);
    assert_int_equal(lifetime_of(503, CC("max-age=5"), &policy), 5);
    policy.coherence = COHERENCE_INVALIDATE;
    policy.max_ttl = 40 * SECOND;
    assert_int_equal(lifetime_of(200, CC("max-age=5"), &policy), 40);
    assert_int_equal(lifetime_of(200, CC("no-cache"), &policy), 0);
    policy.coherence = COHERENCE_VALIDATE;
    assert_int_equal(lifetime_of(200, CC("max-age=5"), &policy), 0);
}

static void reuse_depends_on_age_and_both_sides_directives(void **state UNUSED)
{
    static const struct {
        const char *response;
        const char *request;
        int64_t later;
        enum reuse reuse;
    } cases[] = {
        {CC("max-age=10"), "", 9999, REUSE_FRESH},
        {CC("max-age=10"), "", 10000, REUSE_NEEDS_FETCH},
        {CC("max-age=10") "Age: 10, 1\r\n", "", 0, REUSE_NEEDS_FETCH},
        {CC("max-age=10") "Age: -20\r\n", "", 10000, REUSE_NEEDS_FETCH},
        {CC("max-age=10") "Date: Sun, 06 Nov 1994 08:49:26 GMT\r\n", "", 0, REUSE_NEEDS_FETCH},
        {CC("max-age=10, stale-while-revalidate=5"), "", 14999, REUSE_WHILE_REVALIDATING},
        {CC("max-age=10, stale-while-revalidate=5"), "", 15000, REUSE_NEEDS_FETCH},
        {CC("s-maxage=10, stale-while-revalidate=5"), "", 10000, REUSE_WHILE_REVALIDATING},
        {CC("s-maxage=10, stale-while-revalidate=5"), CC("max-stale"), 15000, REUSE_NEEDS_FETCH},
        {CC("max-age=10"), CC("max-stale"), DAY, REUSE_STALE_BY_REQUEST},
        {CC("max-age=10, must-revalidate"), CC("max-stale"), 10000, REUSE_NEEDS_FETCH},
        {CC("max-age=10"), CC("max-age=0"), 0, REUSE_DECLINED_BY_REQUEST},
        {CC("max-age=10"), CC("min-fresh=6"), 5000, REUSE_DECLINED_BY_REQUEST},
        {CC("max-age=10"), "Pragma: no-cache\r\n", 0, REUSE_DECLINED_BY_REQUEST},
        {CC("max-age=10"), "Pragma: no-cache\r\n" CC("x"), 0, REUSE_FRESH},
        {CC("max-age=10"), AUTHORIZED, 0, REUSE_NOT_AUTHORIZED},
        {CC("max-age=10, public"), AUTHORIZED, 0, REUSE_FRESH},
    };
    EACH (row, cases) {
        struct freshness freshness = reading_of(200, row->response).freshness;
        struct cache_request cache_request = cache_request_of(row->request, &usual);
        assert_for(row->response,
                   freshness_judge(&freshness, &cache_request, NOW + row->later) == row->reuse);
    }
}

static void soft_purge_starts_the_stale_windows_once(void **state UNUSED)
{
    struct freshness freshness = reading_of(200, CC("max-age=9000")).freshness;
    struct cache_request cache_request = cache_request_of("", &usual);
    int64_t purged = NOW + 5 * SECOND;
    freshness_expire(&freshness, purged);
    freshness_expire(&freshness, purged + MINUTE);
    assert_int_equal(freshness_judge(&freshness, &cache_request, purged), REUSE_NEEDS_FETCH);
    assert_false(freshness_allows_stale(&freshness, &cache_request, STALE_IF_ERROR, purged));
    assert_true(freshness_allows_stale(&freshness, &cache_request, STALE_IF_UNREACHABLE,
                                       purged + HOUR - 1));
    assert_false(
        freshness_allows_stale(&freshness, &cache_request, STALE_IF_UNREACHABLE, purged + HOUR));
}

static void each_refusal_has_its_reason(void **state UNUSED)
{
    static const struct {
        const char *response;
        const char *request;
        int status;
        int length;
        enum refusal refusal;
    } cases[] = {
        {CC("max-age=1"), "", 500, 100, REFUSAL_NONE},
        {"ETag: \"a\"\r\n", "", 200, 0, REFUSAL_NONE},
        {CC("max-age=1, no-store, must-understand"), "", 200, 0, REFUSAL_NONE},
        {CC("max-age=1, must-understand"), "", 299, 0, REFUSAL_STATUS},
        {CC("max-age=1"), "", 429, 0, REFUSAL_STATUS},
        {"ETag: \"a\"\r\n", "", 302, 0, REFUSAL_STATUS},
        {CC("max-age=1"), "", 206, 0, REFUSAL_RANGE},
        {CC("max-age=1") CC("no-store"), "", 200, 0, REFUSAL_NO_STORE},
        {CC("public, private"), "", 200, 0, REFUSAL_PRIVATE},
        {CC("max-age=1"), CC("no-store"), 200, 0, REFUSAL_REQUEST_NO_STORE},
        {CC("max-age=1"), AUTHORIZED, 200, 0, REFUSAL_AUTHORIZATION},
        {CC("max-age=1") "Set-Cookie: a\r\n", "", 200, 0, REFUSAL_SET_COOKIE},
        {CC("max-age=1") "Vary: a, *\r\n", "", 200, 0, REFUSAL_VARY},
        {DATE, "", 200, 0, REFUSAL_NO_LIFETIME},
        {CC("max-age=1"), "", 200, LENGTH_UNKNOWN, REFUSAL_NO_LENGTH},
        {CC("max-age=1"), "", 204, LENGTH_UNKNOWN, REFUSAL_NONE},
        {CC("max-age=1"), "", 200, 101, REFUSAL_TOO_LARGE},
    };
    EACH (row, cases) {
        struct reading reading = reading_of(row->status, row->response);
        struct cache_request cache_request = cache_request_of(row->request, &usual);
        reading.response.length = row->length;
        assert_for(row->response,
                   storable_judge(&reading.response, &reading.directives, &reading.freshness,
                                  &(struct request){0}, &cache_request, NOW) == row->refusal);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lifetime_comes_from_the_first_source_that_applies),
        cmocka_unit_test(named_fields_are_withheld_in_place_of_the_response),
        cmocka_unit_test(policy_changes_a_lifetime),
        cmocka_unit_test(reuse_depends_on_age_and_both_sides_directives),
        cmocka_unit_test(soft_purge_starts_the_stale_windows_once),
        cmocka_unit_test(each_refusal_has_its_reason),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
