#include "store/ram/body.h"

#include <stdlib.h>

#include "base/mutex.h"
#include "store/memory/runs.h"

#define SMALLEST_CHUNK (4 * KIB)
#define LARGEST_CHUNK (64 * KIB)

/* A body that has been read this often since it was sealed becomes immutable, so that its pages can
 * be spliced to sockets. That saves each later reader a copy, but the pages cannot be reused. */
#define READS_TO_IMMUTABLE 3

struct chunk {
    struct chunk *next;
    uint64_t start;
    uint64_t end;    /* the offset after its last byte, once it is full */
    size_t run_size; /* the size to give run_free, or 0 if `data` follows this struct */
    char *data;      /* a run begins on a page, which halves the kernel's work for a splice */
};

struct body {
    atomic_uint references;
    atomic_bool sealed;      /* kept and whole: it never changes again, so reading takes no lock */
    atomic_uchar read_count; /* counted only up to READS_TO_IMMUTABLE */

    struct disk_entry *_Atomic disk_entry;
    void (*release_disk_entry)(struct disk_entry *entry);

    _Atomic uint64_t digest;

    /* The offset at which the last chunk ends. Only the producer uses it. */
    uint64_t capacity;

    pthread_mutex_t lock; /* guards the rest */
    struct body_progress progress;
    struct chunk *first;
    struct chunk *last;
    uint64_t trimmed; /* the chunks before this offset are gone */
    size_t widened;   /* beyond STREAM_WINDOW; only the producer changes it */
    atomic_size_t *widened_count;
    struct task *producer;
    bool producer_waiting;
    bool abandoned;
    LIST_HEAD(, body_reader) readers;
    size_t client_count; /* the readers other than the disk's writer */
    struct account *account;
    size_t charge;
};

struct body *body_create(struct task *producer)
{
    struct body *body = malloc(sizeof *body);
    if (body)
        *body = (struct body){
            .references = 1,
            .lock = PTHREAD_MUTEX_INITIALIZER,
            .progress = {.length = LENGTH_UNKNOWN, .kept = true},
            .producer = producer,
        };
    return body;
}

struct body *body_retain(struct body *body)
{
    unsigned before = atomic_fetch_add_explicit(&body->references, 1, memory_order_relaxed);
    DEBUG_ASSERT(before > 0);
    return body;
}

static size_t chunk_footprint(size_t capacity)
{
    return heap_footprint(sizeof(struct chunk) + capacity);
}

static void refund(struct body *body, size_t bytes)
{
    bytes = MIN(bytes, body->charge);
    body->charge -= bytes;
    if (bytes > 0)
        account_refund(body->account, bytes);
}

static bool is_immutable(const struct body *body)
{
    return body->read_count >= READS_TO_IMMUTABLE;
}

static void free_first_chunk(struct body *body)
{
    struct chunk *chunk = body->first;
    body->first = chunk->next;
    if (!body->first)
        body->last = NULL;
    body->trimmed = chunk->end;
    if (chunk->run_size > 0) {
        refund(body, chunk_footprint(0) + run_footprint(chunk->run_size));
        if (is_immutable(body))
            run_free_dirty(chunk->data, chunk->run_size);
        else
            run_free(chunk->data, chunk->run_size);
    } else {
        refund(body, chunk_footprint(chunk->end - chunk->start));
    }
    free(chunk);
}

void body_release(struct body *body)
{
    if (!body || atomic_fetch_sub_explicit(&body->references, 1, memory_order_acq_rel) > 1)
        return;
    ASSERT(LIST_EMPTY(&body->readers)); /* each has a reference */
    while (body->first)
        free_first_chunk(body);
    refund(body, body->charge);
    if (body->widened > 0)
        *body->widened_count -= body->widened;
    if (body->disk_entry)
        body->release_disk_entry(body->disk_entry);
    pthread_mutex_destroy(&body->lock);
    free(body);
}

static void wake_readers(struct body *body, bool all)
{
    ASSERT_LOCKED(&body->lock);
    struct body_reader *reader;
    LIST_FOREACH (reader, &body->readers, link) {
        if (all || reader->waiting)
            task_post(reader->wake);
        reader->waiting = false;
    }
}

size_t body_window(const struct body *body)
{
    return STREAM_WINDOW + body->widened;
}

static void resume_producer(struct body *body)
{
    ASSERT_LOCKED(&body->lock);
    /* The disk's writer may have found the stream backed up after its producer had ended it. */
    if (body->producer_waiting && body->producer)
        task_post(body->producer);
    body->producer_waiting = false;
}

/* Frees the chunks of a stream that every reader has passed. */
static void trim(struct body *body)
{
    if (body->progress.kept)
        return;
    ASSERT_LOCKED(&body->lock);
    uint64_t slowest = body->progress.arrived;
    struct body_reader *reader;
    LIST_FOREACH (reader, &body->readers, link)
        slowest = MIN(slowest, reader->offset);
    while (body->first && body->first->end <= slowest)
        free_first_chunk(body);
    if (body->progress.arrived - body->trimmed <= body_window(body) - STREAM_WINDOW / 2)
        resume_producer(body);
}

struct body_progress body_progress(struct body *body)
{
    if (body->sealed)
        return body->progress;
    mutex_lock(&body->lock);
    struct body_progress progress = body->progress;
    mutex_unlock(&body->lock);
    return progress;
}

void body_expect_length(struct body *body, int64_t length)
{
    mutex_lock(&body->lock);
    body->progress.length = length;
    mutex_unlock(&body->lock);
}

void body_stream(struct body *body)
{
    ASSERT(!body->sealed);
    mutex_lock(&body->lock);
    body->progress.kept = false;
    trim(body);
    wake_readers(body, false);
    mutex_unlock(&body->lock);
}

void body_stream_from(struct body *body, uint64_t offset)
{
    ASSERT(body->capacity == 0);
    body->progress.arrived = body->capacity = body->trimmed = offset;
    body->progress.kept = false;
}

static bool is_short(const struct body *body)
{
    return body->progress.length != LENGTH_UNKNOWN && body->progress.length <= (int64_t)SHORT_BODY;
}

size_t body_footprint(const struct body *body, uint64_t length)
{
    size_t footprint = heap_footprint(sizeof *body);
    if (is_short(body))
        return footprint + chunk_footprint((size_t)body->progress.length);
    length = MAX(length, body->progress.arrived);
    return footprint + howmany(length, RUN_SIZE) * chunk_footprint(0) + run_footprint(length);
}

static struct chunk *create_run_chunk(uint64_t start, size_t expected)
{
    struct chunk *chunk = malloc(sizeof *chunk);
    char *run = chunk ? run_allocate(expected) : NULL;
    if (!run) {
        free(chunk);
        return NULL;
    }
    *chunk =
        (struct chunk){.start = start, .end = start + RUN_SIZE, .run_size = expected, .data = run};
    return chunk;
}

/* A kept body that is too long to be copied inline goes in runs, where it can stay once stored. Any
 * other goes on the heap: in chunks of the right size if its length is known, or else in chunks
 * that double, so that a small body wastes little. */
static struct chunk *create_chunk(const struct body *body, size_t arriving)
{
    uint64_t start = body->capacity;
    uint64_t left =
        body->progress.length > (int64_t)start ? (uint64_t)body->progress.length - start : 0;
    if (body->progress.kept && !is_short(body))
        return create_run_chunk(start, MIN(MAX(left, arriving), RUN_SIZE));
    size_t capacity = MIN(left > 0 ? left : MAX(start, SMALLEST_CHUNK), LARGEST_CHUNK);
    struct chunk *chunk = malloc(sizeof *chunk + capacity);
    if (chunk)
        *chunk =
            (struct chunk){.start = start, .end = start + capacity, .data = (char *)(chunk + 1)};
    return chunk;
}

static bool add_chunk(struct body *body, size_t arriving)
{
    struct chunk *chunk = create_chunk(body, arriving);
    if (!chunk)
        return false;
    *(body->last ? &body->last->next : &body->first) = chunk;
    body->last = chunk;
    body->capacity = chunk->end;
    return true;
}

bool body_append(struct body *body, struct span bytes)
{
    ASSERT(!body->sealed); /* its readers take no lock */
    mutex_lock(&body->lock);
    uint64_t *arrived = &body->progress.arrived;
    while (bytes.length > 0 && (*arrived < body->capacity || add_chunk(body, bytes.length))) {
        size_t count = MIN(bytes.length, body->capacity - *arrived);
        memcpy(body->last->data + (*arrived - body->last->start), bytes.data, count);
        *arrived += count;
        if (body->last->run_size > 0)
            body->last->run_size = MAX(body->last->run_size, *arrived - body->last->start);
        bytes = span_after(bytes, count);
    }
    trim(body);
    wake_readers(body, false);
    mutex_unlock(&body->lock);
    return bytes.length == 0;
}

void body_end(struct body *body, enum body_state state)
{
    mutex_lock(&body->lock);
    body->progress.state = state;
    if (state == BODY_WHOLE)
        body->progress.length = (int64_t)body->progress.arrived;
    body->producer = NULL;
    body->producer_waiting = false;
    body->sealed = state == BODY_WHOLE && body->progress.kept;
    wake_readers(body, true);
    mutex_unlock(&body->lock);
}

void body_abandon(struct body *body)
{
    mutex_lock(&body->lock);
    body->abandoned = true;
    mutex_unlock(&body->lock);
    body_end(body, BODY_OPEN);
}

bool body_is_backed_up(struct body *body)
{
    mutex_lock(&body->lock);
    if (!body->progress.kept && body->progress.arrived - body->trimmed > body_window(body))
        body->producer_waiting = true;
    bool backed_up = body->producer_waiting;
    mutex_unlock(&body->lock);
    return backed_up;
}

void body_widen_window(struct body *body, size_t bytes, atomic_size_t *count)
{
    mutex_lock(&body->lock);
    body->widened += bytes;
    body->widened_count = count;
    resume_producer(body);
    mutex_unlock(&body->lock);
}

size_t body_client_count(struct body *body)
{
    mutex_lock(&body->lock);
    size_t count = body->client_count;
    mutex_unlock(&body->lock);
    return count;
}

void body_wake_readers(struct body *body)
{
    mutex_lock(&body->lock);
    wake_readers(body, true);
    mutex_unlock(&body->lock);
}

static void drop_reader(struct body_reader *reader)
{
    reader->dropped = true;
    task_post(reader->wake);
}

void body_drop_slow_readers(struct body *body)
{
    mutex_lock(&body->lock);
    bool some_reader_waits = false;
    struct body_reader *reader;
    LIST_FOREACH (reader, &body->readers, link)
        some_reader_waits |= reader->offset >= body->progress.arrived;
    LIST_FOREACH (reader, &body->readers, link) {
        if (some_reader_waits && reader->offset + STREAM_WINDOW / 4 < body->progress.arrived)
            drop_reader(reader);
    }
    mutex_unlock(&body->lock);
}

size_t body_charge(struct body *body)
{
    mutex_lock(&body->lock);
    size_t charge = body->charge;
    mutex_unlock(&body->lock);
    return charge;
}

bool body_is_charged_to(struct body *body, const struct account *account)
{
    mutex_lock(&body->lock);
    bool charged = body->charge > 0 && body->account == account;
    mutex_unlock(&body->lock);
    return charged;
}

void body_set_charge(struct body *body, struct account *account, size_t bytes)
{
    mutex_lock(&body->lock);
    account_charge(account, bytes);
    refund(body, body->charge);
    body->account = account;
    body->charge = bytes;
    mutex_unlock(&body->lock);
}

struct disk_entry *body_disk_entry(const struct body *body)
{
    return body->disk_entry;
}

void body_set_disk_entry(struct body *body, struct disk_entry *entry,
                         void (*release)(struct disk_entry *entry))
{
    body->release_disk_entry = release;
    body->disk_entry = entry;
}

_Atomic uint64_t *body_digest(struct body *body)
{
    return &body->digest;
}

static void attach(struct body *body, struct body_reader *reader, struct task *wake, bool is_client)
{
    *reader = (struct body_reader){
        .body = body_retain(body), .wake = wake, .listed = !body->sealed, .is_client = is_client};
    if (!reader->listed) {
        unsigned char read_count = body->read_count;
        if (read_count < READS_TO_IMMUTABLE)
            atomic_compare_exchange_strong(&body->read_count, &read_count, read_count + 1);
        return;
    }
    mutex_lock(&body->lock);
    LIST_INSERT_HEAD(&body->readers, reader, link);
    body->client_count += is_client;
    mutex_unlock(&body->lock);
}

void body_attach(struct body *body, struct body_reader *reader, struct task *wake)
{
    attach(body, reader, wake, true);
}

void body_attach_disk_writer(struct body *body, struct body_reader *reader, struct task *wake)
{
    attach(body, reader, wake, false);
}

static void lock_for(const struct body_reader *reader)
{
    if (reader->listed)
        mutex_lock(&reader->body->lock);
}

static void unlock_for(const struct body_reader *reader)
{
    if (reader->listed)
        mutex_unlock(&reader->body->lock);
}

void body_detach(struct body_reader *reader)
{
    struct body *body = reader->body;
    if (!body)
        return;
    if (reader->listed) {
        mutex_lock(&body->lock);
        LIST_REMOVE(reader, link);
        body->client_count -= reader->is_client;
        if (LIST_EMPTY(&body->readers) && body->producer)
            task_post(body->producer);
        trim(body);
        mutex_unlock(&body->lock);
    }
    reader->body = NULL;
    reader->dropped = false;
    body_release(body);
}

/* Returns the chunk that holds the byte at the reader's offset, which must have arrived. */
static struct chunk *find_chunk(struct body_reader *reader)
{
    const struct body *body = reader->body;
    bool cursor_helps = reader->cursor && reader->cursor_start >= body->trimmed &&
                        reader->cursor_start <= reader->offset;
    struct chunk *chunk = cursor_helps ? reader->cursor : body->first;
    while (chunk->end <= reader->offset)
        chunk = chunk->next;
    reader->cursor = chunk;
    reader->cursor_start = chunk->start;
    return chunk;
}

enum body_state body_peek(struct body_reader *reader, uint64_t limit, struct view *view)
{
    lock_for(reader);
    const struct body_progress *progress = &reader->body->progress;
    uint64_t offset = reader->offset;
    if (offset < reader->body->trimmed ||
        (reader->body->abandoned && offset >= progress->arrived)) {
        drop_reader(reader);
        limit = 0;
    }
    uint64_t end = offset + MIN(limit, progress->arrived - MIN(offset, progress->arrived));
    view->count = 0;
    view->immutable = is_immutable(reader->body);
    for (struct chunk *chunk = offset < end ? find_chunk(reader) : NULL;
         offset < end && view->count < VIEW_PIECES; chunk = chunk->next) {
        size_t length = MIN(chunk->end, end) - offset;
        view->pieces[view->count++] = (struct iovec){chunk->data + (offset - chunk->start), length};
        offset += length;
        view->immutable &= chunk->run_size > 0;
    }
    view->length = offset - reader->offset;
    reader->waiting = view->length == 0;
    enum body_state state = offset >= progress->arrived ? progress->state : BODY_OPEN;
    unlock_for(reader);
    return state;
}

void body_seek(struct body_reader *reader, uint64_t offset)
{
    lock_for(reader);
    const struct chunk *first = reader->body->first;
    bool leaves_first = first && reader->offset < first->end && offset >= first->end;
    reader->offset = offset;
    if (leaves_first)
        trim(reader->body);
    unlock_for(reader);
}

struct body_progress body_watch(struct body_reader *reader)
{
    lock_for(reader);
    reader->waiting = true;
    struct body_progress progress = reader->body->progress;
    unlock_for(reader);
    return progress;
}

enum body_state body_read(struct body_reader *reader, char *out, size_t *size)
{
    struct view view;
    enum body_state state = body_peek(reader, *size, &view);
    for (size_t i = 0; i < view.count; i++)
        out = mempcpy(out, view.pieces[i].iov_base, view.pieces[i].iov_len);
    body_seek(reader, reader->offset + view.length);
    *size = view.length;
    return state;
}
