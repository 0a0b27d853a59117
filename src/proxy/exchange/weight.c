#include "proxy/exchange/weight.h"

#include "proxy/exchange/stitch.h"
#include "store/disk/load.h"

/* A full window, the chunks that its two ends lie in, and what libcurl holds when it is paused. */
#define FULL_STREAM (STREAM_WINDOW + 192 * KIB)

/* One that its reader keeps up with still has the chunk that is being filled. */
#define FLOWING_STREAM (64 * KIB)

/* HTTP/2's window on top of the stream's, with libcurl's buffer and the copy for a retry. */
#define FULL_UPLOAD (FULL_STREAM + 256 * KIB)

#define FIRST_CHUNK (4 * KIB)

/* What `ram` leaves out of an object and, unless that is a stream, of its body. */
static size_t object_weight(const struct object *object)
{
    if (!object || store_holds(object))
        return 0;
    struct body_progress progress = object_progress(object);
    bool has_own_body = object->body && progress.kept && !store_pays_for_body(object);
    /* Past a window, a fill is either charged to RAM as it comes or turned into a stream. */
    uint64_t expected = MIN((uint64_t)MAX(progress.length, 0), STREAM_WINDOW);
    return object_footprint(object) + (has_own_body ? MAX(progress.arrived, expected) : 0);
}

static size_t stream_weight(const struct reply *reply, bool held_up)
{
    struct body_progress progress = body_progress(reply->reader.body);
    uint64_t length = reply->length == LENGTH_UNKNOWN ? UINT64_MAX : (uint64_t)reply->length;
    if (progress.kept)
        return 0;
    /* The disk fills a window faster than a worker could notice. */
    if (held_up || body_backing(reply->reader.body))
        return MIN(length, FULL_STREAM - FLOWING_STREAM) + FLOWING_STREAM;
    return MIN(progress.arrived, FLOWING_STREAM) + FIRST_CHUNK;
}

static size_t reply_weight(const struct reply *reply, bool held_up)
{
    size_t weight = buffer_weight(&reply->extra) + buffer_weight(&reply->own_head) +
                    buffer_weight(&reply->text) + object_weight(reply->object);
    return reply->object && reply->reader.body ? weight + stream_weight(reply, held_up) : weight;
}

size_t exchange_weight(const struct exchange *exchange, bool held_up)
{
    size_t weight = buffer_weight(&exchange->key) + buffer_weight(&exchange->rewriting.storage) +
                    buffer_weight(&exchange->selector.variant) +
                    buffer_weight(&exchange->recoding.head) +
                    reply_weight(&exchange->reply, held_up || exchange->state == EXCHANGE_SHAPING);
    /* Each request that waits for a revalidation has its own copy from disk. */
    if (exchange->load && exchange->load->done && exchange->load->object != exchange->reply.object)
        weight += object_weight(exchange->load->object);
    /* Chunks double, so a short body may take twice its length. */
    if (exchange->uploaded > 0 && (exchange->upload || exchange->fetch))
        weight += MIN(MAX(2 * exchange->uploaded, FIRST_CHUNK), FULL_UPLOAD);
    if (exchange->slicing.stitch)
        weight += sizeof *exchange + reply_weight(&stitch_piece(exchange)->reply, held_up);
    return weight;
}
