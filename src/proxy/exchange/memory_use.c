/* What an exchange counts towards client_memory. */
#include "proxy/exchange/private.h"
#include "store/disk/async_load.h"

/* A full window, the chunks that its two ends lie in, and what libcurl holds when it is paused. */
#define FULL_STREAM (STREAM_WINDOW + 192 * KIB)

/* A stream whose reader keeps up holds only the chunk that is being filled. */
#define FLOWING_STREAM (64 * KIB)

/* HTTP/2's window on top of the stream's, with libcurl's buffer and the copy for a retry. */
#define FULL_UPLOAD (FULL_STREAM + 256 * KIB)

#define FIRST_CHUNK (4 * KIB)

/* The bytes of an object that are not charged to `ram`, with its body unless that is a stream. */
static size_t object_memory(const struct object *object)
{
    if (!object || ram_contains(object))
        return 0;
    struct body_progress progress = object_progress(object);
    bool has_own_body = object->body && progress.kept && !ram_body_is_charged(object);
    /* Past a window, a fill is either charged to RAM as it comes or turned into a stream. */
    uint64_t expected = MIN((uint64_t)MAX(progress.length, 0), STREAM_WINDOW);
    return object_footprint(object) + (has_own_body ? MAX(progress.arrived, expected) : 0);
}

static size_t stream_memory(const struct reply *reply, bool blocking)
{
    struct body_progress progress = body_progress(reply->reader.body);
    uint64_t length = reply->length == LENGTH_UNKNOWN ? UINT64_MAX : (uint64_t)reply->length;
    if (progress.kept)
        return 0;
    /* The disk fills a window faster than a worker could notice. */
    if (blocking || body_disk_entry(reply->reader.body))
        return MIN(length, FULL_STREAM - FLOWING_STREAM) + FLOWING_STREAM;
    return MIN(progress.arrived, FLOWING_STREAM) + FIRST_CHUNK;
}

static size_t reply_memory(const struct reply *reply, bool blocking)
{
    size_t bytes = buffer_heap_size(&reply->extra) + buffer_heap_size(&reply->own_head) +
                   buffer_heap_size(&reply->text) + object_memory(reply->object);
    return reply->object && reply->reader.body ? bytes + stream_memory(reply, blocking) : bytes;
}

size_t exchange_memory(const struct exchange *exchange, bool blocking)
{
    size_t bytes =
        buffer_heap_size(&exchange->storage.text) + buffer_heap_size(&exchange->slices.key) +
        buffer_heap_size(&exchange->storage.rewriting.storage) +
        buffer_heap_size(&exchange->matcher.variant) +
        buffer_heap_size(&exchange->compressed.head) +
        reply_memory(&exchange->reply, blocking || exchange->state == EXCHANGE_PREPARING);
    /* Each request that waits for a revalidation has its own copy from disk. */
    if (exchange->load && exchange->load->done && exchange->load->object != exchange->reply.object)
        bytes += object_memory(exchange->load->object);
    /* Chunks double, so a short body may take twice its length. */
    if (exchange->uploaded > 0 && (exchange->upload || exchange->fetch))
        bytes += MIN(MAX(2 * exchange->uploaded, FIRST_CHUNK), FULL_UPLOAD);
    if (exchange->slices.reader)
        bytes +=
            sizeof *exchange + reply_memory(&slice_reader_subrequest(exchange)->reply, blocking);
    return bytes;
}
