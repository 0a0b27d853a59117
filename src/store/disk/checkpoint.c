#include "store/disk/checkpoint.h"

#include "store/purges/stamp.h"

/* In the header table, after the roster's first places. */
#define CHECKPOINT_KEY ((struct db_key){0, 3})

struct checkpoint {
    uint64_t commit; /* LMDB's number for it, which shows if Larder 0.1 has written since */
    int64_t stamp;
    struct purge_file_position purges;
};

int64_t metadata_write_checkpoint(struct transaction *transaction,
                                  struct purge_file_position purges)
{
    struct checkpoint checkpoint = {transaction_id(transaction), stamp_now(), purges};
    transaction_put(transaction, TABLE_HEADER, CHECKPOINT_KEY, BYTES_OF(checkpoint));
    return checkpoint.stamp;
}

static const char *find_mismatch(const struct checkpoint *checkpoint, bool is_current,
                                 const struct purge_file_state *purges)
{
    if (purges->is_missing)
        return "the file " PURGE_FILE_NAME " is missing";
    if (is_current && checkpoint->purges.identity != 0 &&
        !purge_file_position_covers(purges->position, checkpoint->purges))
        return "the file " PURGE_FILE_NAME " is cut short, an old copy or another server's";
    if (checkpoint->stamp < purges->oldest_disk_stamp)
        return "it is an old copy, and has missed purges";
    return NULL;
}

int metadata_check_purge_file(struct volume *volume, const struct purge_file_state *purges,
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
