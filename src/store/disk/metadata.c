#include "store/disk/metadata.h"

#include <errno.h>

#include "store/purges/stamp.h"

/* Keys in the header table. A site's row has its id as the `minor` and its name as the value. No
 * row may follow the sites, since they are read to the end of the table. */
#define COUNTERS_KEY ((struct db_key){0, 1})
#define FINGERPRINTS_KEY ((struct db_key){0, 2})
#define CHECKPOINT_KEY ((struct db_key){0, 3})
#define SITES_MAJOR 1

struct counters {
    int64_t stamp; /* later than any in the file */
    uint64_t next_body_id;
};

/* The value at FINGERPRINTS_KEY is an array of these. */
struct site_fingerprint {
    uint64_t site_id;
    uint64_t key_fingerprint;
};

struct checkpoint {
    uint64_t commit; /* LMDB's id for it, which shows if Larder 0.1 has written since */
    int64_t stamp;
    struct purge_file_position purges;
};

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

static void restore_fingerprints(struct disk *disk, struct span fingerprints)
{
    disk_lock(disk);
    for (struct site_fingerprint row; fingerprints.length >= sizeof row;
         fingerprints = span_after(fingerprints, sizeof row)) {
        memcpy(&row, fingerprints.data, sizeof row);
        disk_find_site(disk, row.site_id)->key_fingerprint = row.key_fingerprint;
    }
    disk_unlock(disk);
}

uint64_t metadata_read(struct disk *disk, struct transaction *transaction, bool *dropped)
{
    struct buffer value = {0};
    struct counters counters = {.next_body_id = 1};
    if (transaction_get(transaction, TABLE_HEADER, COUNTERS_KEY, &value) &&
        value.length == sizeof counters)
        memcpy(&counters, value.data, sizeof counters);
    stamp_observe(counters.stamp);

    /* The ids are drawn again, since only a stamp taken after the last one in the file cannot
     * repeat an old id. */
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (!site_disk_set_id(site, (uint64_t)stamp_now()))
            transaction->error = ENOMEM;
    }
    *dropped = false;
    for (struct db_key key = {SITES_MAJOR, 0};
         transaction_seek(transaction, TABLE_HEADER, &key, &value); key.minor++)
        *dropped |= !restore_site_id(disk, transaction, buffer_span(&value), key.minor);
    if (transaction_get(transaction, TABLE_HEADER, FINGERPRINTS_KEY, &value))
        restore_fingerprints(disk, buffer_span(&value));
    buffer_free(&value);
    return counters.next_body_id;
}

void metadata_write_sites(struct disk *disk, struct transaction *transaction)
{
    struct buffer sites = {0};
    struct buffer fingerprints = {0};
    disk_lock(disk);
    struct site_disk *site;
    TAILQ_FOREACH (site, &disk->sites, link) {
        if (site->open) {
            struct site_fingerprint row = {site->id, site->key_fingerprint};
            buffer_append(&fingerprints, BYTES_OF(row));
            buffer_append(&sites, BYTES_OF(site->id));
            buffer_append(&sites, (struct span){site->name, strlen(site->name) + 1});
        }
    }
    disk_unlock(disk);

    struct db_key key = {SITES_MAJOR, 0};
    if (sites.failed || fingerprints.failed)
        transaction->error = ENOMEM;
    /* Unlike a put, a delete verifies the old value before LMDB frees its pages. */
    transaction_delete(transaction, TABLE_HEADER, FINGERPRINTS_KEY);
    transaction_put(transaction, TABLE_HEADER, FINGERPRINTS_KEY, buffer_span(&fingerprints));
    while (transaction_delete_first(transaction, TABLE_HEADER, SITES_MAJOR))
        continue;
    for (struct span rest = buffer_span(&sites); rest.length > 0 && !transaction->error;) {
        memcpy(&key.minor, rest.data, sizeof key.minor);
        rest = span_after(rest, sizeof key.minor);
        transaction_put(transaction, TABLE_HEADER, key, span_cut(&rest, '\0'));
    }
    buffer_free(&sites);
    buffer_free(&fingerprints);
}

int64_t metadata_write_checkpoint(struct transaction *transaction, uint64_t next_body_id,
                                  struct purge_file_position purges)
{
    struct counters counters = {stamp_now(), next_body_id};
    transaction_put(transaction, TABLE_HEADER, COUNTERS_KEY, BYTES_OF(counters));
    struct checkpoint checkpoint = {transaction_id(transaction), stamp_now(), purges};
    transaction_put(transaction, TABLE_HEADER, CHECKPOINT_KEY, BYTES_OF(checkpoint));
    return checkpoint.stamp;
}

static const char *find_mismatch(const struct checkpoint *checkpoint, bool is_current,
                                 const struct purge_file *purges)
{
    if (purges->was_missing)
        return "the file " PURGE_FILE_NAME " is missing";
    if (is_current && checkpoint->purges.identity != 0 &&
        !purge_file_position_covers(purges->synced, checkpoint->purges))
        return "the file " PURGE_FILE_NAME " is cut short, an old copy or another server's";
    if (checkpoint->stamp < purges->oldest_disk_stamp)
        return "it is an old copy, and has missed purges";
    return NULL;
}

int metadata_check_purge_file(struct volume *volume, const struct purge_file *purges,
                              const char **mismatch)
{
    struct checkpoint checkpoint = {0};
    struct buffer value = {0};
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    if (transaction_get(&transaction, TABLE_HEADER, CHECKPOINT_KEY, &value) &&
        value.length == sizeof checkpoint)
        memcpy(&checkpoint, value.data, sizeof checkpoint);
    bool is_current = checkpoint.commit == transaction_id(&transaction);
    bool has_objects = transaction_seek(&transaction, TABLE_RECORDS, &(struct db_key){0}, &value);
    int error = transaction_end(&transaction);
    buffer_free(&value);

    stamp_observe(MAX(checkpoint.stamp, checkpoint.purges.latest));
    volume->committed_stamp = volume->synced_stamp = checkpoint.stamp;
    *mismatch = has_objects ? find_mismatch(&checkpoint, is_current, purges) : NULL;
    return volume->failure ? 0 : error;
}
