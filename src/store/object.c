#include "store/object.h"

#include <assert.h>
#include <stdlib.h>

#include "store/private.h"

/* About one and a half buckets, and a slot with room to grow. */
#define BOOKKEEPING 21

static char *append(char *out, struct span bytes)
{
    return bytes.length > 0 ? mempcpy(out, bytes.data, bytes.length) : out;
}

struct object *object_allocate(const struct object_parts *parts, size_t inline_length)
{
    assert(parts->key.text.length <= UINT16_MAX);
    size_t length = parts->key.text.length + parts->variant.length + parts->head.length;
    struct object *object = malloc(offsetof(struct object, bytes) + length + inline_length);
    if (!object)
        return NULL;
    memset(object, 0, offsetof(struct object, bytes));
    object->hash = (uint32_t)parts->key.hash;
    object->shelf = parts->shelf;
    object->key_length = (uint16_t)parts->key.text.length;
    object->variant_length = (uint32_t)parts->variant.length;
    object->head_length = (uint32_t)parts->head.length;
    object->inline_length = (uint16_t)inline_length;
    object->status = (uint16_t)parts->status;
    object->references = 1;
    object->freshness = parts->freshness;
    object->begun = parts->begun;
    append(append(append(object->bytes, parts->key.text), parts->variant), parts->head);
    return object;
}

struct object *object_create(const struct object_parts *parts, struct body *body)
{
    struct object *object = object_allocate(parts, 0);
    if (object)
        object->body = body_retain(body);
    return object;
}

struct object *object_settle(const struct object_parts *parts, const struct object *source)
{
    struct body_progress progress = object_progress(source);
    size_t length = progress.arrived;
    if (length > OBJECT_INLINE_LIMIT || !progress.kept)
        return object_create(parts, source->body);
    struct object *object = object_allocate(parts, length);
    if (!object)
        return NULL;
    char *out = (char *)object_inline_body(object).data;
    if (source->body) {
        struct body_reader reader;
        body_attach(source->body, &reader, NULL);
        body_read(&reader, out, &length);
        body_detach(&reader);
    } else {
        append(out, object_inline_body(source));
    }
    return object;
}

struct object_parts object_parts(const struct object *object)
{
    return (struct object_parts){
        .shelf = object->shelf,
        .key = {object_key(object), object->hash},
        .variant = object_variant(object),
        .head = object_head(object),
        .status = object->status,
        .freshness = object->freshness,
        .begun = object->begun,
    };
}

void object_release(struct object *object)
{
    if (!object || atomic_fetch_sub_explicit(&object->references, 1, memory_order_acq_rel) > 1)
        return;
    if (object->charged)
        account_refund(&object->shelf->account, object_footprint(object));
    body_release(object->body);
    free(object);
}

struct body_progress object_progress(const struct object *object)
{
    if (object->body)
        return body_progress(object->body);
    return (struct body_progress){BODY_WHOLE, object->inline_length, object->inline_length, true};
}

size_t object_footprint(const struct object *object)
{
    const char *end = object_inline_body(object).data + object->inline_length;
    return heap_footprint((size_t)(end - (const char *)object)) + BOOKKEEPING;
}
