/* Dates, ranges, URIs and dictionaries. */
#include "base/clock.h"
#include "http/date.h"
#include "http/dictionary.h"
#include "http/range.h"
#include "http/uri.h"
#include "support.h"

static void dates_are_read_in_three_formats(void **state UNUSED)
{
    static const char *const same[] = {"Sun, 06 Nov 1994 08:49:37 GMT",
                                       "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994",
                                       "SUN, 06 nov 1994 08:49:37 gmt"};
    int64_t time;
    EACH (text, same)
        assert_for(*text, date_parse(span_of(*text), &time) && time == 784111777 * SECOND);
    static const char *const refused[] = {"",
                                          "0",
                                          "Sun, 6 Nov 1994 08:49:37 GMT",
                                          "Sun, 06 Nov 1994 08:49:37 UTC",
                                          "Sun, 06 Nov 1994 24:00:00 GMT",
                                          "Mon, 29 Feb 2100 00:00:00 GMT",
                                          "Sun, 00 Nov 1994 08:49:37 GMT",
                                          "Sun, 06 Nov 1994 08:49:37 GMT x"};
    EACH (text, refused)
        assert_for(*text, !date_parse(span_of(*text), &time));
}

static void written_date_reads_back(void **state UNUSED)
{
    uint64_t seed = 1;
    for (int i = 0; i < 2000; i++) {
        int64_t time = (int64_t)random_below(&seed, UINT32_MAX) * 3 * SECOND;
        int64_t read;
        struct buffer line = {0};
        date_field_append(&line, time + 999);
        assert_true(date_parse(fields_get(FIELDS(buffer_string(&line)), FIELD_DATE), &read));
        assert_int_equal(read, time);
        buffer_free(&line);
    }
}

static void ranges_of_a_hundred_bytes(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"bytes=0-0", "0-1 "},
        {"BYTES=90-", "90-100 "},
        {"bytes=-10", "90-100 "},
        {"bytes=-500", "0-100 "},
        {"bytes=99-99999999999999999999999", "99-100 "},
        {"bytes=5-9, 200-, 0-1", "5-10 0-2 "},
        {"bytes=100-", "unsatisfiable"},
        {"bytes=-0", "unsatisfiable"},
        {"bytes=5-4", "ignored"},
        {"bytes=0-60,40-", "ignored"},
        {"bytes=", "ignored"},
        {"bytes=-", "ignored"},
        {"items=0-1", "ignored"},
        {"bytes=0-0,1-1,2-2,3-3,4-4,5-5,6-6,7-7,8-8,9-9,0-0,1-1,2-2,3-3,4-4,5-5,6-6", "ignored"},
    };
    EACH (row, cases) {
        struct ranges ranges;
        struct buffer text = {0};
        enum range_verdict verdict = ranges_parse(span_of((*row)[0]), 100, &ranges);
        if (verdict != RANGE_SATISFIABLE)
            buffer_append(&text, span_of(verdict == RANGE_IGNORED ? "ignored" : "unsatisfiable"));
        for (size_t i = 0; verdict == RANGE_SATISFIABLE && i < ranges.count; i++)
            buffer_printf(&text, "%d-%d ", (int)ranges.items[i].start, (int)ranges.items[i].end);
        assert_built(&text, (*row)[1]);
    }
}

static void authorities_are_split_or_refused(void **state UNUSED)
{
    static const char *const cases[][3] = {
        {"A.example.:80", "A.example", "80"}, {"[::1]:8", "[::1]", "8"}, {"a:", "a", ""}};
    struct authority authority;
    EACH (row, cases) {
        assert_true(authority_parse(span_of((*row)[0]), &authority));
        assert_span(authority.host, (*row)[1]);
        assert_span(authority.port, (*row)[2]);
    }
    static const char *const refused[] = {"u@a", "a b", "a:65536", "a:8x", "a:1:2", "[::1", "::1"};
    EACH (text, refused)
        assert_for(*text, !authority_parse(span_of(*text), &authority));
}

/* From RFC 3986 section 5.4. */
static void references_are_resolved(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"g", "/b/c/g"},   {"g/", "/b/c/g/"},    {"/g", "/g"},        {"?y", "/b/c/d;p?y"},
        {"g#s", "/b/c/g"}, {"", "/b/c/d;p?q"},   {".", "/b/c/"},      {"..", "/b/"},
        {"../g", "/b/g"},  {"../../../g", "/g"}, {"..g", "/b/c/..g"}, {"g?y/../x", "/b/c/g?y/../x"},
    };
    EACH (row, cases) {
        struct buffer target = {0};
        target_resolve(&target, SPAN("/b/c/d;p?q"), span_of((*row)[0]));
        assert_built(&target, (*row)[1]);
    }
}

static void percent_encoding_round_trips_and_leaves_bad_escapes(void **state UNUSED)
{
    char bytes[256];
    for (size_t i = 0; i < sizeof bytes; i++)
        bytes[i] = (char)i;
    struct buffer encoded = {0};
    struct buffer decoded = {0};
    percent_encode(&encoded, (struct span){bytes, sizeof bytes}, "%");
    percent_decode(&decoded, buffer_span(&encoded));
    assert_true(span_equal(buffer_span(&decoded), (struct span){bytes, sizeof bytes}));
    assert_false(span_contains(buffer_span(&encoded), ' '));
    buffer_free(&encoded);
    buffer_clear(&decoded);
    percent_decode(&decoded, SPAN("%4a%2541%zz%4"));
    assert_built(&decoded, "J%41%zz%4");
}

static void dictionaries_are_read_by_member(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"a=1, b,c=?0", "a:i:1 b:b:?1 c:b:?0 "},
        {"a=\"x,\\\"\";p=1;q, b=-2", "a:s:\"x,\\\"\" b:i:-2 "},
        {"a=1.5, b=t/k, c=:AQ==:, d=(1 x;p)", "a:o:1.5 b:o:t/k c:o::AQ==: d:o:(1 x;p) "},
        {"A=1", "!"},
        {"a =1", "!"},
        {"a=1,", "!"},
        {"a=1, b=\"x", "a:i:1 !"},
        {"a=1234567890123456", "!"},
        {"a=(1", "!"},
    };
    EACH (row, cases) {
        struct buffer text = {0};
        struct dictionary_member member;
        for (struct span rest = span_of((*row)[0]); rest.length > 0;) {
            if (!dictionary_next(&rest, &member)) {
                buffer_append_char(&text, '!');
                break;
            }
            buffer_printf(&text, "%.*s:%c:%.*s ", SPAN_ARGS(member.key), "biso"[member.type],
                          SPAN_ARGS(member.value));
        }
        assert_built(&text, (*row)[1]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(dates_are_read_in_three_formats),
        cmocka_unit_test(written_date_reads_back),
        cmocka_unit_test(ranges_of_a_hundred_bytes),
        cmocka_unit_test(authorities_are_split_or_refused),
        cmocka_unit_test(references_are_resolved),
        cmocka_unit_test(percent_encoding_round_trips_and_leaves_bad_escapes),
        cmocka_unit_test(dictionaries_are_read_by_member),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
