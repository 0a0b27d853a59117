/* Which response a request, a validator or a purge means: keys, variants, tags and patterns. */
#include "rules/key.h"
#include "rules/pattern.h"
#include "rules/tags.h"
#include "rules/validation.h"
#include "rules/vary.h"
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

static void variants_match_in_normal_form(void **state UNUSED)
{
    static const char response[] = "Vary: X, Cookie\r\nVary: accept-encoding\r\n"
                                   "Content-Encoding: br\r\n";
    static const char *const cases[][3] = {
        {"X: a, b\r\n", "x: a\r\nY: 1\r\nX: b\r\n", "matches"},
        {"X: a, b\r\n", "X: b, a\r\n", "differs"},
        {"X: a\r\n", "X: A\r\n", "differs"},
        {"X:\r\n", "", "differs"},
        {"X: a\r\n", "Cookie: a\r\n", "differs"},
        {"Cookie: a,b\r\n", "Cookie: a, b\r\n", "differs"},
        {"Accept-Encoding: br, gzip\r\n", "Accept-Encoding: GZIP;q=1.0,br\r\n", "matches"},
        {"Accept-Encoding: br, gzip\r\n", "Accept-Encoding: br, zstd;q=0.5\r\n", "prefers"},
        {"Accept-Encoding: br, gzip\r\n", "Accept-Encoding: br, zstd\r\n", "differs"},
        {"Accept-Encoding: br, gzip\r\n", "Accept-Encoding: br;q=0\r\n", "differs"},
        {"Accept-Encoding: br, gzip\r\n", "Accept-Encoding: br\r\nX: a\r\n", "differs"},
    };
    EACH (row, cases) {
        struct buffer variant = {0};
        variant_append(&variant, FIELDS(response), &(struct request){.fields = *FIELDS((*row)[0])});
        struct selector selector = {.request = &(struct request){.fields = *FIELDS((*row)[1])}};
        struct span text = buffer_span(&variant);
        const char *verdict = selector_matches(&selector, text)                     ? "matches"
                              : selector_prefers(&selector, text, FIELDS(response)) ? "prefers"
                                                                                    : "differs";
        assert_for((*row)[1], strcmp(verdict, (*row)[2]) == 0);
        buffer_free(&selector.variant);
        buffer_free(&variant);
    }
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

static void renewal_replaces_all_but_what_describes_the_bytes(void **state UNUSED)
{
    const struct fields *stored = FIELDS("A: 1\r\nETag: W/\"a\"\r\nB: 1\r\na: 2\r\n");
    const struct fields *renewal = FIELDS("A: 3\r\nETag: \"a\"\r\nContent-Encoding: br\r\n");
    assert_true(renewal_applies(stored, renewal));
    assert_false(renewal_applies(stored, FIELDS("ETag: \"b\"\r\n")));
    struct buffer text = {0};
    renewal_merge(&text, stored, renewal);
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
        cmocka_unit_test(conditions_are_weak_and_ranges_need_strong_validators),
        cmocka_unit_test(renewal_replaces_all_but_what_describes_the_bytes),
        cmocka_unit_test(tags_come_from_every_line),
        cmocka_unit_test(expressions_over_targets_are_a_url_or_a_prefix),
        cmocka_unit_test(expressions_over_tags_are_a_choice_of_whole_tags),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
