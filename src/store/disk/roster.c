#include "store/disk/roster.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "store/disk/writer.h"
#include "store/purges/stamp.h"
#include "store/store.h"

/* Places in the header table. A site's `minor` is its tenure, and its value its name. Nothing may
 * follow the sites, since they are read to the end of the table. */
#define MARKS ((struct place){0, 1})
#define KEYINGS ((struct place){0, 2})
#define SITES 1

struct marks {
    int64_t stamp; /* later than any in the file */
    uint64_t next_number;
};

/* KEYINGS is an array of these. */
struct keying {
    uint64_t tenure;
    uint64_t number;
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

static bool restore_tenure(struct disk *disk, struct transaction *transaction, struct span site,
                           uint64_t tenure)
{
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (!span_equal(span_of(rack->site), site))
            continue;
        if (!set_tenure(rack, tenure))
            transaction->error = ENOMEM;
        return true;
    }
    return false;
}

static void restore_keyings(struct disk *disk, struct span keyings)
{
    for (struct keying keying; keyings.length >= sizeof keying;
         keyings = span_after(keyings, sizeof keying)) {
        memcpy(&keying, keyings.data, sizeof keying);
        roster_find(disk, keying.tenure)->keying = keying.number;
    }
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
            transaction->error = ENOMEM;
    }
    *dropped = false;
    for (struct place place = {SITES, 0};
         transaction_seek(transaction, TABLE_HEADER, &place, &value); place.minor++)
        *dropped |= !restore_tenure(disk, transaction, buffer_span(&value), place.minor);
    if (transaction_get(transaction, TABLE_HEADER, KEYINGS, &value))
        restore_keyings(disk, buffer_span(&value));
    buffer_free(&value);
    return marks.next_number;
}

void roster_write(struct disk *disk, struct transaction *transaction)
{
    struct buffer sites = {0};
    struct buffer keyings = {0};
    disk_lock(disk);
    struct rack *rack;
    TAILQ_FOREACH (rack, &disk->racks, link) {
        if (rack->open) {
            struct keying keying = {rack->tenure, rack->keying};
            buffer_append(&keyings, BYTES_OF(keying));
            buffer_append(&sites, BYTES_OF(rack->tenure));
            buffer_append(&sites, (struct span){rack->site, strlen(rack->site) + 1});
        }
    }
    disk_unlock(disk);

    struct place place = {SITES, 0};
    if (sites.failed || keyings.failed)
        transaction->error = ENOMEM;
    transaction_delete(transaction, TABLE_HEADER, KEYINGS); /* which checks its pages */
    transaction_put(transaction, TABLE_HEADER, KEYINGS, buffer_span(&keyings));
    while (transaction_delete_next(transaction, TABLE_HEADER, &place) >= 0)
        continue;
    for (struct span rest = buffer_span(&sites); rest.length > 0 && !transaction->error;) {
        memcpy(&place.minor, rest.data, sizeof place.minor);
        rest = span_after(rest, sizeof place.minor);
        transaction_put(transaction, TABLE_HEADER, place, span_cut(&rest, '\0'));
    }
    buffer_free(&sites);
    buffer_free(&keyings);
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
