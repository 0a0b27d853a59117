#include "store/disk/roster.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "store/disk/writer.h"
#include "store/purges/stamp.h"
#include "store/store.h"

/* Places in the header table. A site's name and its keying each have its tenure as `minor`. */
#define MARKS ((struct place){0, 1})
#define SITES 1
#define KEYINGS 2

struct marks {
    int64_t stamp; /* later than any in the file */
    uint64_t next_number;
};

static int compare_tenures(const void *a, const void *b)
{
    uint64_t first = ((const struct rack *)a)->tenure;
    uint64_t second = ((const struct rack *)b)->tenure;
    return (first > second) - (first < second);
}

void roster_change(struct disk *disk)
{
    disk->roster_version++;
    writer_rouse(disk);
}

bool roster_enroll(struct rack *rack)
{
    struct disk *disk = rack->disk;
    rack->tenure = (uint64_t)stamp_now();
    if (!tsearch(rack, &disk->racks_by_tenure, compare_tenures))
        return false;
    TAILQ_INSERT_TAIL(&disk->racks, rack, link);
    shelf_retain(rack->shelf);
    rack->enrolled = true;
    roster_change(disk);
    return true;
}

void roster_strike(struct rack *rack)
{
    tdelete(rack, &rack->disk->racks_by_tenure, compare_tenures);
    TAILQ_REMOVE(&rack->disk->racks, rack, link);
    shelf_release(rack->shelf);
}

struct rack *roster_find(struct disk *disk, uint64_t tenure)
{
    struct rack **found =
        tfind(&(struct rack){.tenure = tenure}, &disk->racks_by_tenure, compare_tenures);
    return found && (*found)->open ? *found : disk->orphans;
}

static bool set_tenure(struct rack *rack, uint64_t tenure)
{
    tdelete(rack, &rack->disk->racks_by_tenure, compare_tenures);
    rack->tenure = tenure;
    return tsearch(rack, &rack->disk->racks_by_tenure, compare_tenures);
}

static bool restore_tenure(struct disk *disk, struct span site, uint64_t tenure)
{
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (span_equal(span_of(rack->site), site))
            return set_tenure(rack, tenure);
    }
    return false;
}

uint64_t roster_read(struct disk *disk, struct transaction *transaction, bool *dropped)
{
    struct buffer value = {0};
    struct marks marks = {.next_number = 1};
    if (transaction_get(transaction, TABLE_HEADER, MARKS, &value) && value.length == sizeof marks)
        memcpy(&marks, value.data, sizeof marks);
    stamp_witness(marks.stamp);

    /* Again, now that none can be the same as an old one. */
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (!set_tenure(rack, (uint64_t)stamp_now()))
            transaction_condemn(transaction, "memory ran out while it was being read");
    }
    *dropped = false;
    for (struct place place = {SITES, 0};
         transaction_seek(transaction, TABLE_HEADER, &place, &value); place.minor++)
        *dropped |= !restore_tenure(disk, buffer_span(&value), place.minor);
    TAILQ_FOREACH (rack, &disk->racks, link) {
        struct place place = {KEYINGS, rack->tenure};
        if (transaction_get(transaction, TABLE_HEADER, place, &value) &&
            value.length == sizeof rack->keying)
            memcpy(&rack->keying, value.data, value.length);
    }
    buffer_free(&value);
    return marks.next_number;
}

static void delete_all(struct transaction *transaction, uint64_t major)
{
    struct place place = {major, 0};
    while (transaction_delete_next(transaction, TABLE_HEADER, &place) >= 0)
        continue;
}

void roster_write(struct disk *disk, struct transaction *transaction)
{
    struct buffer sites = {0};
    disk_lock(disk);
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (rack->open) {
            buffer_append(&sites, BYTES_OF(rack->tenure));
            buffer_append(&sites, BYTES_OF(rack->keying));
            buffer_append(&sites, (struct span){rack->site, strlen(rack->site) + 1});
        }
    }
    disk_unlock(disk);

    if (sites.failed)
        transaction->error = ENOMEM;
    delete_all(transaction, SITES);
    delete_all(transaction, KEYINGS);
    for (struct span rest = buffer_span(&sites); rest.length > 0 && !transaction->error;) {
        uint64_t tenure;
        memcpy(&tenure, rest.data, sizeof tenure);
        struct span keying = span_first(span_after(rest, sizeof tenure), sizeof rack->keying);
        rest = span_after(rest, sizeof tenure + keying.length);
        transaction_put(transaction, TABLE_HEADER, (struct place){KEYINGS, tenure}, keying);
        transaction_put(transaction, TABLE_HEADER, (struct place){SITES, tenure},
                        span_cut(&rest, '\0'));
    }
    buffer_free(&sites);
}

void roster_write_marks(struct transaction *transaction, uint64_t next_number)
{
    struct marks marks = {stamp_now(), next_number};
    transaction_put(transaction, TABLE_HEADER, MARKS, BYTES_OF(marks));
}

struct rack **roster_hold(struct disk *disk)
{
    struct buffer racks = {0};
    disk_lock(disk);
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (buffer_reserve(&racks, 2 * sizeof(struct rack *))) {
            buffer_append(&racks, (struct span){(const char *)&rack, sizeof(struct rack *)});
            shelf_retain(rack->shelf);
        }
    }
    disk_unlock(disk);
    if (racks.data)
        memset(racks.data + racks.length, 0, sizeof(struct rack *));
    return (struct rack **)racks.data;
}

void roster_let_go(struct rack **racks)
{
    for (struct rack **rack = racks; rack && *rack; rack++)
        shelf_release((*rack)->shelf);
    free(racks);
}
