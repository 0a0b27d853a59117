#include "store/disk/write_op.h"

#include <errno.h>

#include "store/disk/index.h"
#include "store/disk/pending_write.h"
#include "store/disk/record.h"
#include "store/disk/writer.h"

#define LONG_WRITE_QUEUE 4096
#define BYTES_PREFETCHED MIB

/* The queue. */

/* A stream that is still being written for its clients does not count as space to be freed. It
 * needs space first, and would wait for its own for ever. */
void write_queue_count_discarding(struct disk_entry *entry)
{
    ASSERT_LOCKED(&entry->site->disk->lock);
    const struct pending_write *pending = entry->pending;
    bool writing = pending && pending->streams && pending->source && !entry_is_lost(entry);
    bool discarding = entry->queued && entry->state == ENTRY_REMOVED && !writing;
    if (discarding != entry->discarding)
        entry->site->disk->discarding += discarding ? entry->usage.size : -entry->usage.size;
    entry->discarding = discarding;
}

void entry_queue_write(struct disk_entry *entry)
{
    struct disk *disk = entry->site->disk;
    ASSERT_LOCKED(&disk->lock);
    if (entry->queued)
        return;
    entry->references++; /* from 0, if the last release queues the erasure */
    entry->queued = true;
    entry->next_queued = NULL;
    *(disk->first_queued ? &disk->last_queued->next_queued : &disk->first_queued) = entry;
    disk->last_queued = entry;
    disk->writes_queued++;
    write_queue_count_discarding(entry);
    disk_writer_wake(disk);
}

struct disk_entry *write_queue_take(struct disk *disk)
{
    ASSERT_LOCKED(&disk->lock);
    struct disk_entry *entry = disk->first_queued;
    if (!entry)
        return NULL;
    ASSERT(entry->queued && entry->references > 0);
    disk->first_queued = entry->next_queued;
    disk->writes_taken++;
    entry->queued = false;
    write_queue_count_discarding(entry);
    return entry;
}

bool write_queue_is_long(const struct disk *disk)
{
    ASSERT_LOCKED(&disk->lock);
    return disk->writes_queued - disk->writes_taken > LONG_WRITE_QUEUE;
}

void write_barrier_set(struct disk *disk, struct write_barrier *barrier)
{
    ASSERT_LOCKED(&disk->lock);
    *barrier = (struct write_barrier){disk->writes_queued, disk->failures};
}

bool write_barrier_is_passed(struct disk *disk, struct write_barrier *barrier)
{
    ASSERT_LOCKED(&disk->lock);
    if (barrier->failures != disk->failures) /* a failed batch requeues its entries */
        write_barrier_set(disk, barrier);
    return disk->writes_done >= barrier->position;
}

void write_queue_fail_streams(struct disk *disk)
{
    for (;;) {
        disk_lock(disk);
        struct disk_entry *entry = disk->first_queued;
        while (entry && !(entry->pending && entry->pending->streams && entry->pending->source))
            entry = entry->next_queued;
        if (entry)
            entry_mark_broken(entry);
        struct pending_write *pending = entry ? pending_write_detach(entry) : NULL;
        disk_unlock(disk);
        if (!pending)
            return;
        pending_write_free(pending);
    }
}

/* The cost of a change at a random key. LMDB copies a leaf, and at times a parent or neighbour. */
static int64_t change_cost(const struct write_batch *batch)
{
    return 2 * (int64_t)batch->disk->volume->page_size;
}

static struct db_key loose_key(const struct disk_entry *entry)
{
    return (struct db_key){entry->body_id, 0};
}

/* A loose body has no record. If the process dies, the next start erases it. */
static void mark_loose(struct write_batch *batch, const struct disk_entry *entry)
{
    transaction_put(&batch->transaction, TABLE_LOOSE, loose_key(entry), SPAN(""));
}

/* Writing a body. */

static void put_chunk(struct write_batch *batch, struct pending_write *pending, struct span bytes)
{
    ASSERT(!pending->copied && bytes.length <= batch->disk->volume->chunk_size);
    struct db_key key = {pending->entry->body_id, pending->chunks_copied++};
    transaction_put(&batch->transaction, TABLE_CHUNKS, key, bytes);
    batch->budget -= (int64_t)value_footprint(batch->disk->volume, bytes.length);
    pending->copied = bytes.length < batch->disk->volume->chunk_size;
}

static void copy_inline_body(struct write_batch *batch, struct pending_write *pending)
{
    size_t chunk_size = batch->disk->volume->chunk_size;
    struct span rest = object_inline_body(pending->source);
    for (; !pending->copied; rest = span_after(rest, MIN(rest.length, chunk_size)))
        put_chunk(batch, pending, span_first(rest, MIN(rest.length, chunk_size)));
}

/* Returns true if the batch's budget ran out before the body did. */
static bool copy_chained_body(struct write_batch *batch, struct pending_write *pending)
{
    size_t chunk_size = batch->disk->volume->chunk_size;
    struct buffer *tail = &pending->tail;
    if (!pending->reader.body)
        body_attach_disk_writer(pending->source->body, &pending->reader, NULL);
    if (!buffer_reserve(tail, chunk_size - tail->length))
        batch->transaction.error = ENOMEM;
    while (!pending->copied && !batch->transaction.error) {
        size_t size = chunk_size - tail->length;
        enum body_state state = body_read(&pending->reader, tail->data + tail->length, &size);
        tail->length += size;
        if (tail->length == chunk_size || state == BODY_WHOLE) {
            put_chunk(batch, pending, buffer_span(tail));
            buffer_clear(tail);
        } else if (size == 0) {
            break;
        }
        if (batch->budget <= 0)
            return !pending->copied;
    }
    return false;
}

/* Once the writer has caught up, only slow clients hold a stream back, so they are sent to read it
 * from disk. A single client may set the pace. */
static void send_slow_readers_to_disk(struct pending_write *pending, bool has_waiters)
{
    struct body *body = pending->reader.body;
    if ((has_waiters || body_client_count(body) > 1) && body_is_backed_up(body))
        body_drop_slow_readers(body);
}

/* A body waits while the file is over its target, and is given up if nothing is left to evict. */
static bool may_write(struct write_op *op, struct write_batch *batch)
{
    struct disk *disk = batch->disk;
    if (transaction_bytes_used(&batch->transaction) <= disk->target)
        return true;
    disk_lock(disk);
    if (disk->stats.objects == 0 && disk->discarding == 0)
        entry_mark_broken(op->entry);
    disk_unlock(disk);
    op->unfinished = true;
    return false;
}

static void write_body(struct write_op *op, struct write_batch *batch,
                       struct pending_write *pending)
{
    struct disk_entry *entry = op->entry;
    if (!may_write(op, batch))
        return;
    if (entry->body_id == 0)
        entry->body_id = batch->next_body_id++;
    int64_t before = batch->budget;
    if (pending->source->body)
        op->unfinished = copy_chained_body(batch, pending);
    else
        copy_inline_body(batch, pending);
    op->wrote_body = true;

    disk_lock(batch->disk);
    uint64_t written = MIN((uint64_t)(before - batch->budget), pending->unwritten);
    pending->unwritten -= written;
    batch->disk->unwritten -= written;
    bool has_waiters = !LIST_EMPTY(&pending->waiters);
    bool streams = pending->streams;
    disk_unlock(batch->disk);
    if (streams && !pending->copied && !op->unfinished)
        send_slow_readers_to_disk(pending, has_waiters);
}

/* Writing a record. */

/* Without a `head`, only the record's frequency changes. */
static void write_record(struct write_batch *batch, const struct disk_entry *entry,
                         const struct object *head)
{
    struct transaction *transaction = &batch->transaction;
    struct db_key key = entry_record_key(entry);
    struct buffer old = {0};
    struct disk_record record = {.site_id = entry->site->id};
    if (head) {
        record.parts = object_parts(head);
        record.length = object_progress(head).arrived;
    }
    if (head || (transaction_get(transaction, TABLE_RECORDS, key, &old) &&
                 record_decode(transaction, buffer_span(&old), &record))) {
        record.frequency = entry->saved_frequency;
        buffer_clear(&batch->scratch);
        record_encode(&record, &batch->scratch);
        if (batch->scratch.failed)
            transaction->error = ENOMEM;
        transaction_put(transaction, TABLE_RECORDS, key, buffer_span(&batch->scratch));
        transaction_delete(transaction, TABLE_LOOSE, loose_key(entry));
        batch->budget -= change_cost(batch) + (int64_t)batch->scratch.length;
    }
    buffer_free(&old);
}

/* Erasing. */

/* Returns false if the budget ran out first. */
static bool erase_body(struct write_batch *batch, const struct disk_entry *entry)
{
    struct transaction *transaction = &batch->transaction;
    struct db_key key = {entry->body_id, 0};
    size_t chunk_size = batch->disk->volume->chunk_size;
    size_t prefetched = MAX(BYTES_PREFETCHED / chunk_size, 1);
    batch->budget -= change_cost(batch);
    for (size_t count = 0; count < prefetched || batch->budget > 0; count++) {
        /* LMDB reads each page before it frees it. */
        if (count % prefetched == 0 && entry->usage.size > 8 * chunk_size)
            transaction_prefetch(transaction, TABLE_CHUNKS, key, prefetched);
        if (!transaction_delete_first(transaction, TABLE_CHUNKS, entry->body_id))
            return true;
        /* Freeing a page has a cost too, since LMDB needs adjacent pages to list it in. */
        batch->budget -= (int64_t)chunk_size / 2;
    }
    return false;
}

/* While the entry is `in_use`, only its record is erased, and its body is marked loose. */
static void erase(struct write_op *op, struct write_batch *batch, bool in_use)
{
    const struct disk_entry *entry = op->entry;
    if (entry->body_id < batch->disk->oldest_body_id) { /* never written, or in a discarded file */
        op->erased = true;
        return;
    }
    transaction_delete(&batch->transaction, TABLE_RECORDS, entry_record_key(entry));
    batch->budget -= change_cost(batch);
    op->erased = !in_use && erase_body(batch, entry);
    if (op->erased)
        transaction_delete(&batch->transaction, TABLE_LOOSE, loose_key(entry));
    else
        mark_loose(batch, entry);
}

/* One operation, from the queue to the commit. */

/* A stream is written to its end even if it will not be kept: clients may be reading it. */
static bool is_worth_writing(const struct disk_entry *entry, const struct pending_write *pending)
{
    return !entry_is_lost(entry) &&
           (entry->state != ENTRY_REMOVED || (pending->streams && pending->source));
}

void write_op_run(struct write_op *op, struct write_batch *batch)
{
    struct disk_entry *entry = op->entry;
    struct disk *disk = batch->disk;
    disk_lock(disk);
    if (batch->has_no_file)
        entry->broken = true;
    if (entry_is_lost(entry) && entry->state != ENTRY_REMOVED)
        entry_mark_broken(entry);
    struct pending_write *useless = entry->pending && !is_worth_writing(entry, entry->pending)
                                        ? pending_write_detach(entry)
                                        : NULL;
    struct pending_write *pending = entry->pending;
    enum entry_state state = entry->state;
    bool has_body_to_write = pending && pending->source && !pending->copied;
    if (state == ENTRY_LIVE) {
        op->head = pending ? object_retain(pending->object) : NULL;
        entry->saved_frequency = (float)evict_frequency(disk->evict, &entry->usage);
    }
    disk_unlock(disk);
    pending_write_free(useless);

    if (has_body_to_write)
        write_body(op, batch, pending);
    if (state == ENTRY_REMOVED) {
        erase(op, batch, pending || entry->references > 1);
        op->erased &= !pending;
    } else if (state == ENTRY_LIVE && (!has_body_to_write || pending->copied)) {
        write_record(batch, entry, op->head);
    } else {
        object_release(op->head);
        op->head = NULL;
        if (op->wrote_body)
            mark_loose(batch, entry);
    }
}

/* Records what a commit has stored. Returns the pending write if it is complete, and sets `*source`
 * once the body is; the caller frees both after unlocking. */
static struct pending_write *note_progress(struct write_op *op, struct object **source)
{
    ASSERT_LOCKED(&op->entry->site->disk->lock);
    struct disk_entry *entry = op->entry;
    struct pending_write *pending = entry->pending;
    ASSERT(!op->erased || entry->state == ENTRY_REMOVED);
    entry->erased |= op->erased;
    if (op->unfinished)
        entry_queue_write(entry);
    if (!pending)
        return NULL;
    /* The pending write keeps the count, since a batch may hold several operations for it. */
    if (pending->chunks_stored != pending->chunks_copied) {
        pending->chunks_stored = pending->chunks_copied;
        if (pending->copied) {
            entry->length = object_progress(pending->source).arrived;
            *source = pending->source;
            pending->source = NULL;
        }
        pending_write_wake_waiters(pending);
    }
    bool done =
        entry->state == ENTRY_REMOVED ? !pending->source : op->head && op->head == pending->object;
    return done ? pending_write_detach(entry) : NULL;
}

void write_op_finish(struct write_op *op, bool committed)
{
    struct disk_entry *entry = op->entry;
    struct pending_write *done = NULL;
    struct object *source = NULL;
    disk_lock(entry->site->disk);
    if (committed) {
        done = note_progress(op, &source);
    } else {
        if (op->wrote_body || op->unfinished)
            entry_mark_broken(entry);
        entry_queue_write(entry);
    }
    disk_unlock(entry->site->disk);
    pending_write_free(done);
    object_release(source);
    object_release(op->head);
    entry_release(entry);
}

void write_op_drop(struct disk_entry *entry)
{
    disk_lock(entry->site->disk);
    if (entry->pending) {
        if (entry->pending->source || entry->state == ENTRY_FILLING)
            entry->broken = true;
        entry_remove(entry);
    }
    entry->erased = entry->state == ENTRY_REMOVED;
    struct pending_write *pending = pending_write_detach(entry);
    disk_unlock(entry->site->disk);
    pending_write_free(pending);
    entry_release(entry);
}
