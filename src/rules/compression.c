#include "rules/compression.h"

#include "http/response.h"

/* Plain "-gzip" would be confused with the suffix that origins put on their own tags. */
#define TAG_SUFFIX SPAN("-larder-")

static bool forbids_transforming(const struct fields *fields)
{
    return fields_list_has(fields, FIELD_CACHE_CONTROL, SPAN("no-transform")) ||
           fields_list_has(fields, FIELD_CDN_CACHE_CONTROL, SPAN("no-transform"));
}

enum coding coding_choose(const struct fields *request)
{
    struct accepted_codings accepted = codings_accepted(request);
    enum coding best = CODING_IDENTITY;
    for (enum coding coding = 0; coding < CODING_COUNT; coding++) {
        if (accepted.weights[coding] > 0 && accepted.weights[coding] >= accepted.weights[best])
            best = coding;
    }
    return forbids_transforming(request) ? CODING_IDENTITY : best;
}

static bool is_text(struct span type)
{
    static const struct span applications[] = {
        SPAN_INIT("javascript"),   SPAN_INIT("json"),      SPAN_INIT("xml"),
        SPAN_INIT("x-javascript"), SPAN_INIT("x-ndjson"),  SPAN_INIT("ecmascript"),
        SPAN_INIT("yaml"),         SPAN_INIT("x-mpegurl"), SPAN_INIT("vnd.apple.mpegurl"),
    };
    type = span_trim(span_cut(&type, ';'));
    if (span_skip_nocase(&type, SPAN("text/")))
        return !span_equal_nocase(type, SPAN("event-stream"));
    if (span_drop_nocase(&type, SPAN("+json")) || span_drop_nocase(&type, SPAN("+xml")))
        return true;
    if (!span_skip_nocase(&type, SPAN("application/")))
        return false;
    for (size_t i = 0; i < COUNT_OF(applications); i++) {
        if (span_equal_nocase(type, applications[i]))
            return true;
    }
    return false;
}

bool response_is_compressible(int status, const struct fields *response, int64_t length)
{
    bool fits = length == LENGTH_UNKNOWN ||
                (length >= SMALLEST_COMPRESSED && length <= (int64_t)LARGEST_COMPRESSED);
    return fits && status != 206 && status < 500 &&
           is_text(fields_get(response, FIELD_CONTENT_TYPE)) &&
           !fields_have(response, FIELD_CONTENT_ENCODING) && !forbids_transforming(response);
}

/* Takes the closing quote off a tag, and returns it. Some origins' tags have none. */
static struct span take_quote(struct span *tag)
{
    return span_drop_nocase(tag, SPAN("\"")) ? SPAN("\"") : SPAN("");
}

static void append_coded_tag(struct buffer *out, struct span tag, enum coding coding)
{
    struct span quote = take_quote(&tag);
    buffer_append(out, SPAN("ETag: "));
    buffer_append(out, tag);
    buffer_append(out, TAG_SUFFIX);
    buffer_append(out, coding_name(coding));
    buffer_append(out, quote);
    buffer_append(out, SPAN("\r\n"));
}

static bool describes_uncompressed_body(const struct field *field)
{
    const field_set digests =
        FIELD_BIT(CONTENT_MD5) | FIELD_BIT(CONTENT_DIGEST) | FIELD_BIT(REPR_DIGEST);
    return (digests & FIELD_ID_BIT(field->id)) || span_equal_nocase(field->name, SPAN("Digest")) ||
           span_equal_nocase(field->name, SPAN("Accept-Ranges"));
}

void coded_head_append(struct buffer *out, struct span head, enum coding coding)
{
    struct span rest = head_fields(head).text;
    buffer_reserve(out, head.length + 64);
    buffer_append(out, span_first(head, head.length - rest.length));
    for (struct field field; field_next(&rest, &field);) {
        if (field.id == FIELD_ETAG)
            append_coded_tag(out, field.value, coding);
        else if (!describes_uncompressed_body(&field))
            buffer_append(out, field.line);
    }
    field_append(out, field_name(FIELD_CONTENT_ENCODING), coding_name(coding));
}

/* Towards the origin. */

static struct span without_suffix(struct span tag)
{
    for (enum coding coding = CODING_GZIP; coding < CODING_COUNT; coding++) {
        struct span plain = tag;
        if (span_drop_nocase(&plain, coding_name(coding)) && span_drop_nocase(&plain, TAG_SUFFIX))
            return plain;
    }
    return tag;
}

static bool lists_coded_tag(const struct request *request, enum field_id id)
{
    struct field_cursor cursor = fields_open(&request->fields, id);
    for (struct span tag; cursor_next_member(&cursor, &tag);) {
        take_quote(&tag);
        if (without_suffix(tag).length < tag.length)
            return true;
    }
    return false;
}

/* If-Range keeps its suffix so that it fails: the origin does not have the compressed bytes. */
field_set compression_rewritten_fields(const struct request *request)
{
    return (request->ignores_accept_encoding ? FIELD_BIT(ACCEPT_ENCODING) : 0) |
           (lists_coded_tag(request, FIELD_IF_MATCH) ? FIELD_BIT(IF_MATCH) : 0) |
           (lists_coded_tag(request, FIELD_IF_NONE_MATCH) ? FIELD_BIT(IF_NONE_MATCH) : 0);
}

static void append_plain_tags(struct buffer *out, const struct request *request, enum field_id id)
{
    struct field_cursor cursor = fields_open(&request->fields, id);
    struct span separator = SPAN(": ");
    buffer_append(out, field_name(id));
    for (struct span tag; cursor_next_member(&cursor, &tag); separator = SPAN(", ")) {
        struct span quote = take_quote(&tag);
        buffer_append(out, separator);
        buffer_append(out, without_suffix(tag));
        buffer_append(out, quote);
    }
    buffer_append(out, SPAN("\r\n"));
}

void compression_rewrite_request(struct buffer *out, const struct request *request,
                                 field_set fields)
{
    if (fields & FIELD_BIT(ACCEPT_ENCODING))
        field_append(out, field_name(FIELD_ACCEPT_ENCODING), coding_name(CODING_IDENTITY));
    if (fields & FIELD_BIT(IF_MATCH))
        append_plain_tags(out, request, FIELD_IF_MATCH);
    if (fields & FIELD_BIT(IF_NONE_MATCH))
        append_plain_tags(out, request, FIELD_IF_NONE_MATCH);
}
