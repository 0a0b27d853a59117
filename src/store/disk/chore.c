#include "store/disk/chore.h"

#include <errno.h>
#include <stdlib.h>

#include "store/disk/catalogue.h"
#include "store/disk/deposit.h"
#include "store/disk/record.h"

#define BYTES_PREFETCHED MIB

/* A change at a random place copies a leaf, and at times its parent or its neighbour. */
static int64_t change_cost(const struct batch *batch)
{
    return 2 * (int64_t)batch->disk->volume->page_size;
}

static struct place loose_place(const struct disk_entry *entry)
{
    return (struct place){entry->number, 0};
}

static void mark_loose(struct batch *batch, const struct disk_entry *entry)
{
    transaction_put(&batch->transaction, TABLE_LOOSE, loose_place(entry), SPAN(""));
}

void entry_break(struct disk_entry *entry)
{
    if (entry->state != ENTRY_GONE && entry->deposit)
        rack_count_dropped(entry->rack);
    entry->broken = true;
    entry_unlist(entry);
    entry_queue(entry);
}

/* Writing a body. */

static void put_chunk(struct batch *batch, struct deposit *deposit, struct span bytes)
{
    struct place place = {deposit->entry->number, deposit->chunks_copied++};
    transaction_put(&batch->transaction, TABLE_CHUNKS, place, bytes);
    batch->allowance -= (int64_t)value_footprint(batch->disk->volume, bytes.length);
    deposit->copied = bytes.length < batch->disk->volume->chunk_size;
}

static void copy_inline_body(struct batch *batch, struct deposit *deposit)
{
    size_t chunk_size = batch->disk->volume->chunk_size;
    struct span rest = object_inline_body(deposit->source);
    for (; !deposit->copied; rest = span_after(rest, MIN(rest.length, chunk_size)))
        put_chunk(batch, deposit, span_first(rest, MIN(rest.length, chunk_size)));
}

/* Returns whether it stopped with bytes at hand. */
static bool copy_chained_body(struct batch *batch, struct deposit *deposit)
{
    size_t chunk_size = batch->disk->volume->chunk_size;
    struct buffer *tail = &deposit->tail;
    if (!deposit->reader.body)
        body_attach(deposit->source->body, &deposit->reader, NULL);
    if (!buffer_reserve(tail, chunk_size - tail->length))
        batch->transaction.error = ENOMEM;
    while (!deposit->copied && !batch->transaction.error) {
        size_t size = chunk_size - tail->length;
        enum body_state state = body_read(&deposit->reader, tail->data + tail->length, &size);
        tail->length += size;
        if (tail->length == chunk_size || state == BODY_WHOLE) {
            put_chunk(batch, deposit, buffer_span(tail));
            buffer_clear(tail);
        } else if (size == 0) {
            break;
        }
        if (batch->allowance <= 0)
            return !deposit->copied;
    }
    return false;
}

/* Once the writer has caught up, only slow clients hold a stream back. */
static void send_laggards_to_disk(struct deposit *deposit, bool has_waiters)
{
    struct body *body = deposit->reader.body;
    if ((has_waiters || stream_has_company(body)) && body_is_backed_up(body))
        body_leave_laggards(body);
}

/* Holds a body back while the file is over its target and evictions can still help. */
static bool may_write(struct chore *chore, struct batch *batch)
{
    struct disk *disk = batch->disk;
    if (transaction_bytes_used(&batch->transaction) <= disk->target)
        return true;
    disk_lock(disk);
    if (disk->figures.objects == 0 && disk->discarding == 0)
        entry_break(chore->entry);
    disk_unlock(disk);
    chore->unfinished = true;
    return false;
}

static void write_body(struct chore *chore, struct batch *batch, struct deposit *deposit)
{
    struct disk_entry *entry = chore->entry;
    if (!may_write(chore, batch))
        return;
    if (entry->number == 0)
        entry->number = batch->next_number++;
    int64_t before = batch->allowance;
    if (deposit->source->body)
        chore->unfinished = copy_chained_body(batch, deposit);
    else
        copy_inline_body(batch, deposit);
    chore->wrote_body = true;

    disk_lock(batch->disk);
    uint64_t written = MIN((uint64_t)(before - batch->allowance), deposit->unwritten);
    deposit->unwritten -= written;
    batch->disk->unwritten -= written;
    bool has_waiters = !LIST_EMPTY(&deposit->waiters);
    bool streams = deposit->streams;
    disk_unlock(batch->disk);
    if (streams && !deposit->copied && !chore->unfinished)
        send_laggards_to_disk(deposit, has_waiters);
}

/* Writing a record. */

static bool read_record(struct batch *batch, const struct disk_entry *entry, struct buffer *value,
                        struct record *record)
{
    return transaction_get(&batch->transaction, TABLE_RECORDS, entry_place(entry), value) &&
           record_decode(&batch->transaction, buffer_span(value), record);
}

/* With no `head`, only the frequency changes. */
static void write_record(struct batch *batch, const struct disk_entry *entry,
                         const struct object *head)
{
    struct buffer old = {0};
    struct record record = {.tenure = entry->rack->tenure};
    if (head) {
        record.parts = object_parts(head);
        record.length = object_progress(head).arrived;
    }
    if (head || read_record(batch, entry, &old, &record)) {
        record.frequency = entry->saved_frequency;
        buffer_clear(&batch->scratch);
        record_encode(&record, &batch->scratch);
        if (batch->scratch.failed)
            batch->transaction.error = ENOMEM;
        transaction_put(&batch->transaction, TABLE_RECORDS, entry_place(entry),
                        buffer_span(&batch->scratch));
        transaction_delete(&batch->transaction, TABLE_LOOSE, loose_place(entry));
        batch->allowance -= change_cost(batch) + (int64_t)batch->scratch.length;
    }
    buffer_free(&old);
}

/* Erasing. */

static bool erase_body(struct batch *batch, const struct disk_entry *entry)
{
    struct transaction *transaction = &batch->transaction;
    struct place place = {entry->number, 0};
    size_t chunk_size = batch->disk->volume->chunk_size;
    size_t prefetched = MAX(BYTES_PREFETCHED / chunk_size, 1);
    batch->allowance -= change_cost(batch);
    for (size_t count = 0; count < prefetched || batch->allowance > 0; count++) {
        /* LMDB reads each page before it frees it. */
        if (count % prefetched == 0 && entry->usage.size > 8 * chunk_size)
            transaction_prefetch(transaction, TABLE_CHUNKS, place, prefetched);
        if (transaction_delete_next(transaction, TABLE_CHUNKS, &place) < 0)
            return true;
        /* Less than the page that it frees, but LMDB wants the list of those in adjacent pages. */
        batch->allowance -= (int64_t)chunk_size / 2;
    }
    return false;
}

static void erase(struct chore *chore, struct batch *batch, bool held)
{
    const struct disk_entry *entry = chore->entry;
    if (entry->number < batch->disk->oldest_number) { /* or 0: never written */
        chore->erased = true;
        return;
    }
    transaction_delete(&batch->transaction, TABLE_RECORDS, entry_place(entry));
    batch->allowance -= change_cost(batch);
    chore->erased = !held && erase_body(batch, entry);
    if (chore->erased)
        transaction_delete(&batch->transaction, TABLE_LOOSE, loose_place(entry));
    else
        mark_loose(batch, entry);
}

/* Deposits. */

static void wake_waiters(struct deposit *deposit)
{
    for (struct waiter *waiter; (waiter = LIST_FIRST(&deposit->waiters));) {
        LIST_REMOVE(waiter, link);
        waiter->listed = false;
        task_post(waiter->wake);
    }
}

/* With the lock held. */
static struct deposit *detach_deposit(struct disk_entry *entry)
{
    struct deposit *deposit = entry->deposit;
    if (deposit) {
        entry->rack->disk->unwritten -= deposit->unwritten;
        entry->rack->disk->backlog -= deposit->backlog;
        wake_waiters(deposit);
    }
    entry->deposit = NULL;
    return deposit;
}

static void free_deposit(struct deposit *deposit)
{
    if (!deposit)
        return;
    body_detach(&deposit->reader);
    task_cancel(&deposit->wake);
    buffer_free(&deposit->tail);
    object_release(deposit->source);
    object_release(deposit->object);
    free(deposit);
}

void deposit_end(struct disk_entry *entry)
{
    disk_lock(entry->rack->disk);
    struct deposit *deposit = detach_deposit(entry);
    disk_unlock(entry->rack->disk);
    free_deposit(deposit);
}

void chores_break_streams(struct disk *disk)
{
    for (;;) {
        disk_lock(disk);
        struct disk_entry *entry = disk->first_chore;
        while (entry && !(entry->deposit && entry->deposit->streams && entry->deposit->source))
            entry = entry->next_chore;
        if (entry)
            entry_break(entry);
        struct deposit *deposit = entry ? detach_deposit(entry) : NULL;
        disk_unlock(disk);
        if (!deposit)
            return;
        free_deposit(deposit);
    }
}

/* A stream is written to its end even if it will not be kept: clients may be reading it. */
static bool is_of_use(const struct disk_entry *entry, const struct deposit *deposit)
{
    return !entry_is_lost(entry) &&
           (entry->state != ENTRY_GONE || (deposit->streams && deposit->source));
}

void chore_do(struct chore *chore, struct batch *batch)
{
    struct disk_entry *entry = chore->entry;
    struct disk *disk = batch->disk;
    disk_lock(disk);
    if (entry_is_lost(entry) && entry->state != ENTRY_GONE)
        entry_break(entry);
    struct deposit *useless =
        entry->deposit && !is_of_use(entry, entry->deposit) ? detach_deposit(entry) : NULL;
    struct deposit *deposit = entry->deposit;
    enum entry_state state = entry->state;
    bool has_body_to_write = deposit && deposit->source && !deposit->copied;
    if (state == ENTRY_LISTED) {
        chore->head = deposit ? object_retain(deposit->object) : NULL;
        entry->saved_frequency = (float)evict_frequency(disk->evict, &entry->usage);
    }
    disk_unlock(disk);
    free_deposit(useless);

    if (has_body_to_write)
        write_body(chore, batch, deposit);
    if (state == ENTRY_GONE) {
        erase(chore, batch, deposit || entry->references > 1);
        chore->erased &= !deposit;
    } else if (state == ENTRY_LISTED && (!has_body_to_write || deposit->copied)) {
        write_record(batch, entry, chore->head);
    } else {
        object_release(chore->head);
        chore->head = NULL;
        if (chore->wrote_body)
            mark_loose(batch, entry);
    }
}

/* With the lock held. Returns the deposit if it is done with. */
static struct deposit *note_progress(struct chore *chore, struct object **source)
{
    struct disk_entry *entry = chore->entry;
    struct deposit *deposit = entry->deposit;
    entry->erased |= chore->erased;
    if (chore->unfinished)
        entry_queue(entry);
    if (!deposit)
        return NULL;
    /* By the deposit and not the chore: the batch may have held several for it. */
    if (deposit->chunks_stored != deposit->chunks_copied) {
        deposit->chunks_stored = deposit->chunks_copied;
        if (deposit->copied) {
            entry->length = object_progress(deposit->source).arrived;
            *source = deposit->source;
            deposit->source = NULL;
        }
        wake_waiters(deposit);
    }
    bool done = entry->state == ENTRY_GONE ? !deposit->source
                                           : chore->head && chore->head == deposit->object;
    return done ? detach_deposit(entry) : NULL;
}

void chore_settle(struct chore *chore, bool committed)
{
    struct disk_entry *entry = chore->entry;
    struct deposit *done = NULL;
    struct object *source = NULL;
    disk_lock(entry->rack->disk);
    if (committed) {
        done = note_progress(chore, &source);
    } else {
        if (chore->wrote_body || chore->unfinished)
            entry_break(entry);
        entry_queue(entry);
    }
    disk_unlock(entry->rack->disk);
    free_deposit(done);
    object_release(source);
    object_release(chore->head);
    entry_release(entry);
}

void chore_drop(struct disk_entry *entry)
{
    disk_lock(entry->rack->disk);
    if (entry->deposit) {
        if (entry->deposit->source || entry->state == ENTRY_FILLING)
            entry->broken = true;
        entry_unlist(entry);
    }
    entry->erased = entry->state == ENTRY_GONE;
    disk_unlock(entry->rack->disk);
    deposit_end(entry);
    entry_release(entry);
}
