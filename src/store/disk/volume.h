/* The cache file: opens it, decides whether it can be trusted, and replaces it when it cannot.
 * transaction.h reads and writes it. */
#pragma once

#include <lmdb.h>
#include <pthread.h>
#include <stdatomic.h>

#include "base/buffer.h"
#include "base/loop.h"

/* Format 1 has chunks for pages of 4 KB. Format 2 differs only in saying their size. */
#define VOLUME_FORMAT 2

enum db_table {
    TABLE_HEADER,  /* the volume_header at key 0, and then the rows of metadata.h */
    TABLE_RECORDS, /* by the cache key's hash and the body's id */
    TABLE_CHUNKS,  /* by the body's id and the chunk's number */
    TABLE_LOOSE,   /* the ids of bodies with no record: partly written or partly erased */
    TABLE_COUNT
};

/* Every format starts with its number, so that any release can tell a newer file from a damaged
 * one. */
struct volume_header {
    uint64_t format;
    unsigned char secret[192];
    uint64_t chunk_size;
};

struct volume {
    char *path;
    uint64_t size;
    struct volume_header header;
    size_t page_size; /* LMDB's: that of the system which made the file, up to 32 KB */

    /* A chunk of a body fills one page, so any free page will do for it and the file cannot
     * fragment. A body's last chunk is shorter, if need be empty. */
    size_t chunk_size;

    int crashes_fd; /* a file that grows by a byte at each crash; see signal_guard.h */

    /* Why no transaction may begin, or NULL. Only volume_replace clears it. */
    const char *_Atomic failure;
    struct task *on_corrupt; /* if set, it is posted when `failure` is */

    /* Another process may be writing the file, so missing data is no sign of damage. */
    atomic_bool frozen;

    /* The stamps of the last commit, and of the last that is safe from a power cut. */
    _Atomic int64_t committed_stamp;
    _Atomic int64_t synced_stamp;

    atomic_uint commits;
    atomic_uint readers[2]; /* open read transactions, by the parity of `commits` at their start */

    pthread_rwlock_t lock; /* held by each transaction, and exclusively to replace the file */
    MDB_env *environment;
    MDB_dbi tables[TABLE_COUNT];
};

/* The `failure` of a volume that has no file. */
extern const char volume_is_absent[];

/* Opens the cache file in `dir`, or creates one in place of a missing or damaged one. On a full
 * file system the volume is returned with `failure` set. Any other problem, such as a file in a
 * newer format, gives NULL and a line in `errors`. The caller has locked the directory. */
struct volume *volume_open(const char *dir, uint64_t size, struct buffer *errors);
void volume_close(struct volume *volume);

/* At the start: replaces the file, and logs why. Fails as volume_open does. */
bool volume_discard(struct volume *volume, const char *reason, struct buffer *errors);

/* Appends to `errors` that the file cannot be opened, and what to do about it. */
void volume_report(const struct volume *volume, int error, struct buffer *errors);

/* Deletes the cache file in `dir`, if there is one, for a server that starts with no disk tier. */
bool volume_delete(const char *dir, struct buffer *errors);

/* Starts again with an empty file and the same secret. Returns 0 or an LMDB error. */
int volume_replace(struct volume *volume);

/* Call after a failed commit. If that failed at its last write, the file is intact, but LMDB
 * refuses all further use of it until it is opened again. */
void volume_recover(struct volume *volume);

/* Sets `failure`, unless it is set or the volume is frozen. Any thread may call it. */
void volume_mark_corrupt(struct volume *volume, const char *reason);

/* Takes the file back from a new process that has failed. */
void volume_thaw(struct volume *volume);

/* Frees the pages that a process was reading when it died. */
void volume_forget_dead_readers(struct volume *volume);

/* How large the file can grow: `size`, or less if the file system would then be nearly full. */
uint64_t volume_capacity(const struct volume *volume);

/* Makes the last commit safe from a power cut; the ones before it already are. */
bool volume_sync(struct volume *volume);

/* A keyed hash, which clients cannot predict and which stays the same for the life of the file. */
uint64_t volume_hash(const struct volume *volume, uint64_t prefix, struct span bytes);

/* Whether an LMDB error means damage to the file, rather than a system error or a lack of space. */
bool volume_error_is_damage(int error);

/* Whether an LMDB error means that the file cannot grow. LMDB reports a short write as EIO. */
bool volume_lacks_space(int error);
