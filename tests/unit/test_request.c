/* The request parser and the body decoder. */
#include "http/decoder.h"
#include "http/request.h"
#include "support.h"

#define GET "GET / HTTP/1.1\r\n"
#define POST "POST / HTTP/1.1\r\nHost: a\r\n"
#define CHUNKED POST "Transfer-Encoding: chunked\r\n\r\n"

/* Arrivals: all at once with no seed, or else a few bytes at a time. */
static size_t arrive(size_t arrived, size_t total, uint64_t *seed)
{
    size_t next = seed ? arrived + 1 + random_below(seed, 9) : total;
    return MIN(next, total);
}

static void describe_body(struct buffer *out, const struct request *request, struct span rest,
                          uint64_t *seed)
{
    struct decoder decoder =
        decoder_start(request->body_length == LENGTH_UNKNOWN, request->body_length);
    while (rest.length > 0 && decoder_wants_input(&decoder)) {
        struct span piece = span_first(rest, arrive(0, rest.length, seed));
        size_t offered = piece.length;
        buffer_append(out, decoder_next(&decoder, &piece));
        rest = span_after(rest, offered - piece.length);
    }
    buffer_append(out, decoder.state == DECODER_MALFORMED ? SPAN("|malformed")
                       : decoder.state == DECODER_DONE    ? SPAN("|")
                                                          : SPAN("|unfinished"));
    if (decoder.state == DECODER_DONE)
        buffer_append(out, rest);
}

/* "METHOD HOST TARGET BODY|REST", or a status, or "unfinished". */
static struct buffer describe(struct span wire, uint64_t *seed)
{
    struct buffer out = {0};
    struct head_scanner scanner = {0};
    const struct local_response *error = NULL;
    for (size_t arrived = 0; !error && scanner.end == 0 && arrived < wire.length;) {
        arrived = arrive(arrived, wire.length, seed);
        error = request_scan(&scanner, span_first(wire, arrived));
    }
    struct buffer head = {0};
    struct request request;
    if (!error && scanner.end > 0) {
        buffer_append(&head, span_after(span_first(wire, scanner.end), scanner.start));
        error = request_parse(&request, head.data, head.length);
    }
    if (error) {
        buffer_append_number(&out, error->status);
    } else if (scanner.end == 0) {
        buffer_append(&out, SPAN("unfinished"));
    } else {
        buffer_printf(&out, "%.*s %.*s %.*s ", SPAN_ARGS(request.method_name),
                      SPAN_ARGS(request.host.data ? request.host : SPAN("-")),
                      SPAN_ARGS(request.target));
        describe_body(&out, &request, span_after(wire, scanner.end), seed);
    }
    buffer_free(&head);
    return out;
}

static const char *const cases[][2] = {
    {GET "Host: a:81\r\n\r\nnext", "GET a:81 / |next"},
    {"\r\n\r\nget /%zz?\xff HTTP/1.0\r\n\r\n", "get - /%zz?\xff |"},
    {"GET http://b?q HTTP/1.1\r\nHost: a\r\n\r\n", "GET b /?q |"},
    {"OPTIONS http://b HTTP/1.1\r\nHost: a\r\n\r\n", "OPTIONS b * |"},
    {GET "Host: a\r\nConnection: host, content-length\r\nContent-Length: 1\r\n\r\nxy",
     "GET a / x|y"},
    {POST "Content-Length: 3\r\n\r\nab", "POST a / ab|unfinished"},
    {CHUNKED "2\r\nab\r\nA ;x=\"y\"\r\n0123456789\r\n0\r\nT: v\r\n\r\nnext",
     "POST a / ab0123456789|next"},
    {CHUNKED "1\r\nab\r\n0\r\n\r\n", "POST a / a|malformed"},
    {CHUNKED "1\na\r\n0\r\n\r\n", "POST a / |malformed"},
    {CHUNKED "0x1\r\na\r\n0\r\n\r\n", "POST a / |malformed"},
    {CHUNKED "1 1\r\na\r\n0\r\n\r\n", "POST a / |malformed"},
    {CHUNKED "10000000000000001\r\na\r\n0\r\n\r\n", "POST a / |malformed"},
    {CHUNKED "0\r\n folded\r\n\r\n", "POST a / |malformed"},
    {GET "Host: a\r\n", "unfinished"},
    {GET "\r\n", "400"},
    {GET "Host: a\r\nHost: a\r\n\r\n", "400"},
    {GET "Host: a/b\r\n\r\n", "400"},
    {GET "Host : a\r\n\r\n", "400"},
    {GET "Host: a\n\r\n", "400"},
    {GET "Host: a\r\nX: 0123456789\rb\r\n\r\n", "400"},
    {GET "Host: a\r\nX: a\r\n b\r\n\r\n", "400"},
    {"GET  / HTTP/1.1\r\nHost: a\r\n\r\n", "400"},
    {"GET * HTTP/1.1\r\nHost: a\r\n\r\n", "400"},
    {"\x16\x03\x01", "400"},
    {"GET / HTTP/2.0\r\n\r\n", "505"},
    {POST "Content-Length: 1\r\nContent-Length: 1\r\n\r\na", "400"},
    {POST "Content-Length: +1\r\n\r\na", "400"},
    {POST "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", "400"},
    {POST "Transfer-Encoding: chunked, chunked\r\n\r\n", "400"},
    {POST "Transfer-Encoding: gzip, chunked\r\n\r\n", "501"},
    {"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", "400"},
};

static void requests_are_read_or_refused(void **state UNUSED)
{
    EACH (row, cases) {
        struct buffer description = describe(span_of((*row)[0]), NULL);
        assert_built(&description, (*row)[1]);
    }
}

static void mutate(struct buffer *wire, uint64_t *seed)
{
    static const char awkward[] = "\r\n\t :;,0aF\"\xff";
    assert_true(buffer_reserve(wire, 1));
    size_t offset = random_below(seed, wire->length);
    char *place = wire->data + offset;
    size_t choice = random_below(seed, 3);
    if (choice == 0) {
        memmove(place, place + 1, --wire->length - offset);
        return;
    }
    if (choice == 1)
        memmove(place + 1, place, wire->length++ - offset);
    *place = awkward[random_below(seed, sizeof awkward)];
}

static void request_reads_the_same_however_it_is_split(void **state UNUSED)
{
    uint64_t seed = 1;
    size_t accepted = 0;
    for (size_t i = 0; i < 30000; i++) {
        struct buffer wire = {0};
        buffer_append(&wire, span_of(cases[i % COUNT_OF(cases)][0]));
        for (size_t changes = random_below(&seed, 3); changes > 0; changes--)
            mutate(&wire, &seed);
        struct buffer whole = describe(buffer_span(&wire), NULL);
        struct buffer split = describe(buffer_span(&wire), &seed);
        assert_for(buffer_string(&wire), span_equal(buffer_span(&whole), buffer_span(&split)));
        accepted += span_contains(buffer_span(&whole), '|');
        buffer_free(&whole);
        buffer_free(&split);
        buffer_free(&wire);
    }
    assert_in_range(accepted, 3000, 27000); /* both outcomes are well tried */
}

static void assert_padded(const char *before, size_t padding, const char *after, const char *start)
{
    struct buffer wire = {0};
    buffer_printf(&wire, "%s%0*d%s", before, (int)padding, 0, after);
    uint64_t seed = 1;
    uint64_t *const splits[] = {NULL, &seed};
    EACH (split, splits) {
        struct buffer description = describe(buffer_span(&wire), *split);
        assert_memory_equal(buffer_string(&description), start, strlen(start));
        buffer_free(&description);
    }
    buffer_free(&wire);
}

static void limits_are_exact(void **state UNUSED)
{
    assert_padded("GET /", TARGET_LIMIT - 1, " HTTP/1.0\r\n\r\n", "GET");
    assert_padded("GET /", TARGET_LIMIT, " HTTP/1.0\r\n\r\n", "414");
    assert_padded("GET /", 2 * TARGET_LIMIT, "", "414");
    assert_padded("GET / HTTP/1.0\r\nX:", REQUEST_FIELDS_LIMIT - 4, "\r\n\r\n", "GET");
    assert_padded("GET / HTTP/1.0\r\nX:", REQUEST_FIELDS_LIMIT - 3, "\r\n\r\n", "431");
    assert_padded(CHUNKED "1;", 100 * KIB, "\r\na", "POST a / |malformed");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_are_read_or_refused),
        cmocka_unit_test(request_reads_the_same_however_it_is_split),
        cmocka_unit_test(limits_are_exact),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
