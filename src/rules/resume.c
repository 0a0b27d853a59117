#include "rules/resume.h"

#include <inttypes.h>

#include "rules/partial.h"

#define IDENTITY_FIELDS                                                                        \
    (FIELD_BIT(ETAG) | FIELD_BIT(LAST_MODIFIED) | FIELD_BIT(DATE) | FIELD_BIT(CONTENT_RANGE) | \
     FIELD_BIT(CONTENT_ENCODING))

bool resume_has_validator(const struct fields *response)
{
    return partials_combine(response, response);
}

bool resume_has_same_body(const struct response *first, const struct response *second)
{
    return first->status == second->status && partials_combine(&first->fields, &second->fields) &&
           span_equal(fields_get(&first->fields, FIELD_CONTENT_RANGE),
                      fields_get(&second->fields, FIELD_CONTENT_RANGE));
}

void resume_begin(struct resume *resume, const struct response *response)
{
    /* A multipart 206 has a boundary that differs each time. */
    bool one_part = response->status == 206 && fields_have(&response->fields, FIELD_CONTENT_RANGE);
    if (response->status != 200 && !one_part)
        return;
    resume->status = response->status;
    resume->length = response->length;
    fields_copy(&resume->fields, response->fields.text, ~IDENTITY_FIELDS);
}

void resume_free(struct resume *resume)
{
    buffer_free(&resume->fields);
}

bool resume_is_possible(const struct resume *resume)
{
    return resume->status != 0 && !resume->fields.failed &&
           resume_has_validator(&(struct fields){.text = buffer_span(&resume->fields)});
}

static bool can_ask_for_rest(const struct resume *resume)
{
    return resume->status == 200 && resume->length != LENGTH_UNKNOWN && resume->delivered > 0;
}

void resume_append_range(const struct resume *resume, struct buffer *fields)
{
    if (can_ask_for_rest(resume) && !fields->failed &&
        !fields_have(&(struct fields){.text = buffer_span(fields)}, FIELD_RANGE))
        buffer_printf(fields, "Range: bytes=%" PRIu64 "-\r\n", resume->delivered);
}

static bool is_missing_range(const struct resume *resume, const struct response *response)
{
    char storage[80];
    struct buffer range = BUFFER_IN(storage);
    buffer_printf(&range, "bytes %" PRIu64 "-%" PRId64 "/%" PRId64, resume->delivered,
                  resume->length - 1, resume->length);
    return can_ask_for_rest(resume) && response->status == 206 &&
           response->length == resume->length - (int64_t)resume->delivered &&
           span_equal(fields_get(&response->fields, FIELD_CONTENT_RANGE), buffer_span(&range));
}

bool resume_accept(struct resume *resume, const struct response *response)
{
    struct response first = {.status = resume->status, .fields.text = buffer_span(&resume->fields)};
    if (is_missing_range(resume, response)) {
        resume->overlap = 0;
        return partials_combine(&first.fields, &response->fields);
    }
    resume->overlap = resume->delivered;
    return response->length == resume->length && resume_has_same_body(&first, response);
}

struct span resume_new_bytes(struct resume *resume, struct span bytes)
{
    size_t old = MIN(resume->overlap, bytes.length);
    resume->overlap -= old;
    resume->delivered += bytes.length - old;
    return span_after(bytes, old);
}
