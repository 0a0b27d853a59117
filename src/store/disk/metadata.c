#include "store/disk/metadata.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "store/disk/writer.h"
#include "store/purges/stamp.h"
#include "store/store.h"

/* Places in the header table. A site's `minor` is its tenure, and its value its name. Nothing may
 * follow the sites, since they are read to the end of the table. */
#define MARKS ((struct db_key){0, 1})
#define KEYINGS ((struct db_key){0, 2})
#define SITES 1

struct marks {
    int64_t stamp; /* later than any in the file */
    uint64_t next_body_id;
};

/* KEYINGS is an array of these. */
struct key_fingerprint {
    uint64_t site_id;
    uint64_t number;
};

static int compare_site_ids(const void *a, const void *b)
{
    uint64_t first = ((const struct site_disk *)a)->site_id;
    uint64_t second = ((const struct site_disk *)b)->site_id;
    return (first > second) - (first < second);
}

void site_table_mark_dirty(struct disk *disk)
{
    disk->site_table_version++;
    disk_writer_wake(disk);
}

bool site_table_add(struct site_disk *site)
{
    struct disk *disk = site->disk;
    site->site_id = (uint64_t)stamp_now();
    if (!tsearch(site, &disk->sites_by_id, compare_site_ids))
        return false;
    TAILQ_INSERT_TAIL(&disk->sites, site, link);
    site_cache_retain(site->cache);
    site->in_site_table = true;
    site_table_mark_dirty(disk);
    return true;
}

void site_table_remove(struct site_disk *site)
{
    tdelete(site, &site->disk->sites_by_id, compare_site_ids);
    TAILQ_REMOVE(&site->disk->sites, site, link);
    site_cache_release(site->cache);
}

struct site_disk *site_table_find(struct disk *disk, uint64_t site_id)
{
    struct site_disk **found =
        tfind(&(struct site_disk){.site_id = site_id}, &disk->sites_by_id, compare_site_ids);
    return found && (*found)->open ? *found : disk->orphans;
}

static bool set_site_id(struct site_disk *site, uint64_t site_id)
{
    tdelete(site, &site->disk->sites_by_id, compare_site_ids);
    site->site_id = site_id;
    return tsearch(site, &site->disk->sites_by_id, compare_site_ids);
}

static bool restore_site_id(struct disk *disk, struct transaction *transaction, struct span name,
                            uint64_t site_id)
{
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!span_equal(span_of(site->name), name))
            continue;
        if (!set_site_id(site, site_id))
            transaction->error = ENOMEM;
        return true;
    }
    return false;
}

static void restore_keyings(struct disk *disk, struct span keyings)
{
    for (struct key_fingerprint key_fingerprint; keyings.length >= sizeof key_fingerprint;
         keyings = span_after(keyings, sizeof key_fingerprint)) {
        memcpy(&key_fingerprint, keyings.data, sizeof key_fingerprint);
        site_table_find(disk, key_fingerprint.site_id)->key_fingerprint = key_fingerprint.number;
    }
}

uint64_t site_table_read(struct disk *disk, struct transaction *transaction, bool *dropped)
{
    struct buffer value = {0};
    struct marks marks = {.next_body_id = 1};
    if (transaction_get(transaction, TABLE_HEADER, MARKS, &value) && value.length == sizeof marks)
        memcpy(&marks, value.data, sizeof marks);
    stamp_observe(marks.stamp);

    /* Again, now that none can be the same as an old one. */
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!set_site_id(site, (uint64_t)stamp_now()))
            transaction->error = ENOMEM;
    }
    *dropped = false;
    for (struct db_key place = {SITES, 0};
         transaction_seek(transaction, TABLE_HEADER, &place, &value); place.minor++)
        *dropped |= !restore_site_id(disk, transaction, buffer_span(&value), place.minor);
    if (transaction_get(transaction, TABLE_HEADER, KEYINGS, &value))
        restore_keyings(disk, buffer_span(&value));
    buffer_free(&value);
    return marks.next_body_id;
}

void site_table_write(struct disk *disk, struct transaction *transaction)
{
    struct buffer sites = {0};
    struct buffer keyings = {0};
    disk_lock(disk);
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (site->open) {
            struct key_fingerprint key_fingerprint = {site->site_id, site->key_fingerprint};
            buffer_append(&keyings, BYTES_OF(key_fingerprint));
            buffer_append(&sites, BYTES_OF(site->site_id));
            buffer_append(&sites, (struct span){site->name, strlen(site->name) + 1});
        }
    }
    disk_unlock(disk);

    struct db_key place = {SITES, 0};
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

void site_table_write_marks(struct transaction *transaction, uint64_t next_body_id)
{
    struct marks marks = {stamp_now(), next_body_id};
    transaction_put(transaction, TABLE_HEADER, MARKS, BYTES_OF(marks));
}

struct site_disk **site_table_retain_all(struct disk *disk)
{
    struct buffer sites = {0};
    disk_lock(disk);
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (buffer_reserve(&sites, 2 * sizeof(struct site_disk *))) {
            buffer_append(&sites, (struct span){(const char *)&site, sizeof(struct site_disk *)});
            site_cache_retain(site->cache);
        }
    }
    disk_unlock(disk);
    if (sites.data)
        memset(sites.data + sites.length, 0, sizeof(struct site_disk *));
    return (struct site_disk **)sites.data;
}

void site_table_release_all(struct site_disk **sites)
{
    for (struct site_disk **site = sites; site && *site; site++)
        site_cache_release((*site)->cache);
    free(sites);
}
