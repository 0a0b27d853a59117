#include "store/migration/object_batch.h"

#include <math.h>

#define MAGIC SPAN("LRDP")

/* Far beyond any real age, and far below where arithmetic on instants would overflow. */
#define AGE_LIMIT (INT64_C(1) << 60)

static void put(struct buffer *out, uint64_t number, unsigned size)
{
    while (size-- > 0)
        buffer_append_char(out, (char)(number >> 8 * size));
}

static void put_text(struct buffer *out, struct span text)
{
    put(out, text.length, 4);
    buffer_append(out, text);
}

static void put_head(struct buffer *out, const struct batch_frame_head *head)
{
    const struct freshness *freshness = &head->parts.freshness;
    uint32_t frequency;
    memcpy(&frequency, &head->frequency, sizeof frequency);
    put(out, head->length, 8);
    put(out, (uint64_t)MIN(head->age, AGE_LIMIT), 8);
    put(out, (uint32_t)freshness->lifetime, 4);
    put(out, (uint32_t)freshness->stale_while_revalidate, 4);
    put(out, (uint32_t)freshness->stale_if_error, 4);
    put(out, freshness->expired_at, 4);
    put(out, freshness_flags(freshness), 4);
    put(out, frequency, 4);
    put(out, (uint64_t)head->parts.status, 2);
    put_text(out, head->parts.key.text);
    put_text(out, head->parts.variant);
    put_text(out, head->parts.head);
}

void object_batch_begin(struct buffer *out)
{
    buffer_append(out, MAGIC);
    put(out, OBJECT_BATCH_FORMAT, 2);
}

void object_batch_append(struct buffer *out, const struct batch_frame *frame)
{
    put(out, frame->kind, 1);
    if (frame->kind == BATCH_FRAME_HEAD) {
        put_head(out, &frame->head);
    } else if (frame->kind == BATCH_FRAME_BYTES) {
        put_text(out, frame->bytes);
    } else if (frame->kind == BATCH_FRAME_END) {
        put(out, frame->end.ends_pass, 1);
        put(out, frame->end.left, 8);
    }
}

/* Reading. If the input runs out it becomes SPAN_ABSENT, so a caller can take many values and check
 * once. */

static struct span take_bytes(struct span *rest, uint64_t count)
{
    struct span bytes = count <= rest->length ? span_first(*rest, count) : SPAN_ABSENT;
    *rest = bytes.data ? span_after(*rest, count) : SPAN_ABSENT;
    return bytes;
}

static uint64_t take(struct span *rest, unsigned size)
{
    struct span bytes = take_bytes(rest, size);
    uint64_t number = 0;
    for (size_t i = 0; i < bytes.length; i++)
        number = number << 8 | (unsigned char)bytes.data[i];
    return number;
}

static struct span take_text(struct span *rest)
{
    return take_bytes(rest, take(rest, 4));
}

static bool take_head(struct span *rest, struct batch_frame_head *head)
{
    *head = (struct batch_frame_head){0};
    struct object_parts *parts = &head->parts;
    head->length = take(rest, 8);
    head->age = (int64_t)take(rest, 8);
    parts->freshness.lifetime = (int32_t)take(rest, 4);
    parts->freshness.stale_while_revalidate = (int32_t)take(rest, 4);
    parts->freshness.stale_if_error = (int32_t)take(rest, 4);
    parts->freshness.expired_at = (unsigned)take(rest, 4);
    freshness_set_flags(&parts->freshness, (uint32_t)take(rest, 4));
    memcpy(&head->frequency, &(uint32_t){(uint32_t)take(rest, 4)}, sizeof head->frequency);
    parts->status = (int)take(rest, 2);
    parts->key.text = take_text(rest);
    parts->variant = take_text(rest);
    parts->head = take_text(rest);
    return head->length <= INT64_MAX && head->age >= 0 && head->age <= AGE_LIMIT &&
           isfinite(head->frequency) && object_parts_are_valid(parts);
}

bool object_batch_next(struct span *frames, struct batch_frame *frame)
{
    frame->kind = (enum batch_frame_kind)take(frames, 1);
    switch (frame->kind) {
    case BATCH_FRAME_HEAD:
        return take_head(frames, &frame->head);
    case BATCH_FRAME_BYTES:
        frame->bytes = take_text(frames);
        return frame->bytes.length > 0 && frame->bytes.length <= BATCH_FRAME_BYTES_LIMIT;
    case BATCH_FRAME_CUT:
        return true;
    case BATCH_FRAME_END:
        frame->end.ends_pass = take(frames, 1) != 0;
        frame->end.left = take(frames, 8);
        return frames->data != NULL;
    }
    return false;
}

const char *object_batch_check(struct span batch, struct object_batch_summary *summary)
{
    if (!span_skip(&batch, MAGIC))
        return "it is not a parcel";
    if (take(&batch, 2) != OBJECT_BATCH_FORMAT)
        return "it is in a format that this version of Larder does not know";
    *summary = (struct object_batch_summary){.frames = batch};
    struct batch_frame frame;
    do {
        if (!object_batch_next(&batch, &frame))
            return "a frame is malformed or missing";
        summary->heads += frame.kind == BATCH_FRAME_HEAD;
    } while (frame.kind != BATCH_FRAME_END);
    summary->end = frame.end;
    return batch.length == 0 ? NULL : "something follows its last frame";
}
