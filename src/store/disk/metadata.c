#include "store/disk/metadata.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

#include "store/disk/writer.h"
#include "store/purges/stamp.h"
#include "store/store.h"

/* Places in the header table. A site's `minor` is its tenure, and its value its name. Nothing may
 * follow the sites, since they are read to the end of the table. */
#define COUNTERS_KEY ((struct db_key){0, 1})
#define KEYINGS ((struct db_key){0, 2})
#define SITES_MAJOR 1

struct counters {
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
    uint64_t first = ((const struct site_disk *)a)->id;
    uint64_t second = ((const struct site_disk *)b)->id;
    return (first > second) - (first < second);
}

void disk_mark_sites_changed(struct disk *disk)
{
    disk->sites_version++;
    disk_writer_wake(disk);
}

bool register_site(struct site_disk *site)
{
    struct disk *disk = site->disk;
    site->id = (uint64_t)stamp_now();
    if (!tsearch(site, &disk->sites_by_id, compare_site_ids))
        return false;
    TAILQ_INSERT_TAIL(&disk->sites, site, link);
    site_cache_retain(site->cache);
    site->registered = true;
    disk_mark_sites_changed(disk);
    return true;
}

void site_disk_unregister(struct site_disk *site)
{
    tdelete(site, &site->disk->sites_by_id, compare_site_ids);
    TAILQ_REMOVE(&site->disk->sites, site, link);
    site_cache_release(site->cache);
}

struct site_disk *disk_find_site(struct disk *disk, uint64_t site_id)
{
    struct site_disk **found =
        tfind(&(struct site_disk){.id = site_id}, &disk->sites_by_id, compare_site_ids);
    return found && (*found)->open ? *found : disk->orphans;
}

static bool site_disk_set_id(struct site_disk *site, uint64_t site_id)
{
    tdelete(site, &site->disk->sites_by_id, compare_site_ids);
    site->id = site_id;
    return tsearch(site, &site->disk->sites_by_id, compare_site_ids);
}

static bool restore_site_id(struct disk *disk, struct transaction *transaction, struct span name,
                            uint64_t site_id)
{
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!span_equal(span_of(site->name), name))
            continue;
        if (!site_disk_set_id(site, site_id))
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
        disk_find_site(disk, key_fingerprint.site_id)->key_fingerprint = key_fingerprint.number;
    }
}

uint64_t metadata_read(struct disk *disk, struct transaction *transaction, bool *dropped)
{
    struct buffer value = {0};
    struct counters counters = {.next_body_id = 1};
    if (transaction_get(transaction, TABLE_HEADER, COUNTERS_KEY, &value) &&
        value.length == sizeof counters)
        memcpy(&counters, value.data, sizeof counters);
    stamp_observe(counters.stamp);

    /* Again, now that none can be the same as an old one. */
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!site_disk_set_id(site, (uint64_t)stamp_now()))
            transaction->error = ENOMEM;
    }
    *dropped = false;
    for (struct db_key key = {SITES_MAJOR, 0};
         transaction_seek(transaction, TABLE_HEADER, &key, &value); key.minor++)
        *dropped |= !restore_site_id(disk, transaction, buffer_span(&value), key.minor);
    if (transaction_get(transaction, TABLE_HEADER, KEYINGS, &value))
        restore_keyings(disk, buffer_span(&value));
    buffer_free(&value);
    return counters.next_body_id;
}

void metadata_write_sites(struct disk *disk, struct transaction *transaction)
{
    struct buffer sites = {0};
    struct buffer keyings = {0};
    disk_lock(disk);
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (site->open) {
            struct key_fingerprint key_fingerprint = {site->id, site->key_fingerprint};
            buffer_append(&keyings, BYTES_OF(key_fingerprint));
            buffer_append(&sites, BYTES_OF(site->id));
            buffer_append(&sites, (struct span){site->name, strlen(site->name) + 1});
        }
    }
    disk_unlock(disk);

    struct db_key key = {SITES_MAJOR, 0};
    if (sites.failed || keyings.failed)
        transaction->error = ENOMEM;
    transaction_delete(transaction, TABLE_HEADER, KEYINGS); /* which checks its pages */
    transaction_put(transaction, TABLE_HEADER, KEYINGS, buffer_span(&keyings));
    while (transaction_delete_next(transaction, TABLE_HEADER, &key) >= 0)
        continue;
    for (struct span rest = buffer_span(&sites); rest.length > 0 && !transaction->error;) {
        memcpy(&key.minor, rest.data, sizeof key.minor);
        rest = span_after(rest, sizeof key.minor);
        transaction_put(transaction, TABLE_HEADER, key, span_cut(&rest, '\0'));
    }
    buffer_free(&sites);
    buffer_free(&keyings);
}

void site_table_write_marks(struct transaction *transaction, uint64_t next_body_id)
{
    struct counters counters = {stamp_now(), next_body_id};
    transaction_put(transaction, TABLE_HEADER, COUNTERS_KEY, BYTES_OF(counters));
}

struct site_disk **disk_retain_sites(struct disk *disk)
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

void disk_release_sites(struct site_disk **sites)
{
    for (struct site_disk **site = sites; site && *site; site++)
        site_cache_release((*site)->cache);
    free(sites);
}
