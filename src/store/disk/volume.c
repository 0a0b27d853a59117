#include "store/disk/volume.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "base/assert.h"
#include "base/log.h"
#include "store/disk/signal_guard.h"
#include "store/disk/transaction.h"
#include "store/state/space_reserve.h"

#define FILE_NAME "cache.mdb"
#define LOCK_SUFFIX "-lock"
#define CRASHES_SUFFIX "-crashes"

/* LMDB's table of readers. It is subtracted from the size, and allows for the other small files. */
#define LOCK_FILE_SIZE (8 * KIB)
#define SIZE_UNIT (64 * KIB)

/* This many crashes discard the file. A damaged page can make LMDB overrun the heap, and the crash
 * then comes later and elsewhere. */
#define CRASH_LIMIT 2

/* NOMETASYNC: one flush a commit, and a power cut undoes at most the last. */
#define OPEN_FLAGS (MDB_NOSUBDIR | MDB_NOTLS | MDB_NORDAHEAD | MDB_NOMETASYNC)

const char volume_is_absent[] = "there is no file";

static const char *const table_names[TABLE_COUNT] = {"header", "records", "chunks", "loose"};

struct open_attempt {
    struct volume *volume;
    enum db_table first, end; /* the tables to open */
    unsigned flags;
    uint64_t extent; /* of the pages in use */
    int error;
    size_t page_size;
};

bool volume_lacks_space(int error)
{
    return error == ENOSPC || error == EDQUOT || error == EFBIG || error == EIO;
}

bool volume_error_is_damage(int error)
{
    return error < 0 && error != MDB_MAP_FULL && error != MDB_READERS_FULL &&
           error != MDB_MAP_RESIZED && error != MDB_TXN_FULL && error != MDB_PANIC;
}

void volume_mark_corrupt(struct volume *volume, const char *reason)
{
    const char *none = NULL;
    if (!volume->frozen && atomic_compare_exchange_strong(&volume->failure, &none, reason) &&
        volume->on_corrupt)
        task_post(volume->on_corrupt);
}

uint64_t volume_hash(const struct volume *volume, uint64_t prefix, struct span bytes)
{
    const unsigned char *secret = volume->header.secret;
    size_t size = sizeof volume->header.secret;
    uint64_t both[] = {prefix, XXH3_64bits_withSecret(bytes.data, bytes.length, secret, size)};
    return XXH3_64bits_withSecret(both, sizeof both, secret, size);
}

static int open_sibling(const char *path, const char *suffix, int flags)
{
    char name[PATH_MAX + 16];
    (void)snprintf(name, sizeof name, "%s%s", path, suffix);
    return open(name, O_RDWR | O_CREAT | O_CLOEXEC | flags, 0600);
}

/* LMDB writes the lock file through a map, where a full file system would cause a SIGBUS. */
static int reserve_lock_file(const char *path)
{
    int fd = open_sibling(path, LOCK_SUFFIX, 0);
    if (fd < 0)
        return errno;
    int error = posix_fallocate(fd, 0, LOCK_FILE_SIZE);
    close(fd);
    return error;
}

static void on_failed_assertion(MDB_env *environment UNUSED, const char *message UNUSED)
{
    signal_guard_escape();
}

static void open_environment(void *context)
{
    struct open_attempt *attempt = context;
    struct volume *volume = attempt->volume;
    MDB_envinfo info;
    MDB_stat status;
    if ((attempt->error = reserve_lock_file(volume->path)) ||
        (attempt->error = mdb_env_create(&volume->environment)))
        return;
    mdb_env_set_assert(volume->environment, on_failed_assertion);
    mdb_env_set_maxdbs(volume->environment, TABLE_COUNT);
    mdb_env_set_mapsize(volume->environment, volume->size);
    if ((attempt->error = mdb_env_open(volume->environment, volume->path, OPEN_FLAGS, 0600)))
        return;
    mdb_env_info(volume->environment, &info);
    mdb_env_stat(volume->environment, &status);
    attempt->extent = (info.me_last_pgno + 1) * status.ms_psize;
    attempt->page_size = status.ms_psize;
}

static void open_tables(void *context)
{
    struct open_attempt *attempt = context;
    struct volume *volume = attempt->volume;
    MDB_txn *handle;
    unsigned mode = attempt->flags & MDB_CREATE ? 0 : MDB_RDONLY;
    if ((attempt->error = mdb_txn_begin(volume->environment, NULL, mode, &handle)))
        return;
    for (enum db_table i = attempt->first; i < attempt->end && !attempt->error; i++)
        attempt->error = mdb_dbi_open(handle, table_names[i], attempt->flags, &volume->tables[i]);
    if (attempt->error)
        mdb_txn_abort(handle);
    else
        attempt->error = mdb_txn_commit(handle);
}

static bool run_guarded(void (*step)(void *context), struct open_attempt *attempt)
{
    if (!signal_guard_run(step, attempt))
        attempt->error = signal_guard_memory_is_short() ? ENOMEM : MDB_CORRUPTED;
    return attempt->error == 0;
}

static void close_environment(void *context)
{
    mdb_env_close(context);
}

static void close_file(struct volume *volume)
{
    signal_guard_run(close_environment, volume->environment);
    volume->environment = NULL;
}

/* Gives the file its whole length, sparsely. A healthy file may otherwise end before its last page,
 * and could not be told from a truncated one. If this fails, writes will fail and report it. */
static void set_length(const struct volume *volume)
{
    int failed UNUSED = truncate(volume->path, (off_t)volume->size);
}

static int write_header(struct volume *volume)
{
    struct transaction transaction;
    transaction_begin(&transaction, volume, WRITING_HEADER);
    transaction_put(&transaction, TABLE_HEADER, (struct db_key){0}, BYTES_OF(volume->header));
    return transaction_commit(&transaction);
}

/* The lock file goes too, since the old process of an upgrade may still be reading through it. */
static bool delete_files(const struct volume *volume)
{
    char lock[PATH_MAX + 16];
    (void)snprintf(lock, sizeof lock, "%s" LOCK_SUFFIX, volume->path);
    unlink(lock);
    return unlink(volume->path) == 0 || errno == ENOENT;
}

/* With 4 KB pages the file is one that Larder 0.1 can open. */
static void choose_chunk_size(struct volume *volume, size_t page_size)
{
    volume->page_size = page_size;
    volume->header.chunk_size = volume->chunk_size = page_value(MIN(page_size, LARGEST_PAGE));
    volume->header.format = page_size == PAGE_BYTES ? 1 : VOLUME_FORMAT;
}

/* The chunk size is chosen only when `is_starting`, since other threads read it without a lock. */
static int create(struct volume *volume, bool is_starting)
{
    volume->failure = volume_is_absent;
    pthread_rwlock_wrlock(&volume->lock);
    close_file(volume);
    struct open_attempt attempt = {volume, TABLE_HEADER, TABLE_COUNT, .flags = MDB_CREATE};
    if (!delete_files(volume))
        attempt.error = errno;
    else if (run_guarded(open_environment, &attempt))
        run_guarded(open_tables, &attempt);
    pthread_rwlock_unlock(&volume->lock);
    if (is_starting)
        choose_chunk_size(volume,
                          attempt.page_size > 0 ? attempt.page_size : (size_t)getpagesize());
    if (attempt.error || (attempt.error = write_header(volume)))
        return attempt.error;
    set_length(volume);
    volume->failure = NULL;
    return 0;
}

int volume_replace(struct volume *volume)
{
    ASSERT(volume->failure);
    return create(volume, false);
}

void volume_recover(struct volume *volume)
{
    struct transaction transaction;
    transaction_begin(&transaction, volume, READING);
    if (transaction_end(&transaction) != MDB_PANIC || volume->failure)
        return;
    struct open_attempt attempt = {volume, TABLE_HEADER, .end = TABLE_COUNT};
    pthread_rwlock_wrlock(&volume->lock);
    close_file(volume);
    if (!run_guarded(open_environment, &attempt) || !run_guarded(open_tables, &attempt))
        volume_mark_corrupt(volume, "it cannot be opened again after a failed commit");
    pthread_rwlock_unlock(&volume->lock);
}

/* Leaves the format at 0 unless it is known for certain. Returns 0 or an LMDB error. */
static int read_header(struct volume *volume, struct volume_header *header)
{
    struct transaction transaction;
    struct buffer value = {0};
    transaction_begin(&transaction, volume, READING);
    if (transaction_get(&transaction, TABLE_HEADER, (struct db_key){0}, &value) && value.length > 0)
        memcpy(header, value.data, MIN(value.length, sizeof *header));
    buffer_free(&value);
    return transaction_end(&transaction);
}

/* Returns NULL if the file is usable, or else why it must be discarded. The result does not count
 * if `attempt` is left with an error that is not damage. */
static const char *open_existing(struct open_attempt *attempt, off_t length,
                                 struct volume_header *header)
{
    struct volume *volume = attempt->volume;
    struct stat crashes;
    if (!run_guarded(open_environment, attempt))
        return mdb_strerror(attempt->error);
    if (attempt->extent > (uint64_t)length)
        return "it is truncated";
    if (run_guarded(open_tables, attempt))
        attempt->error = read_header(volume, header);
    if (header->format == 1)
        header->chunk_size = page_value(PAGE_BYTES);
    if (header->format == 0 || header->format > VOLUME_FORMAT ||
        header->chunk_size < page_value(PAGE_BYTES) || header->chunk_size > LARGEST_PAGE)
        return "its header is damaged";
    if (attempt->extent > volume->size)
        return "it has outgrown the new value of disk, and cannot shrink";
    if (fstat(volume->crashes_fd, &crashes) == 0 && crashes.st_size >= CRASH_LIMIT)
        return "the server has crashed twice with it, so it may be damaged";
    attempt->first = TABLE_RECORDS;
    attempt->end = TABLE_COUNT;
    return run_guarded(open_tables, attempt) ? NULL : "its tables are damaged";
}

static void forget_crashes(const struct volume *volume)
{
    int failed UNUSED = ftruncate(volume->crashes_fd, 0);
}

static bool start_empty(struct volume *volume, struct buffer *errors)
{
    forget_crashes(volume);
    int error = create(volume, true);
    if (error && !volume_lacks_space(error))
        buffer_printf(errors, "cannot create %s: %s\n", volume->path, mdb_strerror(error));
    return !error || volume_lacks_space(error);
}

bool volume_discard(struct volume *volume, const char *reason, struct buffer *errors)
{
    log_line("disk: discarding %s: %s", volume->path, reason);
    return start_empty(volume, errors);
}

void volume_report(const struct volume *volume, int error, struct buffer *errors)
{
    buffer_printf(errors, "cannot open %s: %s; %s, or delete the file\n", volume->path,
                  mdb_strerror(error),
                  error == ENOMEM ? "give the server more memory or address space, lower disk"
                                  : "put that right");
}

static bool open_or_replace(struct volume *volume, struct buffer *errors)
{
    struct stat file;
    struct volume_header header = {0};
    struct open_attempt attempt = {volume, TABLE_HEADER, .end = TABLE_RECORDS};
    if (stat(volume->path, &file) != 0)
        attempt.error = errno;
    if (attempt.error == ENOENT)
        return start_empty(volume, errors);
    const char *reason = attempt.error ? NULL : open_existing(&attempt, file.st_size, &header);
    if (attempt.error && !volume_error_is_damage(attempt.error)) {
        volume_report(volume, attempt.error, errors);
        return false;
    }
    if (header.format > VOLUME_FORMAT) {
        buffer_printf(
            errors,
            "%s is in format %llu, and this Larder knows only up to format %d: run a newer "
            "Larder, or delete the file\n",
            volume->path, (unsigned long long)header.format, VOLUME_FORMAT);
        return false;
    }
    if (reason)
        return volume_discard(volume, reason, errors);
    volume->header = header;
    volume->chunk_size = header.chunk_size;
    volume->page_size = attempt.page_size;
    if (volume->chunk_size < page_value(volume->page_size))
        log_line("warning: %s is laid out for smaller pages than it has, and holds about half of "
                 "what it could; to mend that, delete it while the server is stopped",
                 volume->path);
    set_length(volume);
    return true;
}

struct volume *volume_open(const char *dir, uint64_t size, struct buffer *errors)
{
    struct volume *volume = calloc(1, sizeof *volume);
    if (!volume || asprintf(&volume->path, "%s/" FILE_NAME, dir) < 0) {
        buffer_append(errors, SPAN("out of memory\n"));
        free(volume);
        return NULL;
    }
    volume->size = (size - LOCK_FILE_SIZE) / SIZE_UNIT * SIZE_UNIT;
    arc4random_buf(volume->header.secret, sizeof volume->header.secret);
    pthread_rwlock_init(&volume->lock, NULL);
    volume->crashes_fd = open_sibling(volume->path, CRASHES_SUFFIX, O_APPEND);
    signal_guard_install(volume->crashes_fd);
    if (open_or_replace(volume, errors))
        return volume;
    volume_close(volume);
    return NULL;
}

void volume_close(struct volume *volume)
{
    if (!volume)
        return;
    close_file(volume);
    signal_guard_remove();
    if (volume->crashes_fd >= 0) {
        forget_crashes(volume);
        close(volume->crashes_fd);
    }
    pthread_rwlock_destroy(&volume->lock);
    free(volume->path);
    free(volume);
}

bool volume_delete(const char *dir, struct buffer *errors)
{
    static const char *const suffixes[] = {"", LOCK_SUFFIX, CRASHES_SUFFIX};
    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        char name[PATH_MAX + 32];
        (void)snprintf(name, sizeof name, "%s/" FILE_NAME "%s", dir, suffixes[i]);
        if (unlink(name) == 0) {
            if (i == 0)
                log_line("disk: discarding %s: disk is 0, so it would miss purges", name);
        } else if (errno != ENOENT) {
            buffer_printf(errors, "cannot delete %s: %s\n", name, strerror(errno));
            return false;
        }
    }
    return true;
}

uint64_t volume_capacity(const struct volume *volume)
{
    struct stat file;
    struct statvfs file_system;
    if (fstatvfs(volume->crashes_fd, &file_system) != 0 || file_system.f_blocks == 0)
        return volume->size;
    uint64_t taken = stat(volume->path, &file) == 0 ? (uint64_t)file.st_blocks * S_BLKSIZE : 0;
    return MIN(volume->size,
               taken + free_space_beyond(&file_system, space_reserve_size_for(&file_system)));
}

bool volume_sync(struct volume *volume)
{
    pthread_rwlock_rdlock(&volume->lock);
    int64_t stamp = volume->committed_stamp;
    bool synced = !volume->failure && mdb_env_sync(volume->environment, 1) == 0;
    pthread_rwlock_unlock(&volume->lock);
    for (int64_t before = volume->synced_stamp; synced && before < stamp;)
        atomic_compare_exchange_weak(&volume->synced_stamp, &before, stamp);
    return synced;
}

void volume_forget_dead_readers(struct volume *volume)
{
    pthread_rwlock_rdlock(&volume->lock);
    if (!volume->failure)
        mdb_reader_check(volume->environment, NULL);
    pthread_rwlock_unlock(&volume->lock);
}

static bool path_names_open_file(const struct volume *volume)
{
    int fd;
    struct stat opened;
    struct stat named;
    return mdb_env_get_fd(volume->environment, &fd) == 0 && fstat(fd, &opened) == 0 &&
           stat(volume->path, &named) == 0 && opened.st_ino == named.st_ino;
}

void volume_thaw(struct volume *volume)
{
    ASSERT(volume->frozen);
    volume->frozen = false;
    if (!volume->failure && path_names_open_file(volume))
        set_length(volume);
    else
        volume_mark_corrupt(volume, "the new process has deleted it");
    volume_forget_dead_readers(volume);
}
