#include "store/disk/loans.h"

#include <stdlib.h>

#include "store/disk/catalogue.h"
#include "store/disk/roster.h"
#include "store/disk/writer.h"

struct loan {
    uint64_t number;
    struct disk_entry *entry; /* with a reference, once its section has been read */
};

/* Lending. */

static void list_if_in_use(void *loans, const struct disk_entry *entry)
{
    unsigned own_references = (entry->state == ENTRY_LISTED) + entry->queued;
    if (entry->number != 0 && entry->references > own_references) {
        buffer_append_number(loans, (int64_t)entry->number);
        buffer_append_char(loans, ',');
    }
}

void disk_lend(struct disk *disk, struct buffer *loans)
{
    writer_pause(disk->writer);
    disk_lock(disk);
    disk->volume->lent = true;
    catalogue_each(disk, list_if_in_use, loans);
    disk_unlock(disk);
}

void disk_reclaim(struct disk *disk)
{
    volume_reclaim(disk->volume);
    disk_lock(disk);
    roster_change(disk); /* the other process has written its own */
    disk_unlock(disk);
    writer_resume(disk->writer);
}

void disk_surrender(struct disk *disk)
{
    disk->stopping = true;
    writer_resume(disk->writer);
}

/* Borrowing. */

static int compare_loans(const void *a, const void *b)
{
    uint64_t first = ((const struct loan *)a)->number;
    uint64_t second = ((const struct loan *)b)->number;
    return (first > second) - (first < second);
}

static size_t loan_count(const struct disk *disk)
{
    return disk->loans.length / sizeof(struct loan);
}

bool disk_borrow(struct disk *disk, struct span loans)
{
    for (struct loan loan = {0}; span_to_number(span_cut(&loans, ','), &loan.number);)
        buffer_append(&disk->loans, BYTES_OF(loan));
    if (loan_count(disk) > 0)
        qsort(disk->loans.data, loan_count(disk), sizeof(struct loan), compare_loans);
    writer_start_paused(disk->writer);
    return !disk->loans.failed;
}

void disk_take_over(struct disk *disk)
{
    writer_resume(disk->writer);
}

void loans_hold_if_lent(struct disk *disk, struct disk_entry *entry)
{
    if (loan_count(disk) == 0)
        return;
    struct loan *loan = bsearch(&(struct loan){.number = entry->number}, disk->loans.data,
                                loan_count(disk), sizeof *loan, compare_loans);
    if (loan && !loan->entry)
        loan->entry = entry_retain(entry);
}

void disk_end_loans(struct disk *disk)
{
    disk_lock(disk);
    struct loan *loans = (struct loan *)disk->loans.data;
    for (size_t i = 0; i < loan_count(disk); i++) {
        if (loans[i].entry)
            entry_release_locked(loans[i].entry);
    }
    buffer_free(&disk->loans);
    disk_unlock(disk);
    volume_forget_dead_readers(disk->volume);
}
