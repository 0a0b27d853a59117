#include "store/ram/object.h"

#include <stdlib.h>
#define XXH_STATIC_LINKING_ONLY /* for a hash state on the stack */
#include <xxhash.h>

#include "base/hash.h"
#include "http/coding.h"
#include "store/memory/slabs.h"
#include "store/ram/hot_cache.h"
#include "store/ram/private.h"

/* An object's part of the index (about one and a half buckets) and of its site's list. */
#define INDEX_OVERHEAD 21

/* No arithmetic overflows on an instant that is this close to 1970. */
#define INSTANT_LIMIT (INT64_C(1) << 61)

_Static_assert(offsetof(struct object, bytes) == SLAB_ITEM_HEADER,
               "a slab clears an object's fields");

static bool is_status_line(struct span line, int status)
{
    uint64_t number;
    return span_skip(&line, SPAN("HTTP/1.1 ")) && line.length >= strlen("200 \r") &&
           span_to_number(span_first(line, 3), &number) && number == (uint64_t)status &&
           line.data[3] == ' ' && line.data[line.length - 1] == '\r' &&
           is_field_text(span_first(line, line.length - 1));
}

static bool is_in_range(const struct freshness *freshness)
{
    return freshness->generated_at >= -INSTANT_LIMIT && freshness->generated_at <= INSTANT_LIMIT &&
           freshness->stale_while_revalidate >= SECONDS_UNSET &&
           freshness->stale_if_error >= SECONDS_UNSET;
}

bool object_parts_are_valid(const struct object_parts *parts)
{
    struct span lines = parts->head;
    return parts->key.text.length > 0 && parts->key.text.length <= UINT16_MAX &&
           is_in_range(&parts->freshness) && parts->status >= 200 &&
           is_status_line(span_cut(&lines, '\n'), parts->status) && lines.data &&
           !fields_check(lines, &(struct fields){0});
}

static char *append(char *out, struct span bytes)
{
    return bytes.length > 0 ? mempcpy(out, bytes.data, bytes.length) : out;
}

static struct object *allocate(const struct object_parts *parts, size_t inline_length, bool compact)
{
    ASSERT(parts->key.text.length <= UINT16_MAX && inline_length <= OBJECT_INLINE_LIMIT);
    if (parts->head.length >> OBJECT_HEAD_BITS || parts->variant.length >> OBJECT_VARIANT_BITS)
        return NULL;
    size_t length = parts->key.text.length + parts->variant.length + parts->head.length;
    size_t size = offsetof(struct object, bytes) + length + inline_length;
    bool in_slab = compact && size <= SLAB_ITEM_LIMIT;
    struct object *object = in_slab ? slab_allocate(size) : malloc(size);
    if (!object)
        return NULL;
    if (!in_slab)
        memset(object, 0, offsetof(struct object, bytes));
    uint32_t hash = (uint32_t)parts->key.hash;
    object->usage.key = hash_extend(hash, parts->variant) << 32 | hash;
    object->in_slab = in_slab;
    object->cache = parts->cache;
    object->key_length = (uint16_t)parts->key.text.length;
    object->variant_length = parts->variant.length;
    object->head_length = parts->head.length;
    object->inline_length = inline_length;
    object->is_coded = head_is_coded(parts->head);
    object->status = parts->status;
    object->references = 1;
    object->freshness = parts->freshness;
    object->fetch_stamp = parts->fetch_stamp;
    append(append(append(object->bytes, parts->key.text), parts->variant), parts->head);
    return object;
}

struct object *object_create_inline(const struct object_parts *parts, size_t inline_length)
{
    return allocate(parts, inline_length, false);
}

static struct object *with_body(struct object *object, struct body *body)
{
    if (object)
        object->body = body_retain(body);
    return object;
}

struct object *object_create(const struct object_parts *parts, struct body *body)
{
    return with_body(allocate(parts, 0, false), body);
}

struct object *object_compact(const struct object_parts *parts, const struct object *source)
{
    struct body_progress progress = object_progress(source);
    size_t length = progress.arrived;
    if (length > OBJECT_INLINE_LIMIT || !progress.kept)
        return with_body(allocate(parts, 0, true), source->body);
    struct object *object = allocate(parts, length, true);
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

struct object *object_copy(const struct object *source)
{
    struct object_parts parts = object_parts(source);
    return object_compact(&parts, source);
}

struct object_parts object_parts(const struct object *object)
{
    return (struct object_parts){
        .cache = object->cache,
        .key = key_of_object(object),
        .variant = object_variant(object),
        .head = object_head(object),
        .status = object->status,
        .freshness = object->freshness,
        .fetch_stamp = object->fetch_stamp,
    };
}

void object_release(struct object *object)
{
    if (!object || hot_cache_recycle_reference(object) ||
        atomic_fetch_sub_explicit(&object->references, 1, memory_order_acq_rel) > 1)
        return;
    ASSERT(!ram_contains(object)); /* RAM has a reference of its own */
    if (object->charged)
        account_refund(&object->cache->account, object_footprint(object));
    body_release(object->body);
    if (object->in_slab)
        slab_free(object);
    else
        free(object);
}

struct body_progress object_progress(const struct object *object)
{
    if (object->body)
        return body_progress(object->body);
    uint16_t length = object->inline_length;
    return (struct body_progress){BODY_WHOLE, length, length, true};
}

size_t object_footprint(const struct object *object)
{
    const char *end = object_inline_body(object).data + object->inline_length;
    size_t size = (size_t)(end - (const char *)object);
    return (object->in_slab ? slab_footprint(size) : heap_footprint(size)) + INDEX_OVERHEAD;
}

/* The whole content. */

static void read_through(struct body *body, void (*take)(void *context, struct span bytes),
                         void *context)
{
    struct body_reader reader;
    body_attach(body, &reader, NULL);
    ASSERT(!reader.listed); /* the body is whole and kept, or this would never end */
    for (enum body_state state = BODY_OPEN; state == BODY_OPEN;) {
        struct view view;
        state = body_peek(&reader, UINT64_MAX, &view);
        for (size_t i = 0; i < view.count; i++)
            take(context, (struct span){view.pieces[i].iov_base, view.pieces[i].iov_len});
        body_seek(&reader, reader.offset + view.length);
    }
    body_detach(&reader);
}

static void take_into_buffer(void *out, struct span bytes)
{
    buffer_append(out, bytes);
}

void object_content_append(struct buffer *out, const struct object *object)
{
    buffer_reserve(out, object_progress(object).arrived);
    if (object->body)
        read_through(object->body, take_into_buffer, out);
    else
        buffer_append(out, object_inline_body(object));
}

static void take_into_digest(void *state, struct span bytes)
{
    XXH3_64bits_update(state, bytes.data, bytes.length);
}

uint64_t object_content_digest(const struct object *object)
{
    if (!object->body)
        return XXH3_64bits(object_inline_body(object).data, object->inline_length);
    _Atomic uint64_t *digest = body_digest(object->body);
    if (*digest == 0) {
        XXH3_state_t state;
        XXH3_INITSTATE(&state);
        XXH3_64bits_reset(&state);
        read_through(object->body, take_into_digest, &state);
        *digest = XXH3_64bits_digest(&state);
    }
    return *digest;
}
