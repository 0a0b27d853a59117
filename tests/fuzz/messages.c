#include "messages.h"

#include "base/duration.h"
#include "rules/compression.h"
#include "rules/tags.h"
#include "rules/validation.h"
#include "rules/variant_choice.h"

struct fields fields_from(struct span text)
{
    struct buffer *lines = new_buffer();
    struct fields fields;
    while (text.length > 0) {
        size_t start = lines->length;
        buffer_append(lines, span_cut(&text, '\n'));
        buffer_append(lines, SPAN("\r\n"));
        if (fields_check(span_after(buffer_span(lines), start), &fields))
            lines->length = start;
    }
    require(!fields_check(exact_copy(buffer_span(lines)), &fields));
    return fields;
}

struct request request_with(struct span text)
{
    return (struct request){
        .method = METHOD_GET,
        .method_name = SPAN("GET"),
        .target = SPAN("/a/b?c"),
        .host = SPAN("example.com"),
        .authority = {SPAN("example.com"), SPAN("")},
        .version = 11,
        .fields = fields_from(text),
        .secure = true,
        .client = SPAN("192.0.2.1"),
    };
}

static bool is_name(struct span text)
{
    for (size_t i = 0; i < text.length; i++) {
        char c = text.data[i];
        if (!ascii_is_alphanumeric(c) && !span_contains(SPAN("!#$%&'*+-.^_`|~"), c))
            return false;
    }
    return text.length > 0;
}

void require_field_lines(struct span text)
{
    while (text.length > 0) {
        struct span line = span_cut(&text, '\r');
        require(span_skip(&text, SPAN("\n")));
        require(is_name(span_cut(&line, ':')) && line.data && is_one_line(line));
    }
}

void require_fields(const struct fields *fields)
{
    require_field_lines(fields->text);
    struct span rest = fields->text;
    for (struct field field; field_next(&rest, &field);) {
        require(!(fields->absent & FIELD_ID_BIT(field.id)));
        require(field.id == FIELD_OTHER || span_equal_nocase(field.name, field_name(field.id)));
    }
}

static struct span decode(struct decoder *decoder, struct span *input, size_t largest_piece)
{
    struct buffer *body = new_buffer();
    while (input->length > 0 && decoder_wants_input(decoder)) {
        size_t size = largest_piece == SIZE_MAX ? SIZE_MAX : 1 + chance(largest_piece);
        struct span given = span_first(*input, MIN(size, input->length));
        struct span piece = given;
        struct span data = decoder_next(decoder, &piece);
        require(piece.length < given.length && span_within(data, given));
        buffer_append(body, data);
        *input = span_after(*input, given.length - piece.length);
    }
    return buffer_span(body);
}

struct span decode_every_way(struct decoder *decoder, struct span *input)
{
    const struct decoder start = *decoder;
    const struct span all = *input;
    struct span body = decode(decoder, input, SIZE_MAX);
    for (size_t largest_piece = 1; largest_piece <= 16; largest_piece *= 16) {
        struct decoder other = start;
        struct span rest = all;
        require(span_equal(decode(&other, &rest, largest_piece), body));
        require(other.state == decoder->state && rest.length == input->length);
    }
    if (start.state == DECODER_SIZED)
        require(span_equal(body, span_first(all, MIN(all.length, start.remaining))));
    if (start.state == DECODER_CHUNK_START && decoder->state == DECODER_DONE)
        require(span_starts(span_after(all, all.length - input->length - 4), SPAN("\r\n\r\n")));
    return body;
}

static void match_variant(struct span variant, const struct request *request, struct span head)
{
    struct vary_matcher matcher = {.request = request};
    variant_is_acceptable(&matcher, variant, head);
    buffer_free(&matcher.variant);
    while (variant.data)
        variant_line_format(span_cut(&variant, '\n'), new_buffer());
}

static void judge_freshness(struct freshness freshness, const struct request *request)
{
    const struct cache_policy policy = {.ttl = DURATION_UNSET,
                                        .default_ttl = DURATION_UNSET,
                                        .max_ttl = DURATION_UNSET,
                                        .stale_if_error = DAY};
    const int64_t now = 20000 * DAY;
    struct cache_request cache_request;
    cache_request_read(&cache_request, request, &policy);
    if (freshness_judge(&freshness, &cache_request, now) == REUSE_FRESH)
        require(freshness_usable_until(&freshness, &policy) > MIN(now, freshness.generated_at));
    freshness_allows_stale(&freshness, &cache_request, STALE_IF_ERROR, now);
    freshness_expire(&freshness, now);
}

void require_servable(const struct object_parts *parts)
{
    struct span head = exact_copy(parts->head);
    struct fields stored = head_fields(head);
    struct span line = span_first(head, head.length - stored.text.length);
    uint64_t status;
    require(span_skip(&line, SPAN("HTTP/1.1 ")) && span_to_number(span_cut(&line, ' '), &status));
    require(parts->status >= 200 && parts->status <= 999 && status == (uint64_t)parts->status);
    require(is_one_line(span_cut(&line, '\r')) && span_equal(line, SPAN("\n")));
    require_field_lines(stored.text);

    struct request request = request_with(SPAN("Accept-Encoding: gzip\nIf-None-Match: \"a\"\n"
                                               "Range: bytes=1-2\nCookie: a=b"));
    match_variant(exact_copy(parts->variant), &request, head);
    judge_freshness(parts->freshness, &request);
    client_is_current(&request.fields, &stored);
    coded_head_append(new_buffer(), head, CODING_GZIP);
    struct span key = exact_copy(parts->key.text);
    require(span_within(key_split(key).target, key));
    struct tag_cursor cursor = tags_open(&stored);
    for (struct span tag; tags_next(&cursor, &tag);)
        require(span_within(tag, head));
}
