/* Which response a request, a validator or a purge means: keys, variants, tags and patterns. */
#include "rules/key.h"
#include "rules/pattern.h"
#include "rules/tags.h"
#include "rules/validation.h"
#include "rules/variant_choice.h"
#include "support.h"

#define EARLIER "Sun, 06 Nov 1994 08:49:36 GMT\r\n"
#define MODIFIED "Sun, 06 Nov 1994 08:49:37 GMT\r\n"
#define LATER "Sun, 06 Nov 1994 08:49:38 GMT\r\n"

static void keys_are_in_normal_form(void **state UNUSED)
{
    static const char *const cases[][3] = {
        {"A.Example.:080", "/A?", "http://a.example/A?"},
        {"a:443", "/", "http://a:443/"},
        {"[::1]:81", "/?b=2&utm_x=1&a=9&a=1", "http://[::1]:81/?a=9&a=1&b=2"},
        {"a", "/?utm_x", "http://a/"},
        {"a", "/?utm_x=1;b=2", "http://a/?utm_x=1;b=2"},
        {"a", "/?utm_x=#&b", "http://a/?utm_x=#&b"},
    };
    char glob[] = "utm_*";
    struct cache_policy policy = {.ignore_query = {&(char *){glob}, 1}, .sort_query = true};
    EACH (row, cases) {
        struct request request = {0};
        struct buffer key = {0};
        assert_true(authority_parse(span_of((*row)[0]), &request.authority));
        key_append(&key, &request, span_of((*row)[1]), &policy);
        assert_built(&key, (*row)[2]);
    }
    struct key_parts parts = key_split(SPAN("https://[::1]:81/a?b"));
    assert_span(parts.host, "[::1]");
    assert_span(parts.target, "/a?b");
}

static void response_speaks_only_for_its_own_origin(void **state UNUSED)
{
    struct request request = {.target = SPAN("/a/b"), .authority = {SPAN("h"), SPAN("")}};
    struct buffer target = {0};
    static const char *const others[] = {"//g/c", "https://h/c", "http://h:81/c", "ftp://h/c"};
    EACH (other, others)
        assert_for(*other, !reference_resolve(&target, &request, span_of(*other)));
    assert_true(reference_resolve(&target, &request, SPAN("HTTP://H:80/c")));
    assert_built(&target, "/c");
}

/* Whether a 200 with these fields, stored as `variant`, may serve the request. */
static bool serves(struct span variant, const char *response, const char *request)
{
    struct buffer head = {0};
    buffer_printf(&head, "HTTP/1.1 200 OK\r\n%s", response);
    struct vary_matcher matcher = {.request = &(struct request){.fields = *FIELDS(request)}};
    bool accepted = variant_is_acceptable(&matcher, variant, buffer_span(&head));
    buffer_free(&matcher.variant);
    buffer_free(&head);
    return accepted;
}

static bool is_shared(const char *first, const char *response, const char *second)
{
    struct buffer variant = {0};
    variant_append(&variant, FIELDS(response), &(struct request){.fields = *FIELDS(first)});
    assert_for(first, serves(buffer_span(&variant), response, first));
    bool shared = serves(buffer_span(&variant), response, second);
    buffer_free(&variant);
    return shared;
}

static void variants_match_in_normal_form(void **state UNUSED)
{
    static const char response[] = "Vary: X, Cookie\r\nVary: accept-encoding\r\n";
    assert_true(is_shared("X: a, b\r\n", response, "x: a\r\nY: 1\r\nX: b\r\n"));
    static const char *const different[][2] = {
        {"X: a, b\r\n", "X: b, a\r\n"},
        {"X: a\r\n", "X: A\r\n"},
        {"X:\r\n", ""},
        {"X: a\r\n", "Cookie: a\r\n"},
        {"Cookie: a,b\r\n", "Cookie: a, b\r\n"},
        {"Accept-Encoding: gzip\r\n", "Accept-Encoding: gzip\r\nX: a\r\n"},
    };
    EACH (row, different)
        assert_for((*row)[1], !is_shared((*row)[0], response, (*row)[1]));
}

#define ASKS(codings) "Accept-Encoding: " codings "\r\n"
#define PLAIN "Vary: Accept-Encoding\r\n"
#define CODED(codings) PLAIN "Content-Encoding: " codings "\r\n"

struct sharing {
    const char *first, *response, *second;
    bool is_shared;
};

static void coded_response_serves_just_those_who_accept_it(void **state UNUSED)
{
    static const struct sharing cases[] = {
        {ASKS("gzip, br"), CODED("gzip"), ASKS("deflate") ASKS("GZIP ; q=0.001"), true},
        {ASKS("gzip"), CODED("gzip"), ASKS("x-gzip"), true},
        {ASKS("gzip"), CODED("X-Gzip"), ASKS("gzip, br"), true},
        {ASKS("gzip"), CODED("gzip"), ASKS("br, *;q=0.1"), true},
        {ASKS("gzip"), CODED("gzip"), ASKS("gzip, identity;q=0"), true},
        {ASKS("gzip"), CODED("gzip"), ASKS("gzip, *;q=0"), true},
        {ASKS("gzip"), CODED("gzip"), ASKS("identity, gzip;q=0.5"), true},
        {ASKS("gzip"), CODED("gzip"), ASKS("*, gzip;q=0"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS("gzip, x-gzip;q=0"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS("gzip;q=0, gzip"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS("gzip;q=2"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS("*;q=0"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS("identity;q=0"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS("gzip2, notgzip"), false},
        {ASKS("gzip"), CODED("gzip"), ASKS(""), false},
        {ASKS("gzip"), CODED("gzip"), "", false},
        {ASKS("gzip, zstd"), CODED("zstd"), ASKS("br, Zstd"), true},
        {ASKS("gzip, zstd"), CODED("zstd"), ASKS("*"), true},
        {ASKS("gzip, zstd"), CODED("zstd"), ASKS("*, zstd;q=0"), false},
        {ASKS("gzip, zstd"), CODED("zstd"), ASKS("gzip, br"), false},
        {ASKS("gzip, br"), CODED("gzip, br"), ASKS("br, deflate, gzip"), true},
        {ASKS("gzip, br"), CODED("gzip, br"), ASKS("gzip"), false},
        {ASKS("gzip, br"), CODED("gzip, br"), ASKS("br"), false},
        /* Origins that only look for the letters, or always compress. */
        {ASKS("gzip, br;q=0"), CODED("br"), ASKS("gzip"), false},
        {ASKS("gzip"), CODED("br"), ASKS("gzip, br;q=0"), false},
        {ASKS("gzip"), CODED("br"), ASKS("gzip, br"), true},
        {ASKS("gzip, zebra"), CODED("br"), ASKS("gzip, deflate"), false},
        {ASKS("gzip;q=0"), CODED("gzip"), "", false},
        {ASKS("gzip;q=0"), CODED("gzip"), ASKS("identity"), false},
        {ASKS(""), CODED("gzip"), ASKS("identity"), false},
        {"", CODED("gzip"), ASKS("identity"), false},
        {"", CODED("gzip"), ASKS("gzip, br"), true},
        {ASKS("gzip"), "Content-Encoding: gzip\r\n", ASKS("gzip, br"), true},
        {ASKS("gzip"), "Content-Encoding: gzip\r\n", "", false},
        {ASKS("gzip"), "Content-Encoding: gzip\r\nVary: X\r\n", ASKS("br"), false},
    };
    EACH (row, cases)
        assert_for(row->second,
                   is_shared(row->first, row->response, row->second) == row->is_shared);
}

static void plain_response_serves_those_who_would_get_no_better(void **state UNUSED)
{
    static const struct sharing cases[] = {
        {ASKS("gzip, deflate"), PLAIN, ASKS("gzip, br, zstd"), true},
        {ASKS("gzip"), CODED("identity"), "", true},
        {ASKS("gzip"), PLAIN, ASKS("gzip, identity;q=0"), false},
        {ASKS("gzip"), PLAIN, ASKS("gzip, *;q=0"), false},
        {"", PLAIN, ASKS(""), true},
        {"", PLAIN, ASKS("identity, gzip;q=0"), true},
        {ASKS("br, deflate"), PLAIN, ASKS("br"), true},
        {ASKS("br"), PLAIN, ASKS("br, deflate"), false},
        {ASKS("br"), PLAIN, ASKS("zstd, br;level=1"), false},
        /* None of these shows that the origin would decline gzip. */
        {"", PLAIN, ASKS("gzip"), false},
        {ASKS("br"), PLAIN, ASKS("gzip, br"), false},
        {ASKS("*"), PLAIN, ASKS("gzip"), false},
        {ASKS("x-gzip"), PLAIN, ASKS("gzip"), false},
        {ASKS("~gzip"), PLAIN, ASKS("gzip"), false},
        {ASKS("gzip;q=0"), PLAIN, ASKS("gzip"), false},
        {ASKS("gzip;level=1"), PLAIN, ASKS("gzip"), false},
        {ASKS("identity, gzip"), PLAIN, ASKS("gzip"), false},
        {ASKS("*, gzip;q=0.5"), PLAIN, ASKS("gzip"), false},
    };
    EACH (row, cases)
        assert_for(row->first, is_shared(row->first, row->response, row->second) == row->is_shared);
}

static void variants_of_release_0_1_1_are_still_served(void **state UNUSED)
{
    struct span variant = SPAN("accept-encoding\n~br,deflate,gzip,zstd;500,");
    assert_true(serves(variant, CODED("gzip"), ASKS("gzip, deflate, br, zstd;q=0.5")));
    assert_true(serves(variant, CODED("gzip"), ASKS("gzip,deflate,sdch")));
    assert_false(serves(variant, CODED("gzip"), ASKS("br")));
    assert_true(serves(variant, PLAIN, ASKS("gzip, deflate, br, zstd;q=0.5")));
    assert_true(serves(SPAN("accept-encoding\n~gzip,identity,"), PLAIN, ASKS("identity, gzip")));
    assert_true(serves(SPAN("accept-encoding\n=gzip\ra b\r"), PLAIN, ASKS("gzip, a b")));
}

static void tags_of_one_version_differ_only_by_weakness_quotes_and_coding(void **state UNUSED)
{
    static const char *const same[] = {
        "ETag: \"v1\"\r\n",      "ETag: W/\"v1\"\r\n",    "ETag: v1\r\n",
        "ETag: \"v1-gzip\"\r\n", "ETag: W/\"v1-br\"\r\n", "ETag: v1-zstd\r\n",
        "ETag: \"v1\"-gzip\r\n",
    };
    static const char *const others[] = {
        "ETag: \"v2\"\r\n",   "ETag: \"v2-gzip\"\r\n", "ETag: \"V1\"\r\n",    "ETag: \"v\"\r\n",
        "ETag: \"v1-2\"\r\n", "ETag: \"v1gzip\"\r\n",  "ETag: \"-gzip\"\r\n",
    };
    EACH (stored, same) {
        EACH (tag, same)
            assert_for(*tag, freshen_applies(FIELDS(*stored), FIELDS(*tag)));
        EACH (tag, others)
            assert_for(*tag, !freshen_applies(FIELDS(*stored), FIELDS(*tag)));
    }
    assert_false(same_representation(FIELDS(same[0]), FIELDS(same[3])));
}

static void conditions_are_weak_and_ranges_need_strong_validators(void **state UNUSED)
{
    const struct fields *stored = FIELDS("ETag: \"a\"\r\nLast-Modified: " MODIFIED "Date: " LATER);
    assert_true(client_is_current(FIELDS("If-None-Match: \"b\", W/\"a\"\r\n"), stored));
    assert_true(client_is_current(FIELDS("If-None-Match: *\r\n"), stored));
    assert_true(client_is_current(FIELDS("If-Modified-Since: " MODIFIED), stored));
    assert_false(client_is_current(FIELDS("If-Modified-Since: " EARLIER), stored));
    assert_false(
        client_is_current(FIELDS("If-None-Match: \"b\"\r\nIf-Modified-Since: " LATER), stored));
    assert_true(range_applies(FIELDS("If-Range: \"a\"\r\n"), stored));
    assert_true(range_applies(FIELDS("If-Range: " MODIFIED), stored));
    assert_false(range_applies(FIELDS("If-Range: W/\"a\"\r\n"), stored));
    assert_false(range_applies(FIELDS("If-Range: " LATER), stored));
    assert_false(
        range_applies(FIELDS("If-Range: " LATER), FIELDS("Last-Modified: " LATER "Date: " LATER)));
    assert_true(same_representation(stored, stored));
    assert_false(same_representation(FIELDS("ETag: W/\"a\"\r\n"), FIELDS("ETag: W/\"a\"\r\n")));
}

static void a_304_replaces_all_but_what_describes_the_bytes(void **state UNUSED)
{
    const struct fields *stored = FIELDS("A: 1\r\nETag: W/\"a\"\r\nB: 1\r\na: 2\r\n");
    const struct fields *not_modified = FIELDS("A: 3\r\nETag: \"a\"\r\nContent-Encoding: br\r\n");
    assert_true(freshen_applies(stored, not_modified));
    assert_false(freshen_applies(stored, FIELDS("ETag: \"b\"\r\n")));
    struct buffer text = {0};
    freshen_merge(&text, stored, not_modified);
    assert_built(&text, "ETag: W/\"a\"\r\nB: 1\r\nA: 3\r\n");
    validators_append(&text, stored);
    assert_built(&text, "If-None-Match: W/\"a\"\r\n");
}

static void tags_come_from_every_line(void **state UNUSED)
{
    struct tag_cursor cursor =
        tags_open(FIELDS("XKEY: a  b\r\nX: no\r\nCache-Tag:\r\nSurrogate-Key: ,c,\td\r\n"));
    struct buffer tags = {0};
    for (struct span tag; tags_next(&cursor, &tag);)
        buffer_printf(&tags, "<%.*s>", SPAN_ARGS(tag));
    assert_built(&tags, "<a><b><c><d>");
}

static void expressions_over_targets_are_a_url_or_a_prefix(void **state UNUSED)
{
    static const struct {
        const char *pattern;
        enum pattern_kind kind;
        const char *literal;
    } cases[] = {
        {".*", PATTERN_PREFIX, "/"},          {"^/a.b/(.*)$", PATTERN_PREFIX, "/a.b/"},
        {"\\/a\\?b", PATTERN_PREFIX, "/a?b"}, {"/a\\.*", PATTERN_UNSUPPORTED, NULL},
        {"/a\\$$", PATTERN_EXACT, "/a$"},     {"a", PATTERN_UNSUPPORTED, NULL},
        {"/a.*b", PATTERN_UNSUPPORTED, NULL}, {"/a\\d", PATTERN_UNSUPPORTED, NULL},
        {"/a.+", PATTERN_UNSUPPORTED, NULL},  {"/a\\", PATTERN_UNSUPPORTED, NULL},
    };
    EACH (row, cases) {
        struct buffer literal = {0};
        assert_for(row->pattern, pattern_read_target(span_of(row->pattern), &literal) == row->kind);
        if (row->literal)
            assert_span(buffer_span(&literal), row->literal);
        buffer_free(&literal);
    }
}

static void expressions_over_tags_are_a_choice_of_whole_tags(void **state UNUSED)
{
    struct buffer tags = {0};
    assert_true(pattern_read_tags(SPAN("((^|,)a_1(,|$))|\\b(b\\-2|c:d.e)\\b f,g"), &tags));
    assert_built(&tags, "a_1 b-2 c:d.e f g ");
    static const char *const refused[] = {"a(1|2)", "(a|b)1", "a.*", "a?", "[ab]", "a|.*", "a\\"};
    EACH (pattern, refused)
        assert_for(*pattern, !pattern_read_tags(span_of(*pattern), &tags));
    buffer_free(&tags);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(keys_are_in_normal_form),
        cmocka_unit_test(response_speaks_only_for_its_own_origin),
        cmocka_unit_test(variants_match_in_normal_form),
        cmocka_unit_test(coded_response_serves_just_those_who_accept_it),
        cmocka_unit_test(plain_response_serves_those_who_would_get_no_better),
        cmocka_unit_test(variants_of_release_0_1_1_are_still_served),
        cmocka_unit_test(tags_of_one_version_differ_only_by_weakness_quotes_and_coding),
        cmocka_unit_test(conditions_are_weak_and_ranges_need_strong_validators),
        cmocka_unit_test(a_304_replaces_all_but_what_describes_the_bytes),
        cmocka_unit_test(tags_come_from_every_line),
        cmocka_unit_test(expressions_over_targets_are_a_url_or_a_prefix),
        cmocka_unit_test(expressions_over_tags_are_a_choice_of_whole_tags),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
