#include "store/intake.h"

#include "store/disk/deposit.h"
#include "store/store.h"

static bool turn_to_disk(struct intake *intake, uint64_t length)
{
    struct rack *rack = shelf_rack(intake->object->shelf);
    intake->on_disk = rack ? deposit_open(rack, intake->object, length, 0) : NULL;
    return intake->on_disk != NULL;
}

bool intake_begin(struct intake *intake, struct object *object, struct object *predecessor,
                  uint64_t length)
{
    *intake = (struct intake){object, predecessor, .in_ram = true};
    return intake_grow(intake, length);
}

bool intake_begin_copy(struct intake *intake, struct object *object, uint64_t length,
                       double frequency, bool may_use_ram)
{
    *intake = (struct intake){object, .frequency = frequency};
    intake->in_ram = may_use_ram && store_reserve_copy(object, length, frequency);
    if (intake->in_ram)
        return true;
    store_abandon(object);
    return intake_grow(intake, length);
}

bool intake_grow(struct intake *intake, uint64_t length)
{
    if (intake->in_ram && store_reserve(intake->object, intake->predecessor, length))
        return true;
    if (intake->in_ram)
        length = (uint64_t)MAX((int64_t)length, object_progress(intake->object).length);
    if (intake->on_disk ? !deposit_grow(intake->on_disk, intake->object, length)
                        : !turn_to_disk(intake, length))
        return false;
    if (intake->in_ram)
        store_abandon(intake->object);
    intake->in_ram = false;
    if (!intake->streams && length > STREAM_WINDOW) {
        deposit_stream(intake->on_disk, intake->object);
        intake->streams = true;
    }
    return true;
}

/* Whether or not the disk takes the object, it keeps nothing that the object supersedes. */
static void put_on_disk(struct rack *rack, struct disk_entry *entry, struct object *object,
                        const struct object *predecessor)
{
    if (!entry || !deposit_commit(entry, object))
        rack_remove(rack, object);
    if (predecessor && !span_equal(object_variant(predecessor), object_variant(object)))
        rack_remove(rack, predecessor);
}

static struct disk_entry *open_whole(struct rack *rack, const struct object *object)
{
    struct body_progress progress = object_progress(object);
    return progress.kept ? deposit_open(rack, object, progress.arrived, 0) : NULL;
}

void intake_commit(struct intake *intake)
{
    struct object *object = intake->object;
    struct rack *rack = shelf_rack(object->shelf);
    if (rack)
        put_on_disk(rack, intake->in_ram ? open_whole(rack, object) : intake->on_disk, object,
                    intake->predecessor);
    if (rack && intake->frequency > 1)
        rack_note_frequency(rack, object, intake->frequency);
    if (intake->in_ram)
        store_commit(object, intake->predecessor);
    else
        store_supersede(object, intake->predecessor);
    *intake = (struct intake){0};
}

void intake_abandon(struct intake *intake, bool whole)
{
    if (intake->in_ram)
        store_abandon(intake->object);
    if (intake->on_disk)
        deposit_abandon(intake->on_disk, whole);
    *intake = (struct intake){0};
}

void intake_renew(struct object *renewed, struct object *predecessor)
{
    struct rack *rack = shelf_rack(renewed->shelf);
    struct body_progress progress = object_progress(renewed);
    if (rack && !deposit_renew(rack, renewed, predecessor))
        put_on_disk(rack, open_whole(rack, renewed), renewed, predecessor);
    if (!rack || (progress.kept && store_holds(predecessor))) {
        store_renew(renewed, predecessor);
        return;
    }
    store_supersede(renewed, predecessor);
    if (progress.kept && store_admit(renewed, progress.arrived, 0))
        store_adopt(renewed);
}

void intake_withdraw(struct object *object)
{
    struct rack *rack = shelf_rack(object->shelf);
    store_remove(object);
    if (rack)
        rack_remove(rack, object);
}
