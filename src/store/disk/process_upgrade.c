/* Shares the cache file between the two processes of an upgrade.
 *
 * The new process writes the file, while the old one goes on reading the bodies that it had begun
 * to send. LMDB keeps each read consistent, and a body's id is never reused, so it is enough that
 * the new process pins those bodies against erasure. */
#include <stdlib.h>

#include "store/disk/index.h"
#include "store/disk/writer.h"

struct pinned_body {
    uint64_t body_id;
    struct disk_entry *entry; /* with a reference, once the index has loaded it */
};

/* In the old process. */

static void list_if_in_use(void *pins, const struct disk_entry *entry)
{
    unsigned own_references = (entry->state == ENTRY_LIVE) + entry->queued;
    if (entry->body_id != 0 && entry->references > own_references) {
        buffer_append_number(pins, (int64_t)entry->body_id);
        buffer_append_char(pins, ',');
    }
}

void disk_freeze(struct disk *disk, struct buffer *pins)
{
    ASSERT(!disk->volume->frozen);
    disk_writer_pause(disk->writer);
    disk_lock(disk);
    disk->volume->frozen = true;
    disk_index_for_each(disk, list_if_in_use, pins);
    disk_unlock(disk);
}

void disk_thaw(struct disk *disk)
{
    volume_thaw(disk->volume);
    disk_lock(disk);
    disk_mark_sites_changed(disk); /* the other process has written its own */
    disk_unlock(disk);
    disk_writer_resume(disk->writer);
}

void disk_hand_off(struct disk *disk)
{
    ASSERT(disk->volume->frozen);
    disk->stopping = true;
    disk_writer_resume(disk->writer);
}

/* In the new process. */

static int compare_pins(const void *a, const void *b)
{
    uint64_t first = ((const struct pinned_body *)a)->body_id;
    uint64_t second = ((const struct pinned_body *)b)->body_id;
    return (first > second) - (first < second);
}

static size_t pin_count(const struct disk *disk)
{
    return disk->pins.length / sizeof(struct pinned_body);
}

bool disk_pin_bodies(struct disk *disk, struct span pins)
{
    ASSERT(!disk->volume);
    for (struct pinned_body pin = {0}; span_to_number(span_cut(&pins, ','), &pin.body_id);)
        buffer_append(&disk->pins, BYTES_OF(pin));
    if (pin_count(disk) > 0)
        qsort(disk->pins.data, pin_count(disk), sizeof(struct pinned_body), compare_pins);
    disk_writer_start_paused(disk->writer);
    return !disk->pins.failed;
}

void disk_take_over(struct disk *disk)
{
    disk_writer_resume(disk->writer);
}

void disk_retain_if_pinned(struct disk *disk, struct disk_entry *entry)
{
    ASSERT_LOCKED(&disk->lock);
    if (pin_count(disk) == 0)
        return;
    struct pinned_body *pin = bsearch(&(struct pinned_body){.body_id = entry->body_id},
                                      disk->pins.data, pin_count(disk), sizeof *pin, compare_pins);
    if (pin && !pin->entry)
        pin->entry = entry_retain(entry);
}

void disk_unpin_bodies(struct disk *disk)
{
    disk_lock(disk);
    struct pinned_body *pins = (struct pinned_body *)disk->pins.data;
    for (size_t i = 0; i < pin_count(disk); i++) {
        if (pins[i].entry)
            entry_release_locked(pins[i].entry);
    }
    buffer_free(&disk->pins);
    disk_unlock(disk);
    volume_forget_dead_readers(disk->volume);
}
