#include "rules/validation.h"

#include "base/duration.h"
#include "http/date.h"
#include "http/name_set.h"

static bool is_weak(struct span tag)
{
    return span_skip(&tag, SPAN("W/"));
}

/* RFC 9110 section 8.8.3.2. */
static bool match_weakly(struct span a, struct span b)
{
    span_skip(&a, SPAN("W/"));
    span_skip(&b, SPAN("W/"));
    return a.length > 0 && span_equal(a, b);
}

static bool match_strongly(struct span a, struct span b)
{
    return a.length > 0 && !is_weak(a) && span_equal(a, b);
}

static bool lists_tag(const struct fields *request, struct span tag)
{
    struct field_cursor cursor = fields_open(request, FIELD_IF_NONE_MATCH);
    for (struct span listed; cursor_next_member(&cursor, &listed);) {
        if (span_equal(listed, SPAN("*")) || match_weakly(listed, tag))
            return true;
    }
    return false;
}

bool client_is_current(const struct fields *request, const struct fields *stored)
{
    if (fields_have(request, FIELD_IF_NONE_MATCH))
        return lists_tag(request, fields_get(stored, FIELD_ETAG));
    if (!fields_have(request, FIELD_IF_MODIFIED_SINCE))
        return false;
    /* RFC 9111 section 4.3.2: without Last-Modified, Date stands in. */
    struct span text = fields_get(stored, FIELD_LAST_MODIFIED);
    int64_t since;
    int64_t modified;
    return date_parse(fields_get(request, FIELD_IF_MODIFIED_SINCE), &since) &&
           date_parse(text.data ? text : fields_get(stored, FIELD_DATE), &modified) &&
           modified <= since;
}

/* Whether `date` is the response's Last-Modified, and that is strong (RFC 9110 section 8.8.2.2). */
static bool was_last_modified(const struct fields *response, struct span date)
{
    int64_t claimed;
    int64_t modified;
    int64_t sent;
    return date_parse(date, &claimed) &&
           date_parse(fields_get(response, FIELD_LAST_MODIFIED), &modified) &&
           date_parse(fields_get(response, FIELD_DATE), &sent) && claimed == modified &&
           sent - modified >= SECOND;
}

bool validator_is_strong(const struct fields *response, struct span validator)
{
    return match_strongly(validator, fields_get(response, FIELD_ETAG)) ||
           was_last_modified(response, validator);
}

bool range_applies(const struct fields *request, const struct fields *stored)
{
    struct span validator = fields_get(request, FIELD_IF_RANGE);
    return !validator.data || validator_is_strong(stored, validator);
}

/* Removes a coding's suffix, as in "v1-gzip". Servers that compress on the fly add one to the tag
 * of a 200, and often not to that of a 304. */
static bool drop_coding(struct span *tag)
{
    static const struct span suffixes[] = {SPAN_INIT("-gzip"), SPAN_INIT("-br"), SPAN_INIT("-zstd"),
                                           SPAN_INIT("-deflate")};
    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        if (span_drop_nocase(tag, suffixes[i]))
            return true;
    }
    return false;
}

/* The tag without `W/`, quotes or a coding's suffix, which may be inside or after the quotes. */
static struct span version_in(struct span tag)
{
    span_skip(&tag, SPAN("W/"));
    bool dropped = drop_coding(&tag);
    tag = span_unquote(tag);
    if (!dropped)
        drop_coding(&tag);
    return tag;
}

/* Also lists the tag without its coding's suffix. Apache compares If-None-Match before it adds the
 * suffix, so the tag that it sent never matches. An ending that is not the response's coding, as in
 * "pt-br", is kept. */
static void append_tags(struct buffer *out, struct span tag, struct span coding)
{
    buffer_append(out, SPAN("If-None-Match: "));
    buffer_append(out, tag);
    bool is_quoted = span_drop_nocase(&tag, SPAN("\""));
    if (coding.length > 0 && span_drop_nocase(&tag, coding) && span_drop_nocase(&tag, SPAN("-"))) {
        buffer_append(out, SPAN(", "));
        buffer_append(out, tag);
        buffer_append(out, is_quoted ? SPAN("\"") : SPAN(""));
    }
    buffer_append(out, SPAN("\r\n"));
}

void validators_append(struct buffer *out, const struct fields *stored)
{
    struct span tag = fields_get(stored, FIELD_ETAG);
    struct span modified = fields_get(stored, FIELD_LAST_MODIFIED);
    if (tag.length > 0)
        append_tags(out, tag, fields_get(stored, FIELD_CONTENT_ENCODING));
    if (modified.length > 0)
        field_append(out, field_name(FIELD_IF_MODIFIED_SINCE), modified);
}

/* Tags are compared weakly, because servers that compress on the fly change the tag in a 200 but
 * not in a 304. Without a tag the dates must be equal: a version that is older than the stored one
 * is "not modified since" too. */
bool freshen_applies(const struct fields *stored, const struct fields *not_modified)
{
    struct span stored_tag = fields_get(stored, FIELD_ETAG);
    struct span tag = fields_get(not_modified, FIELD_ETAG);
    if (stored_tag.length > 0)
        return tag.length == 0 || span_equal(version_in(tag), version_in(stored_tag));
    int64_t stored_date;
    int64_t date;
    return !date_parse(fields_get(stored, FIELD_LAST_MODIFIED), &stored_date) ||
           !date_parse(fields_get(not_modified, FIELD_LAST_MODIFIED), &date) || date == stored_date;
}

/* A 304 may add names to Vary but not remove any. One that is sent before the page is rendered, or
 * that bypasses the compressor, often lacks some. */
static void append_new_vary(struct buffer *out, const struct fields *stored,
                            const struct fields *not_modified)
{
    struct field_cursor cursor = fields_open(not_modified, FIELD_VARY);
    for (struct span name; cursor_next_member(&cursor, &name);) {
        if (!fields_list_has(stored, FIELD_VARY, name))
            field_append(out, field_name(FIELD_VARY), name);
    }
}

void freshen_merge(struct buffer *out, const struct fields *stored,
                   const struct fields *not_modified)
{
    const field_set body_fields = FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(CONTENT_ENCODING) |
                                  FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(CONTENT_MD5) |
                                  FIELD_BIT(CONTENT_DIGEST) | FIELD_BIT(REPR_DIGEST) |
                                  FIELD_BIT(ETAG) | FIELD_BIT(VARY);
    struct name_set updated = {0};
    struct field field;
    for (struct span rest = not_modified->text; field_next(&rest, &field);) {
        if (!(body_fields & FIELD_ID_BIT(field.id)))
            name_set_add(&updated, field.name);
    }
    for (struct span rest = stored->text; field_next(&rest, &field);) {
        if (!name_set_has(&updated, field.name))
            buffer_append(out, field.line);
    }
    fields_copy(out, not_modified->text, body_fields);
    append_new_vary(out, stored, not_modified);
    out->failed |= updated.names.failed;
    name_set_free(&updated);
}

bool same_representation(const struct fields *a, const struct fields *b)
{
    struct span tag = fields_get(a, FIELD_ETAG);
    if (tag.data)
        return match_strongly(tag, fields_get(b, FIELD_ETAG));
    return was_last_modified(a, fields_get(b, FIELD_LAST_MODIFIED));
}
