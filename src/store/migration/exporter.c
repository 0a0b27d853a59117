#include "store/migration/exporter.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "store/disk/walk.h"
#include "store/migration/object_batch.h"

/* How long to wait for the end of a large body, only just stored, to reach the file. */
#define DISK_WRITE_TIMEOUT (5 * SECOND)

struct exporter {
    struct site_cache *cache;
    struct buffer sent; /* the fingerprints of whole objects; sorted at the start of a pass */

    /* The pass under way. */
    bool in_pass;
    bool from_disk;
    struct buffer ranks;
    size_t next_rank;

    /* The object under way. */
    struct object *object;
    uint64_t offset;
    struct body_reader reader; /* on its body, or on the part last read from disk */
    int64_t stalled_since;
};

struct exporter *exporter_create(struct site_cache *cache)
{
    struct exporter *exporter = calloc(1, sizeof *exporter);
    if (exporter)
        exporter->cache = site_cache_retain(cache);
    return exporter;
}

static void end_object(struct exporter *exporter)
{
    body_detach(&exporter->reader);
    object_release(exporter->object);
    exporter->object = NULL;
}

void exporter_destroy(struct exporter *exporter)
{
    if (!exporter)
        return;
    end_object(exporter);
    site_cache_release(exporter->cache);
    buffer_free(&exporter->sent);
    buffer_free(&exporter->ranks);
    free(exporter);
}

/* Telling objects apart. */

/* Identifies a key and variant. It is the same for the copies in both tiers. */
static uint64_t identity_of(const struct object *object)
{
    struct site_disk *site_disk = site_cache_disk(object->cache);
    return site_disk ? site_disk_usage_key(site_disk, object)
                     : hash_extend(hash_span(object_key(object)), object_variant(object));
}

/* Identifies one version of a variant, so that one which is replaced or freshened is sent again. */
static uint64_t fingerprint(uint64_t identity, int64_t generated_at)
{
    return identity + (uint64_t)generated_at;
}

static int compare_fingerprints(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static size_t sent_count(const struct exporter *exporter)
{
    return exporter->sent.length / sizeof(uint64_t);
}

static bool was_sent(const struct exporter *exporter, const struct ranked_object *rank)
{
    uint64_t wanted = fingerprint(rank->usage_key, rank->generated_at);
    return sent_count(exporter) > 0 && bsearch(&wanted, exporter->sent.data, sent_count(exporter),
                                               sizeof wanted, compare_fingerprints);
}

/* Listing. */

static size_t rank_count(const struct exporter *exporter)
{
    return exporter->ranks.length / sizeof(struct ranked_object);
}

static struct ranked_object *rank_at(const struct exporter *exporter, size_t index)
{
    return (struct ranked_object *)(void *)exporter->ranks.data + index;
}

static bool rank_resident(void *ranks, struct object *object)
{
    struct ranked_object rank = {.frequency = ram_frequency(object),
                                 .key_hash = object_hash(object),
                                 .usage_key = identity_of(object),
                                 .generated_at = object->freshness.generated_at};
    buffer_append(ranks, BYTES_OF(rank));
    return true;
}

static void begin_pass(struct exporter *exporter, bool from_disk)
{
    if (!from_disk)
        site_cache_for_each(exporter->cache, rank_resident, &exporter->ranks);
    else if (site_cache_disk(exporter->cache))
        site_disk_rank_objects(site_cache_disk(exporter->cache), &exporter->ranks);
    if (sent_count(exporter) > 0)
        qsort(exporter->sent.data, sent_count(exporter), sizeof(uint64_t), compare_fingerprints);
    size_t kept = 0;
    for (size_t i = 0; i < rank_count(exporter); i++) {
        if (!was_sent(exporter, rank_at(exporter, i)))
            *rank_at(exporter, kept++) = *rank_at(exporter, i);
    }
    exporter->ranks.length = kept * sizeof(struct ranked_object);
    ranked_objects_sort(&exporter->ranks);
    exporter->in_pass = true;
    exporter->from_disk = from_disk;
    exporter->next_rank = 0;
}

static bool has_identity(const struct object *object, const void *identity)
{
    return identity_of(object) == *(const uint64_t *)identity;
}

/* An object that has left RAM since it was listed is met again in the pass over the disk. */
static struct object *find_listed(const struct exporter *exporter, const struct ranked_object *rank)
{
    if (exporter->from_disk)
        return ranked_object_read(rank, BATCH_FRAME_BYTES_LIMIT);
    return site_cache_find_by_hash(exporter->cache, (uint32_t)rank->key_hash, has_identity,
                                   &rank->usage_key);
}

/* Packing. */

static void begin_object(struct exporter *exporter, const struct ranked_object *rank,
                         struct buffer *out)
{
    struct object *object = exporter->object = find_listed(exporter, rank);
    if (!object)
        return;
    struct body_progress progress = object_progress(object);
    exporter->offset = 0;
    exporter->stalled_since = 0;
    if (object->body && progress.kept)
        body_attach(object->body, &exporter->reader, NULL);
    struct batch_frame_head head = {.parts = object_parts(object),
                                    .age = freshness_age(&object->freshness, clock_cache()),
                                    .length = progress.arrived,
                                    .frequency = (float)rank->frequency};
    object_batch_append(out, &(struct batch_frame){BATCH_FRAME_HEAD, .head = head});
}

static bool read_from_disk(struct exporter *exporter)
{
    struct body *part = body_disk_entry(exporter->object->body) ? body_create(NULL) : NULL;
    uint64_t offset = exporter->offset;
    bool read = part && disk_read_body(exporter->object, &offset, part);
    if (read) {
        body_end(part, BODY_WHOLE);
        body_attach(part, &exporter->reader, NULL);
    }
    body_release(part);
    return read;
}

/* Returns the next bytes of the body, or none if the disk does not have them yet. */
static struct span next_piece(struct exporter *exporter)
{
    if (!exporter->object->body)
        return object_inline_body(exporter->object);
    struct body_reader *reader = &exporter->reader;
    if (reader->body && reader->offset == body_progress(reader->body).arrived)
        body_detach(reader);
    if (!reader->body && !read_from_disk(exporter))
        return SPAN("");
    struct view view;
    body_peek(reader, BATCH_FRAME_BYTES_LIMIT, &view);
    struct span piece = {view.pieces[0].iov_base, view.pieces[0].iov_len};
    body_seek(reader, reader->offset + piece.length);
    return piece;
}

/* False if it has to wait for the disk. */
static bool continue_object(struct exporter *exporter, struct buffer *out)
{
    const struct object *object = exporter->object;
    uint64_t length = object_progress(object).arrived;
    struct span piece = exporter->offset < length ? next_piece(exporter) : SPAN("");
    if (piece.length > 0) {
        object_batch_append(out, &(struct batch_frame){BATCH_FRAME_BYTES, .bytes = piece});
        exporter->stalled_since = 0;
    }
    exporter->offset += piece.length;
    if (exporter->offset == length) {
        uint64_t sent = fingerprint(identity_of(object), object->freshness.generated_at);
        buffer_append(&exporter->sent, BYTES_OF(sent));
        end_object(exporter);
    } else if (piece.length == 0) {
        exporter->stalled_since =
            exporter->stalled_since ? exporter->stalled_since : clock_steady();
        if (clock_steady() - exporter->stalled_since < DISK_WRITE_TIMEOUT)
            return false;
        object_batch_append(out, &(struct batch_frame){.kind = BATCH_FRAME_CUT});
        end_object(exporter);
    }
    return true;
}

/* Most of what is in RAM is on disk too, so the two counts are not added. */
static uint64_t estimate_left(const struct exporter *exporter)
{
    uint64_t left = rank_count(exporter) - exporter->next_rank + (exporter->object != NULL);
    uint64_t on_disk = exporter->from_disk ? 0 : site_cache_stats(exporter->cache).disk.objects;
    return MAX(left, on_disk - MIN(on_disk, sent_count(exporter)));
}

void exporter_pack(struct exporter *exporter, const struct export_params *params,
                   struct buffer *out)
{
    if (!exporter->in_pass)
        begin_pass(exporter, params->from_disk);
    object_batch_begin(out);
    for (size_t begun = 0; out->length < params->bytes && !out->failed;) {
        if (exporter->object && !continue_object(exporter, out))
            break;
        if (exporter->object)
            continue;
        if (begun == params->objects || exporter->next_rank == rank_count(exporter))
            break;
        begin_object(exporter, rank_at(exporter, exporter->next_rank++), out);
        begun += exporter->object != NULL;
    }
    struct batch_frame_end end = {!exporter->object && exporter->next_rank == rank_count(exporter),
                                  estimate_left(exporter)};
    object_batch_append(out, &(struct batch_frame){BATCH_FRAME_END, .end = end});
    out->failed |= exporter->ranks.failed || exporter->sent.failed;
    if (end.ends_pass) {
        buffer_free(&exporter->ranks);
        exporter->in_pass = false;
    }
}
