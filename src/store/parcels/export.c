#include "store/parcels/export.h"

#include <stdlib.h>

#include "base/clock.h"
#include "base/hash.h"
#include "store/disk/walk.h"
#include "store/parcels/parcel.h"
#include "store/private.h"

/* For the end of a large body that has only just been stored to reach the file. */
#define WRITER_PATIENCE (5 * SECOND)

struct export
{
    struct shelf *shelf;
    struct buffer sent; /* the fingerprints of whole objects; sorted at the start of a pass */

    /* The pass under way. */
    bool listed;
    bool from_disk;
    struct buffer ranks;
    size_t next_rank;

    /* The object under way. */
    struct object *object;
    uint64_t offset;
    struct body_reader reader; /* on its body, or on the part last read from disk */
    int64_t stalled_since;
};

struct export *export_create(struct shelf *shelf)
{
    struct export *export = calloc(1, sizeof *export);
    if (export)
        export->shelf = shelf_retain(shelf);
    return export;
}

static void let_go(struct export *export)
{
    body_detach(&export->reader);
    object_release(export->object);
    export->object = NULL;
}

void export_destroy(struct export *export)
{
    if (!export)
        return;
    let_go(export);
    shelf_release(export->shelf);
    buffer_free(&export->sent);
    buffer_free(&export->ranks);
    free(export);
}

/* Telling objects apart. */

/* The same for a variant's copies in both tiers. */
static uint64_t identity_of(const struct object *object)
{
    struct rack *rack = object->shelf->rack;
    return rack ? rack_usage_key(rack, object)
                : hash_extend(hash_span(object_key(object)), object_variant(object));
}

/* Differs for a copy that has been replaced or renewed. */
static uint64_t fingerprint(uint64_t identity, int64_t born)
{
    return identity + (uint64_t)born;
}

static int compare_fingerprints(const void *a, const void *b)
{
    uint64_t first = *(const uint64_t *)a;
    uint64_t second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

static size_t sent_count(const struct export *export)
{
    return export->sent.length / sizeof(uint64_t);
}

static bool was_sent(const struct export *export, const struct rank *rank)
{
    uint64_t wanted = fingerprint(rank->usage_key, rank->born);
    return sent_count(export) > 0 && bsearch(&wanted, export->sent.data, sent_count(export),
                                             sizeof wanted, compare_fingerprints);
}

/* Listing. */

static size_t rank_count(const struct export *export)
{
    return export->ranks.length / sizeof(struct rank);
}

static struct rank *rank_at(const struct export *export, size_t index)
{
    return (struct rank *)(void *)export->ranks.data + index;
}

static bool rank_resident(void *ranks, struct object *object)
{
    struct rank rank = {.frequency = store_frequency(object),
                        .key_hash = object_hash(object),
                        .usage_key = identity_of(object),
                        .born = object->freshness.born};
    buffer_append(ranks, BYTES_OF(rank));
    return true;
}

static void list(struct export *export, bool from_disk)
{
    if (!from_disk)
        shelf_each(export->shelf, rank_resident, &export->ranks);
    else if (export->shelf->rack)
        rack_rank(export->shelf->rack, &export->ranks);
    if (sent_count(export) > 0)
        qsort(export->sent.data, sent_count(export), sizeof(uint64_t), compare_fingerprints);
    size_t kept = 0;
    for (size_t i = 0; i < rank_count(export); i++) {
        if (!was_sent(export, rank_at(export, i)))
            *rank_at(export, kept++) = *rank_at(export, i);
    }
    export->ranks.length = kept * sizeof(struct rank);
    ranks_sort(&export->ranks);
    export->listed = true;
    export->from_disk = from_disk;
    export->next_rank = 0;
}

static bool has_identity(const struct object *object, const void *identity)
{
    return identity_of(object) == *(const uint64_t *)identity;
}

/* One that has left RAM since it was listed is met again in the pass over the disk. */
static struct object *find(const struct export *export, const struct rank *rank)
{
    if (export->from_disk)
        return rank_read(rank, PARCEL_PIECE);
    return shelf_pick(export->shelf, (uint32_t)rank->key_hash, has_identity, &rank->usage_key);
}

/* Packing. */

static void begin_object(struct export *export, const struct rank *rank, struct buffer *out)
{
    struct object *object = export->object = find(export, rank);
    if (!object)
        return;
    struct body_progress progress = object_progress(object);
    export->offset = 0;
    export->stalled_since = 0;
    if (object->body && progress.kept)
        body_attach(object->body, &export->reader, NULL);
    struct parcel_head head = {.parts = object_parts(object),
                               .age = freshness_age(&object->freshness, clock_cache()),
                               .length = progress.arrived,
                               .frequency = (float)rank->frequency};
    parcel_append(out, &(struct frame){FRAME_HEAD, .head = head});
}

static bool read_from_disk(struct export *export)
{
    struct body *part = body_backing(export->object->body) ? body_create(NULL) : NULL;
    uint64_t offset = export->offset;
    bool read = part && disk_read_body(export->object, &offset, part);
    if (read) {
        body_end(part, BODY_WHOLE);
        body_attach(part, &export->reader, NULL);
    }
    body_release(part);
    return read;
}

/* Empty if the disk does not have it. */
static struct span next_piece(struct export *export)
{
    if (!export->object->body)
        return object_inline_body(export->object);
    struct body_reader *reader = &export->reader;
    if (reader->body && reader->offset == body_progress(reader->body).arrived)
        body_detach(reader);
    if (!reader->body && !read_from_disk(export))
        return SPAN("");
    struct view view;
    body_peek(reader, PARCEL_PIECE, &view);
    struct span piece = {view.pieces[0].iov_base, view.pieces[0].iov_len};
    body_seek(reader, reader->offset + piece.length);
    return piece;
}

/* False if it has to wait for the disk. */
static bool continue_object(struct export *export, struct buffer *out)
{
    const struct object *object = export->object;
    uint64_t length = object_progress(object).arrived;
    struct span piece = export->offset < length ? next_piece(export) : SPAN("");
    if (piece.length > 0) {
        parcel_append(out, &(struct frame){FRAME_BYTES, .bytes = piece});
        export->stalled_since = 0;
    }
    export->offset += piece.length;
    if (export->offset == length) {
        uint64_t sent = fingerprint(identity_of(object), object->freshness.born);
        buffer_append(&export->sent, BYTES_OF(sent));
        let_go(export);
    } else if (piece.length == 0) {
        export->stalled_since = export->stalled_since ? export->stalled_since : clock_steady();
        if (clock_steady() - export->stalled_since < WRITER_PATIENCE)
            return false;
        parcel_append(out, &(struct frame){.kind = FRAME_CUT});
        let_go(export);
    }
    return true;
}

/* Most of what is in RAM is on disk too. */
static uint64_t estimate_left(const struct export *export)
{
    uint64_t left = rank_count(export) - export->next_rank + (export->object != NULL);
    uint64_t on_disk = export->from_disk ? 0 : shelf_figures(export->shelf).disk.objects;
    return MAX(left, on_disk - MIN(on_disk, sent_count(export)));
}

void export_pack(struct export *export, const struct export_order *order, struct buffer *out)
{
    if (!export->listed)
        list(export, order->from_disk);
    parcel_begin(out);
    for (size_t begun = 0; out->length < order->bytes && !out->failed;) {
        if (export->object && !continue_object(export, out))
            break;
        if (export->object)
            continue;
        if (begun == order->objects || export->next_rank == rank_count(export))
            break;
        begin_object(export, rank_at(export, export->next_rank++), out);
        begun += export->object != NULL;
    }
    struct parcel_end end = {!export->object && export->next_rank == rank_count(export),
                             estimate_left(export)};
    parcel_append(out, &(struct frame){FRAME_END, .end = end});
    out->failed |= export->ranks.failed || export->sent.failed;
    if (end.ends_pass) {
        buffer_free(&export->ranks);
        export->listed = false;
    }
}
