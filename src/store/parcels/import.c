#include "store/parcels/import.h"

#include <stdlib.h>

#include "base/clock.h"
#include "store/disk/walk.h"
#include "store/intake.h"
#include "store/parcels/parcel.h"
#include "store/private.h"

/* After this long a disk that is behind is left to drop what it cannot take. */
#define DISK_PATIENCE (10 * SECOND)

struct import {
    struct shelf *shelf;
    struct task *wake;
    uint64_t evictions; /* the shelf's, at the start */
    int64_t stalled_since;

    /* The object under way. */
    uint64_t missing;      /* bytes of its body */
    struct object *object; /* NULL if they are not wanted */
    struct intake intake;
};

struct import *import_create(struct shelf *shelf, struct task *wake)
{
    struct import *import = malloc(sizeof *import);
    if (import)
        *import = (struct import){.shelf = shelf_retain(shelf),
                                  .wake = wake,
                                  .evictions = shelf_figures(shelf).ram_evictions};
    return import;
}

static void let_go(struct import *import)
{
    object_release(import->object);
    import->object = NULL;
}

static void abandon(struct import *import)
{
    if (import->object)
        body_end(import->object->body, BODY_CUT);
    intake_abandon(&import->intake, false);
    let_go(import);
}

void import_destroy(struct import *import)
{
    if (!import)
        return;
    abandon(import);
    shelf_release(import->shelf);
    free(import);
}

static bool is_as_young(const struct object *resident, const void *context)
{
    const struct object *newcomer = context;
    return resident->freshness.born >= newcomer->freshness.born &&
           span_equal(object_key(resident), object_key(newcomer)) &&
           span_equal(object_variant(resident), object_variant(newcomer));
}

static bool is_here(const struct object *object)
{
    struct shelf *shelf = object->shelf;
    struct object *resident = shelf_pick(shelf, object_hash(object), is_as_young, object);
    bool found = resident || (shelf->rack && rack_has_as_young(shelf->rack, object));
    object_release(resident);
    return found;
}

/* Objects come hottest first, so a policy that takes every newcomer would end up with the coldest.
 * With such a one they may push out other sites' objects, but not each other. */
static bool suits_ram(const struct import *import, const struct delivery *delivery, uint64_t size)
{
    struct shelf *shelf = import->shelf;
    enum evict_policy policy = shelf->store->policy;
    if (shelf_has_room(shelf, size))
        return true;
    if (delivery->from_disk && shelf->rack)
        return false;
    return policy == EVICT_LFU || policy == EVICT_LFU_BYTES ||
           shelf_figures(shelf).ram_evictions == import->evictions;
}

static struct object *create_object(const struct import *import, const struct delivery *delivery,
                                    const struct parcel_head *head)
{
    struct object_parts parts = head->parts;
    parts.shelf = import->shelf;
    parts.key = key_of(shelf_seed(import->shelf), parts.key.text);
    parts.freshness.born = delivery->asked - head->age;
    parts.begun = delivery->stamp;
    struct body *body = body_create(import->wake);
    if (!body)
        return NULL;
    body_expect(body, (int64_t)head->length);
    struct object *object = object_create(&parts, body);
    body_release(body);
    return object;
}

static void skip(struct import *import, struct delivery *delivery)
{
    delivery->skipped++;
    abandon(import);
}

static void begin_object(struct import *import, struct delivery *delivery,
                         const struct parcel_head *head)
{
    import->missing = head->length;
    struct object *object = import->object = create_object(import, delivery, head);
    if (object && is_here(object)) {
        delivery->stored++;
        abandon(import);
    } else if (!object ||
               !intake_begin_copy(
                   &import->intake, object, head->length, MAX(head->frequency, 1),
                   suits_ram(import, delivery, object_footprint(object) + head->length))) {
        skip(import, delivery);
    }
}

static void add_bytes(struct import *import, struct delivery *delivery, struct span bytes)
{
    import->missing -= bytes.length;
    struct body *body = import->object ? import->object->body : NULL;
    if (body && (!intake_grow(&import->intake, body_progress(body).arrived + bytes.length) ||
                 !body_append(body, bytes)))
        skip(import, delivery);
}

static void end_object(struct import *import, struct delivery *delivery)
{
    body_end(import->object->body, BODY_WHOLE);
    bool purged = store_is_purged(import->object);
    if (purged || is_here(import->object))
        intake_abandon(&import->intake, false);
    else
        intake_commit(&import->intake);
    *(purged ? &delivery->skipped : &delivery->stored) += 1;
    let_go(import);
}

static bool take_frame(struct import *import, struct delivery *delivery, const struct frame *frame)
{
    if (frame->kind == FRAME_HEAD && import->missing == 0) {
        begin_object(import, delivery, &frame->head);
    } else if (frame->kind == FRAME_BYTES && frame->bytes.length <= import->missing) {
        add_bytes(import, delivery, frame->bytes);
    } else if (frame->kind == FRAME_CUT && import->missing > 0) {
        import->missing = 0;
        if (import->object)
            skip(import, delivery);
    } else {
        return frame->kind == FRAME_END;
    }
    if (import->object && import->missing == 0)
        end_object(import, delivery);
    return true;
}

static bool must_wait(struct import *import, struct delivery *delivery)
{
    struct disk *disk = import->shelf->store->disk;
    bool backed_up = import->object && body_is_backed_up(import->object->body);
    if (!backed_up && (!disk || !disk_is_behind(disk))) {
        import->stalled_since = 0;
        return false;
    }
    import->stalled_since = import->stalled_since ? import->stalled_since : clock_steady();
    if (clock_steady() - import->stalled_since < DISK_PATIENCE)
        return true;
    if (backed_up)
        skip(import, delivery);
    return false;
}

enum import_result import_take(struct import *import, struct delivery *delivery)
{
    while (delivery->frames.length > 0) {
        if (must_wait(import, delivery))
            return IMPORT_STALLED;
        struct frame frame;
        if (!parcel_next(&delivery->frames, &frame) || !take_frame(import, delivery, &frame))
            return IMPORT_MALFORMED;
    }
    return IMPORT_DONE;
}
