/* Reads and writes the cache file. Every value carries a checksum of itself and its key, and is
 * copied out, so no caller touches the memory map. Any sign of damage marks the volume corrupt.
 *
 * After its first failure a transaction does nothing, so a caller can take many steps and check
 * once. These calls wait for I/O, so no worker makes them. */
#pragma once

#include "base/macros.h"
#include "store/disk/volume.h"

/* The smallest page and the largest. A volume has its own `page_size`. */
#define PAGE_BYTES 4096
#define LARGEST_PAGE (64 * KIB)

#define PAGE_HEADER 16

/* The largest value that fits one page, after LMDB's header and the checksum. */
static inline size_t page_value(size_t page_size)
{
    return page_size - PAGE_HEADER - sizeof(uint64_t);
}

/* A key in any table. They sort by `major`, then by `minor`. */
struct db_key {
    uint64_t major;
    uint64_t minor;
};

enum db_access {
    READING,
    WRITING,
    WRITING_HEADER, /* to a new file, while the volume's `failure` is still set */
};

struct transaction {
    struct volume *volume;
    MDB_txn *handle;
    MDB_cursor *cursors[TABLE_COUNT];
    atomic_uint *readers; /* the volume's count that includes it; NULL if it writes */
    int error;            /* 0, an errno or an LMDB error */
};

void transaction_begin(struct transaction *transaction, struct volume *volume,
                       enum db_access access);

/* Each ends the transaction, and returns its error. */
int transaction_commit(struct transaction *transaction);
int transaction_end(struct transaction *transaction);

/* Copies the value into `value`. False if there is none. */
bool transaction_get(struct transaction *transaction, enum db_table table, struct db_key key,
                     struct buffer *value);

/* Copies out a value that must be there and must be of this size. */
bool transaction_read(struct transaction *transaction, enum db_table table, struct db_key key,
                      char *out, size_t size);

/* Moves `key` to the first row at or after it, and gets its value. False if there is none. */
bool transaction_seek(struct transaction *transaction, enum db_table table, struct db_key *key,
                      struct buffer *value);

/* Has the kernel read ahead the values of up to `count` keys with this `major`. */
void transaction_prefetch(struct transaction *transaction, enum db_table table, struct db_key key,
                          size_t count);

void transaction_put(struct transaction *transaction, enum db_table table, struct db_key key,
                     struct span value);
void transaction_delete(struct transaction *transaction, enum db_table table, struct db_key key);

/* Deletes the first row whose key has this `major`. False if there was none. */
bool transaction_delete_first(struct transaction *transaction, enum db_table table, uint64_t major);

/* LMDB's id of the commit that it reads, or of the one that it will make. 0 if it has failed. */
uint64_t transaction_id(const struct transaction *transaction);

/* The bytes of all the pages that the tables use. */
uint64_t transaction_bytes_used(struct transaction *transaction);

/* For damage that only the caller can see. */
void transaction_mark_corrupt(struct transaction *transaction, const char *reason);

/* About how much of the file a value takes, with its share of the tree. */
uint64_t value_footprint(const struct volume *volume, size_t size);
