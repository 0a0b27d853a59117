/* Spans, buffers, addresses and networks. */
#include <fnmatch.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/address.h"
#include "base/network.h"
#include "support.h"

static void cutting_tells_an_empty_rest_from_none(void **state UNUSED)
{
    struct span rest = SPAN("a,,b,");
    assert_span(span_cut(&rest, ','), "a");
    assert_span(span_cut(&rest, ','), "");
    assert_span(span_cut(&rest, ','), "b");
    assert_non_null(rest.data);
    assert_span(span_cut(&rest, ','), "");
    assert_null(rest.data);
}

static void spans_are_trimmed_skipped_and_compared(void **state UNUSED)
{
    assert_span(span_trim(SPAN(" \ta b\t ")), "a b");
    assert_span(span_trim(SPAN("  ")), "");
    struct span text = SPAN("Bytes=1");
    assert_false(span_skip(&text, SPAN("bytes=")));
    assert_false(span_skip_nocase(&text, SPAN("bytes=12")));
    assert_true(span_skip_nocase(&text, SPAN("bytes=")));
    assert_span(text, "1");
    assert_true(span_compare_nocase(SPAN("a"), SPAN("B")) < 0);
    assert_true(span_compare_nocase(SPAN("AB"), SPAN("a")) > 0);
    assert_false(span_equal_nocase(SPAN("\xc9["), SPAN("\xe9{")));
}

static void numbers_are_digits_alone_and_saturate(void **state UNUSED)
{
    uint64_t number;
    assert_true(span_to_number(SPAN("007"), &number) && number == 7);
    assert_true(span_to_number(SPAN("18446744073709551614"), &number) && number == UINT64_MAX - 1);
    assert_true(span_to_number(SPAN("184467440737095516160"), &number) && number == UINT64_MAX);
    static const char *const refused[] = {"", "-1", "+1", " 1", "1 ", "1.0", "0x1"};
    EACH (text, refused)
        assert_for(*text, !span_to_number(span_of(*text), &number));
}

static void random_word(uint64_t *seed, const char *letters, char out[8])
{
    size_t length = random_below(seed, 8);
    for (size_t i = 0; i < length; i++)
        out[i] = letters[random_below(seed, strlen(letters))];
    out[length] = '\0';
}

static void globs_agree_with_fnmatch(void **state UNUSED)
{
    uint64_t seed = 1;
    for (int i = 0; i < 20000; i++) {
        char text[8];
        char glob[8];
        random_word(&seed, "ab", text);
        random_word(&seed, "ab*", glob);
        assert_for(glob,
                   span_matches_glob(span_of(text), span_of(glob)) == !fnmatch(glob, text, 0));
    }
}

static void buffer_moves_to_the_heap_when_it_outgrows_its_array(void **state UNUSED)
{
    char storage[4];
    struct buffer buffer = BUFFER_IN(storage);
    buffer_append_lower(&buffer, SPAN("AbCd"));
    assert_ptr_equal(buffer.data, storage);
    buffer_printf(&buffer, "%s", "|");
    buffer_append_number(&buffer, INT64_MIN);
    buffer_append_escaped(&buffer, SPAN(" \"\\\n\0\xff"));
    assert_string_equal(buffer_string(&buffer),
                        "abcd|-9223372036854775808 \\x22\\x5C\\x0A\\x00\\xFF");
    buffer_free(&buffer);
}

static void numbers_are_written_as_printf_writes_them(void **state UNUSED)
{
    static const int64_t numbers[] = {0, 9, 10, 99, 100, -1, -10, 1000000000000000000, INT64_MAX};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        char expected[32];
        snprintf(expected, sizeof expected, "%" PRId64, numbers[i]);
        struct buffer buffer = {0};
        buffer_append_number(&buffer, numbers[i]);
        assert_string_equal(buffer_string(&buffer), expected);
        buffer_free(&buffer);
    }
}

static void failed_buffer_takes_nothing_until_it_is_cleared(void **state UNUSED)
{
    struct buffer buffer = {0};
    buffer_append(&buffer, SPAN("a"));
    assert_false(buffer_reserve(&buffer, SIZE_MAX));
    buffer_append(&buffer, SPAN("b"));
    assert_span(buffer_span(&buffer), "a");
    assert_null(buffer_string(&buffer));
    buffer_clear(&buffer);
    buffer_append_char(&buffer, 'c');
    assert_built(&buffer, "c");
}

static void addresses_are_read_and_written(void **state UNUSED)
{
    static const char *const cases[][2] = {
        {"10.1.2.3:80", "10.1.2.3:80"}, {"LocalHost:0", "127.0.0.1:0"},
        {"*:1", "0.0.0.0:1"},           {":1", "0.0.0.0:1"},
        {"65535", "0.0.0.0:65535"},     {"[0:0::1]:80", "[::1]:80"},
        {"unix:/a:b", "unix:/a:b"},
    };
    struct address address;
    EACH (row, cases) {
        struct buffer text = {0};
        assert_null(address_parse(span_of((*row)[0]), &address));
        address_format(&address, &text);
        assert_built(&text, (*row)[1]);
    }
    static const char *const refused[] = {"",      "10.1.2.3", "1.2.3:80",  "a.example:80",
                                          "65536", "::1:80",   "[::1]x:80", "[::1:80",
                                          "unix:"};
    EACH (text, refused)
        assert_for(*text, address_parse(span_of(*text), &address));
}

static void networks_contain_their_addresses_and_no_others(void **state UNUSED)
{
    static const char *const cases[][3] = {
        {"10.9.9.9/8", "10.255.0.1", "11.0.0.0"},
        {"192.0.2.128/25", "192.0.2.255", "192.0.2.127"},
        {"192.0.2.1", "192.0.2.1", "192.0.2.0"},
        {"0.0.0.0/0", "255.255.255.255", "::1"},
        {"2001:db8::/33", "2001:db8:7fff::1", "2001:db8:8000::"},
        {"::1", "::1", "::2"},
        {"::/0", "::1", "unix"},
        {"unix", "unix", "0.0.0.0"},
    };
    struct network network;
    struct network_list list = {&network, 1};
    EACH (row, cases) {
        assert_null(network_parse(span_of((*row)[0]), &network));
        assert_for((*row)[0], networks_contain(&list, span_of((*row)[1])));
        assert_for((*row)[0], !networks_contain(&list, span_of((*row)[2])));
    }
    struct buffer text = {0};
    assert_null(network_parse(SPAN("10.9.9.9/13"), &network));
    network_format(&network, &text);
    assert_built(&text, "10.8.0.0/13");
    static const char *const refused[] = {"", "10/8", "10.0.0.0/", "10.0.0.0/33", "::/129"};
    EACH (wrong, refused)
        assert_for(*wrong, network_parse(span_of(*wrong), &network));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cutting_tells_an_empty_rest_from_none),
        cmocka_unit_test(spans_are_trimmed_skipped_and_compared),
        cmocka_unit_test(numbers_are_digits_alone_and_saturate),
        cmocka_unit_test(globs_agree_with_fnmatch),
        cmocka_unit_test(buffer_moves_to_the_heap_when_it_outgrows_its_array),
        cmocka_unit_test(numbers_are_written_as_printf_writes_them),
        cmocka_unit_test(failed_buffer_takes_nothing_until_it_is_cleared),
        cmocka_unit_test(addresses_are_read_and_written),
        cmocka_unit_test(networks_contain_their_addresses_and_no_others),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
