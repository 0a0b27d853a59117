#include "store/disk/transaction.h"

#include <endian.h>
#include <errno.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>
#if __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h> /* the same hashes, by the widest instructions that there are */
#endif

#include "store/disk/signal_guard.h"

#define CHECKSUM_SIZE sizeof(uint64_t)
#define LARGEST_VALUE (4 * MIB)
#define READER_WAIT_MICROSECONDS 200

/* What LMDB's tree spends on an entry. */
#define NODE_OVERHEAD (10 + sizeof(struct db_key))

#define BAD_TREE "its tree is damaged"
#define BAD_CHECKSUM "a checksum does not match"

/* One guarded operation: its arguments and results. */
struct step {
    struct transaction *transaction;
    enum db_table table;
    struct db_key place;
    bool exact; /* only an entry at `place` will do */
    bool found;
    MDB_cursor *cursor;
    MDB_val value; /* in the map, less its checksum */
    struct span input;
    char *out;
    uint64_t number;
};

void transaction_mark_corrupt(struct transaction *transaction, const char *reason)
{
    transaction->error = MDB_CORRUPTED;
    volume_mark_corrupt(transaction->volume, reason);
}

/* Whether the call succeeded. */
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

static bool take(void (*run)(void *context), struct step *step)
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

/* Big-endian, so that LMDB's order of bytes is the order of the numbers. Its own inverse. */
static struct db_key flip(struct db_key place)
{
    return (struct db_key){htobe64(place.major), htobe64(place.minor)};
}

static uint64_t checksum(const struct step *step, const void *bytes, size_t size)
{
    uint64_t whole[] = {step->table, step->place.major, step->place.minor,
                        XXH3_64bits(bytes, size)};
    return XXH3_64bits(whole, sizeof whole);
}

/* Moves the cursor, and makes sure that it is on something like an entry. */
static bool move(struct step *step, MDB_cursor_op operation, struct db_key *place)
{
    struct transaction *transaction = step->transaction;
    MDB_cursor **cursor = &transaction->cursors[step->table];
    if (!*cursor &&
        !check(transaction, mdb_cursor_open(transaction->handle,
                                            transaction->volume->tables[step->table], cursor)))
        return false;
    step->cursor = *cursor;
    struct db_key wanted = flip(*place);
    MDB_val key = {sizeof wanted, &wanted};
    if (!check(transaction, mdb_cursor_get(*cursor, &key, &step->value, operation)))
        return false;
    if (key.mv_size != sizeof wanted || memcmp(key.mv_data, &wanted, sizeof wanted) < 0 ||
        step->value.mv_size < CHECKSUM_SIZE || step->value.mv_size > LARGEST_VALUE) {
        transaction_mark_corrupt(transaction, BAD_TREE);
        return false;
    }
    memcpy(place, key.mv_data, sizeof *place);
    *place = flip(*place);
    step->value.mv_size -= CHECKSUM_SIZE;
    return true;
}

static void locate(void *context)
{
    struct step *step = context;
    struct db_key place = step->place;
    step->found = move(step, MDB_SET_RANGE, &place) &&
                  (!step->exact || memcmp(&place, &step->place, sizeof place) == 0);
    if (step->found)
        step->place = place;
}

static bool verify(struct step *step, const void *bytes)
{
    uint64_t stored;
    memcpy(&stored, (const char *)step->value.mv_data + step->value.mv_size, sizeof stored);
    if (stored != checksum(step, bytes, step->value.mv_size))
        transaction_mark_corrupt(step->transaction, BAD_CHECKSUM);
    return !step->transaction->error;
}

/* The copy is what is checked, since the file may change under the map. */
static void copy_out(void *context)
{
    struct step *step = context;
    memcpy(step->out, step->value.mv_data, step->value.mv_size);
    verify(step, step->out);
}

static bool fetch(struct step *step, struct buffer *value)
{
    buffer_clear(value);
    if (!take(locate, step))
        return false;
    if (!buffer_reserve(value, step->value.mv_size + 1)) {
        step->transaction->error = ENOMEM;
        return false;
    }
    step->out = value->data;
    value->length = step->value.mv_size;
    return take(copy_out, step);
}

bool transaction_get(struct transaction *transaction, enum db_table table, struct db_key place,
                     struct buffer *value)
{
    return fetch(&(struct step){transaction, table, place, .exact = true}, value);
}

bool transaction_seek(struct transaction *transaction, enum db_table table, struct db_key *place,
                      struct buffer *value)
{
    struct step step = {transaction, table, *place, .exact = false};
    bool found = fetch(&step, value);
    *place = step.place;
    return found;
}

bool transaction_read(struct transaction *transaction, enum db_table table, struct db_key place,
                      char *out, size_t size)
{
    struct step step = {transaction, table, place, .exact = true, .out = out};
    if (take(locate, &step) && step.value.mv_size == size)
        return take(copy_out, &step);
    if (!transaction->error)
        transaction_mark_corrupt(transaction, "part of a body is missing");
    return false;
}

static void prefetch(void *context)
{
    struct step *step = context;
    size_t page_size = (size_t)getpagesize();
    struct db_key place = step->place;
    char *start = NULL;
    char *end = NULL;
    for (uint64_t i = 0; i < step->number && move(step, i ? MDB_NEXT : MDB_SET_RANGE, &place) &&
                         place.major == step->place.major;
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

void transaction_prefetch(struct transaction *transaction, enum db_table table, struct db_key place,
                          size_t count)
{
    take(prefetch, &(struct step){transaction, table, place, .number = count});
}

/* LMDB copies a page that it changes by the lengths written in it, so the page is looked at first,
 * while a wrong length can only cause a fault. */
static void put(void *context)
{
    struct step *step = context;
    struct db_key neighbour = step->place;
    bool is_last = !move(step, MDB_SET_RANGE, &neighbour);
    if (is_last && !step->transaction->error)
        move(step, MDB_LAST, &(struct db_key){0});
    /* Chunks come in order, and appending leaves a full leaf as it is, where a put would halve it.
     */
    unsigned flags = MDB_RESERVE | (is_last && step->table == TABLE_CHUNKS ? MDB_APPEND : 0);
    struct db_key place = flip(step->place);
    MDB_val key = {sizeof place, &place};
    MDB_val value = {step->input.length + CHECKSUM_SIZE, NULL};
    if (step->transaction->error ||
        !check(step->transaction, mdb_cursor_put(step->cursor, &key, &value, flags)))
        return;
    uint64_t sum = checksum(step, step->input.data, step->input.length);
    memcpy(mempcpy(value.mv_data, step->input.data, step->input.length), &sum, sizeof sum);
}

void transaction_put(struct transaction *transaction, enum db_table table, struct db_key place,
                     struct span value)
{
    take(put, &(struct step){transaction, table, place, .input = value});
}

/* LMDB frees as many pages as a value's page says that it has, so that too is checked first. */
static void erase(void *context)
{
    struct step *step = context;
    if (verify(step, step->value.mv_data))
        check(step->transaction, mdb_cursor_del(step->cursor, 0));
}

int64_t transaction_delete(struct transaction *transaction, enum db_table table,
                           struct db_key place)
{
    struct step step = {transaction, table, place, .exact = true};
    return take(locate, &step) && take(erase, &step) ? (int64_t)step.value.mv_size : -1;
}

int64_t transaction_delete_next(struct transaction *transaction, enum db_table table,
                                struct db_key *place)
{
    struct step step = {transaction, table, *place, .exact = false};
    if (!take(locate, &step) || step.place.major != place->major || !take(erase, &step))
        return -1;
    *place = step.place;
    return (int64_t)step.value.mv_size;
}

uint64_t transaction_number(const struct transaction *transaction)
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
    take(measure, &step);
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

void transaction_begin_regardless(struct transaction *transaction, struct volume *volume)
{
    *transaction = (struct transaction){.volume = volume};
    pthread_rwlock_rdlock(&volume->lock);
    take(begin, &(struct step){.transaction = transaction});
}

void transaction_begin(struct transaction *transaction, struct volume *volume,
                       enum db_access access)
{
    *transaction = (struct transaction){.volume = volume};
    if (access == READING) {
        transaction->readers = &volume->readers[volume->commits % 2];
        ++*transaction->readers;
    }
    /* A reader keeps every page freed since it began from being used again. */
    while (access == WRITING && volume->readers[(volume->commits + 1) % 2] > 0)
        usleep(READER_WAIT_MICROSECONDS);
    pthread_rwlock_rdlock(&volume->lock);
    if (volume->failure)
        transaction->error = MDB_PANIC;
    take(begin, &(struct step){transaction, .number = access == READING ? MDB_RDONLY : 0});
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

static void abandon(void *context)
{
    struct transaction *transaction = context;
    close_cursors(transaction);
    mdb_txn_abort(transaction->handle);
}

int transaction_commit(struct transaction *transaction)
{
    take(commit, &(struct step){.transaction = transaction});
    transaction->volume->commits++;
    return transaction_end(transaction);
}

int transaction_end(struct transaction *transaction)
{
    if (transaction->handle)
        signal_guard_run(abandon, transaction);
    pthread_rwlock_unlock(&transaction->volume->lock);
    if (transaction->readers)
        --*transaction->readers;
    return transaction->error;
}
