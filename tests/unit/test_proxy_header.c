/* The PROXY protocol's parser. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>

#include <cmocka.h>

#include "http/proxy_header.h"

#define BINARY "\r\n\r\n\0\r\nQUIT\n"
#define ENDS "\xc0\x00\x02\x07\xc0\x00\x02\x01\x13\x88\x00\x50"

/* From a copy of the exact size, so that the sanitizer sees a read past the end. */
static enum proxy_header_verdict judge(struct span input)
{
    struct proxy_header header;
    char *copy = malloc(MAX(input.length, 1));
    assert_non_null(copy);
    memcpy(copy, input.data, input.length);
    enum proxy_header_verdict verdict =
        proxy_header_parse((struct span){copy, input.length}, &header);
    free(copy);
    return verdict;
}

static void test_whole_headers_and_each_of_their_beginnings(void **state UNUSED)
{
    static const struct {
        struct span text;
        struct span address;
        int ip_version;
        bool secure;
    } cases[] = {
        {SPAN_INIT("PROXY TCP4 192.0.2.7 192.0.2.1 0 65535\r\n"), SPAN_INIT("192.0.2.7"), 4, false},
        {SPAN_INIT("PROXY TCP6 ::7 ::1 1 2\r\n"), SPAN_INIT("::7"), 6, false},
        {SPAN_INIT("PROXY UNKNOWN anything at all\r\n"), SPAN_INIT(""), 0, false},
        {SPAN_INIT(BINARY "\x20\x00\x00\x00"), SPAN_INIT(""), 0, false},
        {SPAN_INIT(BINARY "\x21\x31\x00\x02xy"), SPAN_INIT(""), 0, false},
        {SPAN_INIT(BINARY "\x21\x11\x00\x0c" ENDS), SPAN_INIT("\xc0\x00\x02\x07"), 4, false},
        {SPAN_INIT(BINARY "\x21\x11\x00\x17" ENDS "\x04\x00\x00\x20\x00\x05\x01\0\0\0\0"),
         SPAN_INIT("\xc0\x00\x02\x07"), 4, true},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer input = {0};
        buffer_append(&input, cases[i].text);
        buffer_append(&input, SPAN("GET / HTTP/1.1\r\n"));
        struct proxy_header header;
        assert_int_equal(proxy_header_parse(buffer_span(&input), &header), PROXY_HEADER_WHOLE);
        assert_int_equal(header.length, cases[i].text.length);
        assert_int_equal(header.ip_version, cases[i].ip_version);
        assert_int_equal(header.secure, cases[i].secure);
        assert_true(span_equal(header.address, cases[i].address));
        buffer_free(&input);
        assert_int_equal(judge(cases[i].text), PROXY_HEADER_WHOLE);
        for (size_t length = 0; length < cases[i].text.length; length++)
            assert_int_equal(judge(span_first(cases[i].text, length)), PROXY_HEADER_PARTIAL);
    }
}

static void test_malformed_headers(void **state UNUSED)
{
    static const struct span cases[] = {
        SPAN_INIT("G"),
        SPAN_INIT("PROXY \n"),
        SPAN_INIT("PROXY TCP4 1.1.1.1 2.2.2.2 1 2\n"),
        SPAN_INIT("PROXY TCP4 1.1.1.1 2.2.2.2 1\r\n"),
        SPAN_INIT("PROXY TCP4 1.1.1.1 2.2.2.2 1 65536\r\n"),
        SPAN_INIT("PROXY TCP4 1.1.1.1 2.2.2.2 1 2 3\r\n"),
        SPAN_INIT("PROXY UDP4 1.1.1.1 2.2.2.2 1 2\r\n"),
        SPAN_INIT("PROXY UNKNOWN 01234567890123456789012345678901234567890123456789"
                  "01234567890123456789012345678901234567890123456789"),
        SPAN_INIT(BINARY "\x11\x11\x00\x0c" ENDS),
        SPAN_INIT(BINARY "\x21\x21\x00\x0c" ENDS),
        SPAN_INIT(BINARY "\x21\x11\x00\x0f" ENDS "\x04\x00\x01"),
        SPAN_INIT(BINARY "\x21\x11\xff\xff"),
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        assert_int_equal(judge(cases[i]), PROXY_HEADER_MALFORMED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_whole_headers_and_each_of_their_beginnings),
        cmocka_unit_test(test_malformed_headers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
