#include "store/migration/importer.h"

#include <stdlib.h>

#include "base/clock.h"
#include "store/disk/walk.h"
#include "store/migration/object_batch.h"
#include "store/private.h"
#include "store/store_writer.h"

/* How long to wait for a disk that is behind. After that, it drops what it cannot take. */
#define DISK_BACKLOG_TIMEOUT (10 * SECOND)

struct importer {
    struct site_cache *cache;
    struct task *wake;
    uint64_t evictions; /* the site's count, when the import began */
    int64_t stalled_since;

    /* The object under way. */
    uint64_t missing;      /* bytes of its body that are still to come */
    struct object *object; /* NULL if those bytes are to be skipped */
    struct store_writer writer;
};

struct importer *importer_create(struct site_cache *cache, struct task *wake)
{
    struct importer *importer = malloc(sizeof *importer);
    if (importer)
        *importer = (struct importer){.cache = site_cache_retain(cache),
                                      .wake = wake,
                                      .evictions = site_cache_stats(cache).ram_evictions};
    return importer;
}

static void release_object(struct importer *importer)
{
    object_release(importer->object);
    importer->object = NULL;
}

static void abandon(struct importer *importer)
{
    if (importer->object)
        body_end(importer->object->body, BODY_CUT);
    store_writer_abandon(&importer->writer, false);
    release_object(importer);
}

void importer_destroy(struct importer *importer)
{
    if (!importer)
        return;
    abandon(importer);
    site_cache_release(importer->cache);
    free(importer);
}

static bool is_as_recent(const struct object *resident, const void *context)
{
    const struct object *newcomer = context;
    return resident->freshness.generated_at >= newcomer->freshness.generated_at &&
           span_equal(object_key(resident), object_key(newcomer)) &&
           span_equal(object_variant(resident), object_variant(newcomer));
}

static bool is_already_stored(const struct object *object)
{
    struct site_cache *cache = object->cache;
    struct object *resident =
        site_cache_find_by_hash(cache, object_hash(object), is_as_recent, object);
    bool found =
        resident || (cache->site_disk && site_disk_has_as_recent(cache->site_disk, object));
    object_release(resident);
    return found;
}

/* Objects come hottest first, so a policy that admits every newcomer would end up with the coldest.
 * Under such a policy they may evict other sites' objects, but not each other. */
static bool may_use_ram(const struct importer *importer, const struct received_batch *batch,
                        uint64_t size)
{
    struct site_cache *cache = importer->cache;
    enum evict_policy policy = cache->ram->policy;
    if (ram_has_room(cache, size))
        return true;
    if (batch->from_disk && cache->site_disk)
        return false;
    return policy == EVICT_LFU || policy == EVICT_LFU_BYTES ||
           site_cache_stats(cache).ram_evictions == importer->evictions;
}

static struct object *create_object(const struct importer *importer,
                                    const struct received_batch *batch,
                                    const struct batch_frame_head *head)
{
    struct object_parts parts = head->parts;
    parts.cache = importer->cache;
    parts.key = key_of(site_cache_hash_seed(importer->cache), parts.key.text);
    parts.freshness.generated_at = batch->asked - head->age;
    parts.fetch_stamp = batch->stamp;
    struct body *body = body_create(importer->wake);
    if (!body)
        return NULL;
    body_expect_length(body, (int64_t)head->length);
    struct object *object = object_create(&parts, body);
    body_release(body);
    return object;
}

static void skip(struct importer *importer, struct received_batch *batch)
{
    batch->skipped++;
    abandon(importer);
}

static void begin_object(struct importer *importer, struct received_batch *batch,
                         const struct batch_frame_head *head)
{
    importer->missing = head->length;
    struct object *object = importer->object = create_object(importer, batch, head);
    if (object && is_already_stored(object)) {
        batch->stored++;
        abandon(importer);
    } else if (!object ||
               !store_writer_begin_migrated(
                   &importer->writer, object, head->length, MAX(head->frequency, 1),
                   may_use_ram(importer, batch, object_footprint(object) + head->length))) {
        skip(importer, batch);
    }
}

static void add_bytes(struct importer *importer, struct received_batch *batch, struct span bytes)
{
    importer->missing -= bytes.length;
    struct body *body = importer->object ? importer->object->body : NULL;
    if (body &&
        (!store_writer_grow(&importer->writer, body_progress(body).arrived + bytes.length) ||
         !body_append(body, bytes)))
        skip(importer, batch);
}

static void end_object(struct importer *importer, struct received_batch *batch)
{
    body_end(importer->object->body, BODY_WHOLE);
    bool purged = object_is_purged(importer->object);
    if (purged || is_already_stored(importer->object))
        store_writer_abandon(&importer->writer, false);
    else
        store_writer_commit(&importer->writer);
    *(purged ? &batch->skipped : &batch->stored) += 1;
    release_object(importer);
}

static bool take_frame(struct importer *importer, struct received_batch *batch,
                       const struct batch_frame *frame)
{
    if (frame->kind == BATCH_FRAME_HEAD && importer->missing == 0) {
        begin_object(importer, batch, &frame->head);
    } else if (frame->kind == BATCH_FRAME_BYTES && frame->bytes.length <= importer->missing) {
        add_bytes(importer, batch, frame->bytes);
    } else if (frame->kind == BATCH_FRAME_CUT && importer->missing > 0) {
        importer->missing = 0;
        if (importer->object)
            skip(importer, batch);
    } else {
        return frame->kind == BATCH_FRAME_END;
    }
    if (importer->object && importer->missing == 0)
        end_object(importer, batch);
    return true;
}

static bool must_wait(struct importer *importer, struct received_batch *batch)
{
    struct disk *disk = store_of(importer->cache)->disk;
    bool backed_up = importer->object && body_is_backed_up(importer->object->body);
    if (!backed_up && (!disk || !disk_is_backlogged(disk))) {
        importer->stalled_since = 0;
        return false;
    }
    importer->stalled_since = importer->stalled_since ? importer->stalled_since : clock_steady();
    if (clock_steady() - importer->stalled_since < DISK_BACKLOG_TIMEOUT)
        return true;
    if (backed_up)
        skip(importer, batch);
    return false;
}

enum import_result importer_take(struct importer *importer, struct received_batch *batch)
{
    while (batch->frames.length > 0) {
        if (must_wait(importer, batch))
            return IMPORT_STALLED;
        struct batch_frame frame;
        if (!object_batch_next(&batch->frames, &frame) || !take_frame(importer, batch, &frame))
            return IMPORT_MALFORMED;
    }
    return IMPORT_DONE;
}
