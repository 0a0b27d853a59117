#include "store/disk/transaction.h"

#include <endian.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>
#if __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hashes, by the widest instructions that there are */
#endif

#include "base/assert.h"
#include "store/disk/signal_guard.h"

#define CHECKSUM_SIZE sizeof(uint64_t)
#define LARGEST_VALUE (4 * MIB)
#define READER_WAIT_MICROSECONDS 200

/* What LMDB's tree spends on each row. */
#define NODE_OVERHEAD (10 + sizeof(struct db_key))

#define BAD_TREE "its tree is damaged"
#define BAD_CHECKSUM "a checksum does not match"

/* The arguments and results of one operation that runs under the signal guard. */
struct step {
    struct transaction *transaction;
    enum db_table table;
    struct db_key key;
    bool exact; /* only a row with exactly this key will do */
    bool found;
    MDB_cursor *cursor;
    MDB_val value; /* points into the map; the size excludes the checksum */
    struct span input;
    char *out;
    uint64_t number;
};

static bool is_writing(const struct transaction *transaction)
{
    return !transaction->readers;
}

void transaction_mark_corrupt(struct transaction *transaction, const char *reason)
{
    transaction->error = MDB_CORRUPTED;
    volume_mark_corrupt(transaction->volume, reason);
}

/* Returns whether an LMDB call succeeded, and records any error but MDB_NOTFOUND. */
static bool check(struct transaction *transaction, int result)
{
    if (result == 0 || result == MDB_NOTFOUND)
        return result == 0;
    if (!volume_error_is_damage(result))
        transaction->error = result;
    else
        transaction_mark_corrupt(transaction, mdb_strerror(result));
    return false;
}

static bool run_step(void (*run)(void *context), struct step *step)
{
    if (step->transaction->error)
        return false;
    if (signal_guard_run(run, step))
        return !step->transaction->error && step->found;
    if (signal_guard_memory_is_short())
        step->transaction->error = ENOMEM;
    else
        transaction_mark_corrupt(step->transaction, "reading it caused a fault");
    return false;
}

/* Keys are stored big-endian, so that LMDB's byte order is their numeric order. */
static struct db_key swap_byte_order(struct db_key key)
{
    return (struct db_key){htobe64(key.major), htobe64(key.minor)};
}

static uint64_t checksum(const struct step *step, const void *bytes, size_t size)
{
    uint64_t whole[] = {step->table, step->key.major, step->key.minor, XXH3_64bits(bytes, size)};
    return XXH3_64bits(whole, sizeof whole);
}

/* Moves the cursor, and checks that the sizes and the order of what it finds are plausible. */
static bool move_cursor(struct step *step, MDB_cursor_op operation, struct db_key *key)
{
    struct transaction *transaction = step->transaction;
    MDB_cursor **cursor = &transaction->cursors[step->table];
    if (!*cursor &&
        !check(transaction, mdb_cursor_open(transaction->handle,
                                            transaction->volume->tables[step->table], cursor)))
        return false;
    step->cursor = *cursor;
    struct db_key wanted = swap_byte_order(*key);
    MDB_val raw_key = {sizeof wanted, &wanted};
    if (!check(transaction, mdb_cursor_get(*cursor, &raw_key, &step->value, operation)))
        return false;
    if (raw_key.mv_size != sizeof wanted || memcmp(raw_key.mv_data, &wanted, sizeof wanted) < 0 ||
        step->value.mv_size < CHECKSUM_SIZE || step->value.mv_size > LARGEST_VALUE) {
        transaction_mark_corrupt(transaction, BAD_TREE);
        return false;
    }
    memcpy(key, raw_key.mv_data, sizeof *key);
    *key = swap_byte_order(*key);
    step->value.mv_size -= CHECKSUM_SIZE;
    return true;
}

static void locate(void *context)
{
    struct step *step = context;
    struct db_key key = step->key;
    step->found = move_cursor(step, MDB_SET_RANGE, &key) &&
                  (!step->exact || memcmp(&key, &step->key, sizeof key) == 0);
    if (step->found)
        step->key = key;
}

static bool verify(struct step *step, const void *bytes)
{
    uint64_t stored;
    memcpy(&stored, (const char *)step->value.mv_data + step->value.mv_size, sizeof stored);
    if (stored != checksum(step, bytes, step->value.mv_size))
        transaction_mark_corrupt(step->transaction, BAD_CHECKSUM);
    return !step->transaction->error;
}

/* The copy is verified, not the original, since the file may change under the map. */
static void copy_out(void *context)
{
    struct step *step = context;
    memcpy(step->out, step->value.mv_data, step->value.mv_size);
    verify(step, step->out);
}

static bool find_and_copy(struct step *step, struct buffer *value)
{
    buffer_clear(value);
    if (!run_step(locate, step))
        return false;
    if (!buffer_reserve(value, step->value.mv_size + 1)) {
        step->transaction->error = ENOMEM;
        return false;
    }
    step->out = value->data;
    value->length = step->value.mv_size;
    return run_step(copy_out, step);
}

bool transaction_get(struct transaction *transaction, enum db_table table, struct db_key key,
                     struct buffer *value)
{
    return find_and_copy(&(struct step){transaction, table, key, .exact = true}, value);
}

bool transaction_seek(struct transaction *transaction, enum db_table table, struct db_key *key,
                      struct buffer *value)
{
    struct step step = {transaction, table, *key, .exact = false};
    bool found = find_and_copy(&step, value);
    *key = step.key;
    return found;
}

bool transaction_read(struct transaction *transaction, enum db_table table, struct db_key key,
                      char *out, size_t size)
{
    struct step step = {transaction, table, key, .exact = true, .out = out};
    if (run_step(locate, &step) && step.value.mv_size == size)
        return run_step(copy_out, &step);
    if (!transaction->error)
        transaction_mark_corrupt(transaction, "part of a body is missing");
    return false;
}

static void prefetch(void *context)
{
    struct step *step = context;
    size_t page_size = (size_t)getpagesize();
    struct db_key key = step->key;
    char *start = NULL;
    char *end = NULL;
    for (uint64_t i = 0;
         i < step->number && move_cursor(step, i ? MDB_NEXT : MDB_SET_RANGE, &key) &&
         key.major == step->key.major;
         i++) {
        char *page = (char *)step->value.mv_data - (uintptr_t)step->value.mv_data % page_size;
        if (page < start || page > end) {
            if (start)
                madvise(start, (size_t)(end - start), MADV_WILLNEED);
            start = page;
        }
        size_t reach = (size_t)((char *)step->value.mv_data - page) + step->value.mv_size;
        end = page + roundup(reach, page_size);
    }
    if (start)
        madvise(start, (size_t)(end - start), MADV_WILLNEED);
}

void transaction_prefetch(struct transaction *transaction, enum db_table table, struct db_key key,
                          size_t count)
{
    run_step(prefetch, &(struct step){transaction, table, key, .number = count});
}

/* LMDB copies a page that it changes by the lengths written in it. So the page is read first, when
 * a wrong length can only cause a signal and not overwrite the heap. */
static void put(void *context)
{
    struct step *step = context;
    struct db_key neighbour = step->key;
    bool is_last = !move_cursor(step, MDB_SET_RANGE, &neighbour);
    if (is_last && !step->transaction->error)
        move_cursor(step, MDB_LAST, &(struct db_key){0});
    /* Chunks come in order. Appending leaves a full leaf full, where a plain put would split it. */
    unsigned flags = MDB_RESERVE | (is_last && step->table == TABLE_CHUNKS ? MDB_APPEND : 0);
    struct db_key key = swap_byte_order(step->key);
    MDB_val raw_key = {sizeof key, &key};
    MDB_val value = {step->input.length + CHECKSUM_SIZE, NULL};
    if (step->transaction->error ||
        !check(step->transaction, mdb_cursor_put(step->cursor, &raw_key, &value, flags)))
        return;
    uint64_t sum = checksum(step, step->input.data, step->input.length);
    memcpy(mempcpy(value.mv_data, step->input.data, step->input.length), &sum, sizeof sum);
}

void transaction_put(struct transaction *transaction, enum db_table table, struct db_key key,
                     struct span value)
{
    ASSERT(is_writing(transaction));
    run_step(put, &(struct step){transaction, table, key, .input = value});
}

/* LMDB frees as many pages as a value's page says that it has, so that too is checked first. */
static void erase(void *context)
{
    struct step *step = context;
    if (verify(step, step->value.mv_data))
        check(step->transaction, mdb_cursor_del(step->cursor, 0));
}

static bool find_and_erase(struct step *step)
{
    ASSERT(is_writing(step->transaction));
    uint64_t major = step->key.major;
    return run_step(locate, step) && step->key.major == major && run_step(erase, step);
}

void transaction_delete(struct transaction *transaction, enum db_table table, struct db_key key)
{
    find_and_erase(&(struct step){transaction, table, key, .exact = true});
}

bool transaction_delete_first(struct transaction *transaction, enum db_table table, uint64_t major)
{
    return find_and_erase(&(struct step){transaction, table, {major, 0}, .exact = false});
}

uint64_t transaction_id(const struct transaction *transaction)
{
    return transaction->error ? 0 : mdb_txn_id(transaction->handle);
}

static void measure(void *context)
{
    struct step *step = context;
    const struct transaction *transaction = step->transaction;
    for (enum db_table i = 0; i < TABLE_COUNT; i++) {
        MDB_stat table;
        if (check(step->transaction,
                  mdb_stat(transaction->handle, transaction->volume->tables[i], &table)))
            step->number +=
                (table.ms_branch_pages + table.ms_leaf_pages + table.ms_overflow_pages) *
                table.ms_psize;
    }
    if (step->number > transaction->volume->size)
        transaction_mark_corrupt(step->transaction, BAD_TREE);
}

uint64_t transaction_bytes_used(struct transaction *transaction)
{
    struct step step = {.transaction = transaction};
    run_step(measure, &step);
    return step.number;
}

uint64_t value_footprint(const struct volume *volume, size_t size)
{
    size += CHECKSUM_SIZE;
    /* LMDB keeps a value within a leaf if two such would fit. */
    if (size + NODE_OVERHEAD <= (volume->page_size - PAGE_HEADER) / 2)
        return (size + NODE_OVERHEAD) * 4 / 3; /* leaves are about three quarters full */
    return roundup(size + PAGE_HEADER, volume->page_size) + 2 * NODE_OVERHEAD;
}

static void begin(void *context)
{
    struct step *step = context;
    struct transaction *transaction = step->transaction;
    check(transaction, mdb_txn_begin(transaction->volume->environment, NULL, (unsigned)step->number,
                                     &transaction->handle));
}

void transaction_begin(struct transaction *transaction, struct volume *volume,
                       enum db_access access)
{
    *transaction = (struct transaction){.volume = volume};
    if (access == READING) {
        transaction->readers = &volume->readers[volume->commits % 2];
        ++*transaction->readers;
    }
    /* Waits for readers older than the last commit, since they keep LMDB from reusing pages. */
    while (access == WRITING && volume->readers[(volume->commits + 1) % 2] > 0)
        usleep(READER_WAIT_MICROSECONDS);
    pthread_rwlock_rdlock(&volume->lock);
    if (volume->failure && access != WRITING_HEADER)
        transaction->error = MDB_PANIC;
    run_step(begin, &(struct step){transaction, .number = access == READING ? MDB_RDONLY : 0});
}

static void close_cursors(struct transaction *transaction)
{
    for (enum db_table i = 0; i < TABLE_COUNT; i++) {
        mdb_cursor_close(transaction->cursors[i]);
        transaction->cursors[i] = NULL;
    }
}

static void commit(void *context)
{
    struct transaction *transaction = ((struct step *)context)->transaction;
    close_cursors(transaction);
    int result = mdb_txn_commit(transaction->handle);
    transaction->handle = NULL;
    check(transaction, result == MDB_NOTFOUND ? MDB_CORRUPTED : result);
}

static void abort_transaction(void *context)
{
    struct transaction *transaction = context;
    close_cursors(transaction);
    mdb_txn_abort(transaction->handle);
}

int transaction_commit(struct transaction *transaction)
{
    ASSERT(is_writing(transaction));
    run_step(commit, &(struct step){.transaction = transaction});
    transaction->volume->commits++;
    return transaction_end(transaction);
}

int transaction_end(struct transaction *transaction)
{
    if (transaction->handle)
        signal_guard_run(abort_transaction, transaction);
    pthread_rwlock_unlock(&transaction->volume->lock);
    if (transaction->readers) {
        unsigned before = (*transaction->readers)--;
        ASSERT(before > 0);
    }
    return transaction->error;
}
