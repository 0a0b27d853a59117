#include "rules/resume.h"

#include <inttypes.h>

#include "rules/validation.h"

#define IDENTITY_FIELDS                                                                        \
    (FIELD_BIT(ETAG) | FIELD_BIT(LAST_MODIFIED) | FIELD_BIT(DATE) | FIELD_BIT(CONTENT_RANGE) | \
     FIELD_BIT(CONTENT_ENCODING))

static struct fields first_fields(const struct resume *resume)
{
    return (struct fields){.text = buffer_span(&resume->fields)};
}

void resume_begin(struct resume *resume, const struct response *response)
{
    /* Several parts come with a boundary that differs each time. */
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
    struct fields first = first_fields(resume);
    return resume->status != 0 && !resume->fields.failed && same_representation(&first, &first);
}

static bool asks_for_rest(const struct resume *resume)
{
    return resume->status == 200 && resume->length != LENGTH_UNKNOWN && resume->delivered > 0;
}

void resume_ask(const struct resume *resume, struct buffer *fields)
{
    if (asks_for_rest(resume) && !fields->failed &&
        !fields_have(&(struct fields){.text = buffer_span(fields)}, FIELD_RANGE))
        buffer_printf(fields, "Range: bytes=%" PRIu64 "-\r\n", resume->delivered);
}

static bool is_the_rest(const struct resume *resume, const struct response *response)
{
    char storage[80];
    struct buffer range = BUFFER_IN(storage);
    buffer_printf(&range, "bytes %" PRIu64 "-%" PRId64 "/%" PRId64, resume->delivered,
                  resume->length - 1, resume->length);
    return asks_for_rest(resume) && response->status == 206 &&
           response->length == resume->length - (int64_t)resume->delivered &&
           span_equal(fields_get(&response->fields, FIELD_CONTENT_RANGE), buffer_span(&range));
}

static bool agree(const struct fields *a, const struct fields *b, enum field_id id)
{
    return span_equal(fields_get(a, id), fields_get(b, id));
}

bool resume_accept(struct resume *resume, const struct response *response)
{
    struct fields first = first_fields(resume);
    if (!same_representation(&first, &response->fields) ||
        !agree(&first, &response->fields, FIELD_CONTENT_ENCODING))
        return false;
    bool rest = is_the_rest(resume, response);
    resume->overlap = rest ? 0 : resume->delivered;
    return rest || (response->status == resume->status && response->length == resume->length &&
                    agree(&first, &response->fields, FIELD_CONTENT_RANGE));
}

struct span resume_take(struct resume *resume, struct span bytes)
{
    size_t old = MIN(resume->overlap, bytes.length);
    resume->overlap -= old;
    resume->delivered += bytes.length - old;
    return span_after(bytes, old);
}
