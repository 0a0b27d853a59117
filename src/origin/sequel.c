#include "origin/sequel.h"

#include <inttypes.h>

#include "rules/validation.h"

#define IDENTITY_FIELDS                                                                        \
    (FIELD_BIT(ETAG) | FIELD_BIT(LAST_MODIFIED) | FIELD_BIT(DATE) | FIELD_BIT(CONTENT_RANGE) | \
     FIELD_BIT(CONTENT_ENCODING))

static struct fields first_fields(const struct sequel *sequel)
{
    return (struct fields){.text = buffer_span(&sequel->fields)};
}

void sequel_begin(struct sequel *sequel, const struct response *response)
{
    /* Several parts come with a boundary that differs each time. */
    bool one_part = response->status == 206 && fields_have(&response->fields, FIELD_CONTENT_RANGE);
    if (response->status != 200 && !one_part)
        return;
    sequel->status = response->status;
    sequel->length = response->length;
    fields_copy(&sequel->fields, response->fields.text, ~IDENTITY_FIELDS);
}

void sequel_free(struct sequel *sequel)
{
    buffer_free(&sequel->fields);
}

bool sequel_is_possible(const struct sequel *sequel)
{
    struct fields first = first_fields(sequel);
    return sequel->status != 0 && !sequel->fields.failed && same_representation(&first, &first);
}

static bool asks_for_rest(const struct sequel *sequel)
{
    return sequel->status == 200 && sequel->length != LENGTH_UNKNOWN && sequel->delivered > 0;
}

void sequel_ask(const struct sequel *sequel, struct buffer *fields)
{
    if (asks_for_rest(sequel) && !fields->failed &&
        !fields_have(&(struct fields){.text = buffer_span(fields)}, FIELD_RANGE))
        buffer_printf(fields, "Range: bytes=%" PRIu64 "-\r\n", sequel->delivered);
}

static bool is_the_rest(const struct sequel *sequel, const struct response *response)
{
    char storage[80];
    struct buffer range = BUFFER_IN(storage);
    buffer_printf(&range, "bytes %" PRIu64 "-%" PRId64 "/%" PRId64, sequel->delivered,
                  sequel->length - 1, sequel->length);
    return asks_for_rest(sequel) && response->status == 206 &&
           response->length == sequel->length - (int64_t)sequel->delivered &&
           span_equal(fields_get(&response->fields, FIELD_CONTENT_RANGE), buffer_span(&range));
}

static bool agree(const struct fields *a, const struct fields *b, enum field_id id)
{
    return span_equal(fields_get(a, id), fields_get(b, id));
}

bool sequel_accept(struct sequel *sequel, const struct response *response)
{
    struct fields first = first_fields(sequel);
    if (!same_representation(&first, &response->fields) ||
        !agree(&first, &response->fields, FIELD_CONTENT_ENCODING))
        return false;
    bool rest = is_the_rest(sequel, response);
    sequel->overlap = rest ? 0 : sequel->delivered;
    return rest || (response->status == sequel->status && response->length == sequel->length &&
                    agree(&first, &response->fields, FIELD_CONTENT_RANGE));
}

struct span sequel_take(struct sequel *sequel, struct span bytes)
{
    size_t old = MIN(sequel->overlap, bytes.length);
    sequel->overlap -= old;
    sequel->delivered += bytes.length - old;
    return span_after(bytes, old);
}
