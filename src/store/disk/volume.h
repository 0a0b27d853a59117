/* The cache file: opening it, judging whether it can be trusted, and replacing it when it cannot.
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
    TABLE_HEADER,  /* the volume's header at place 0, and then what site_table.h keeps */
    TABLE_RECORDS, /* by the key's hash and the body's number */
    TABLE_CHUNKS,  /* by the body's number and the chunk's */
    TABLE_LOOSE,   /* the numbers of bodies that have no record: partly written or partly deleted */
    TABLE_COUNT
};

/* Every format starts with its number, so that any version can tell a newer file from a damaged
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

    int crashes_fd;

    /* Why no transaction may begin, or NULL. Only volume_replace clears it. */
    const char *_Atomic failure;
    struct task *on_corrupt; /* if set, it is posted when the volume is condemned */

    /* Another process may be writing it, so what is missing from it is no sign of damage. */
    atomic_bool frozen;

    /* Of the last commit, and of the last that is safe from a power cut. See checkpoint.h. */
    _Atomic int64_t committed_stamp;
    _Atomic int64_t synced_stamp;

    atomic_uint commits;
    atomic_uint readers[2]; /* by whether they began after an even or an odd commit */

    pthread_rwlock_t lock; /* held by each transaction, and exclusively to replace the file */
    MDB_env *environment;
    MDB_dbi tables[TABLE_COUNT];
};

/* The trouble of a volume that has no file. */
extern const char volume_is_absent[];

/* Opens the cache file in `dir`, or makes one in place of a missing or damaged one. A full file
 * system leaves the volume in trouble. Anything else that stops it, such as a file in a newer
 * format, gives NULL and a line in `errors`. The caller has the folder to itself. */
struct volume *volume_open(const char *dir, uint64_t size, struct buffer *errors);
void volume_close(struct volume *volume);

/* At the start: replaces the file, and logs why. Fails as volume_open does. */
bool volume_discard(struct volume *volume, const char *reason, struct buffer *errors);

/* Says in `errors` that the file is kept, and the server cannot start. */
void volume_report(const struct volume *volume, int error, struct buffer *errors);

/* Deletes the cache file in `dir`, if there is one. */
bool volume_delete(const char *dir, struct buffer *errors);

/* Starts again with an empty file and the same secret. Returns 0 or an error of LMDB's. */
int volume_replace(struct volume *volume);

/* After a failed commit. If that failed at its last write, LMDB refuses all further use of the
 * file, which is as the commit before left it, until it is opened again. */
void volume_recover(struct volume *volume);

/* From any thread. The first `reason` stays. */
void volume_mark_corrupt(struct volume *volume, const char *reason);

/* Ends a loan to a process that has failed. */
void volume_thaw(struct volume *volume);

/* Frees the pages that a process was reading when it died. */
void volume_forget_dead_readers(struct volume *volume);

/* The size that the file can reach: its own, or less if its file system would then be nearly full.
 */
uint64_t volume_capacity(const struct volume *volume);

/* Makes the last commit safe from a power cut; the ones before it already are. */
bool volume_sync(struct volume *volume);

/* A hash that strangers cannot predict and that lasts as long as the file. */
uint64_t volume_hash(const struct volume *volume, uint64_t prefix, struct span bytes);

/* Whether an error of LMDB's can only come from the file: not from the system, nor a lack of room.
 */
bool volume_error_is_damage(int error);

/* Whether an error of LMDB's means that the file may not grow. LMDB reports a short write as EIO.
 */
bool volume_lacks_space(int error);
