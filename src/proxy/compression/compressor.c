#include "proxy/compression/compressor.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/thread.h"
#include "proxy/compression/encoder.h"
#include "rules/compression.h"
#include "rules/tags.h"
#include "store/content.h"
#include "store/intake.h"

#define MOST_THREADS 4
#define WORKERS_PER_THREAD 4

/* A queued original cannot be freed, even once it is evicted. */
#define MOST_ORDERS 256
#define MOST_QUEUED_BYTES (64 * MIB)

#define SOURCE_FIELD "Larder-Source"

struct order {
    STAILQ_ENTRY(order) link;
    struct object *original;
    enum coding coding;
    struct flight flight; /* under the copy's key, so that one order serves all who ask */
    char key[];
};

struct compressor {
    struct flights *flights;
    size_t thread_limit;

    pthread_mutex_t lock;
    pthread_cond_t woken;
    STAILQ_HEAD(, order) orders;
    size_t order_count; /* with those under way */
    size_t queued_bytes;
    bool stopping;
    size_t thread_count;
    pthread_t threads[MOST_THREADS];
};

struct key copy_key(const struct errand *errand, const struct object *original,
                    struct buffer *storage)
{
    buffer_append(storage, object_key(original));
    key_append_coding(storage, errand->coding);
    return key_of(errand->tenant->seed, buffer_span(storage));
}

bool copy_is_of(const struct object *copy, const struct object *original)
{
    if (!copy)
        return false;
    struct fields fields = object_fields(copy);
    struct field_cursor cursor = fields_open_named(&fields, SPAN(SOURCE_FIELD));
    struct span text;
    uint64_t digest;
    return cursor_next_value(&cursor, &text) && span_to_number(text, &digest) &&
           digest == content_digest(original);
}

struct object *copy_find(struct key key, const struct object *original)
{
    struct selector selector = {.only = object_variant(original)};
    bool known;
    struct object *copy = shelf_find(original->shelf, key, &selector, &known);
    if (copy_is_of(copy, original))
        return copy;
    object_release(copy);
    return NULL;
}

/* On the compressor's threads. */

static struct object *create_copy(const struct order *order, struct body *body, int status)
{
    struct buffer head = {0};
    status_line_append(&head, status, SPAN(""));
    buffer_printf(&head, SOURCE_FIELD ": %" PRIu64 "\r\n", content_digest(order->original));
    field_append(&head, field_name(FIELD_CONTENT_ENCODING), coding_name(order->coding));
    fields_copy(&head, object_fields(order->original).text, ~TAG_FIELDS);
    struct object_parts parts = object_parts(order->original);
    parts.key = order->flight.key;
    parts.head = buffer_span(&head);
    parts.status = status;
    struct object *copy = head.failed ? NULL : object_create(&parts, body);
    buffer_free(&head);
    return copy;
}

/* The copy will be asked for about as often as its original has been. */
static bool fill_copy(struct intake *intake, struct object *copy, const struct order *order,
                      struct span coded)
{
    body_expect(copy->body, (int64_t)coded.length);
    bool filled = intake_begin_copy(intake, copy, coded.length,
                                    MAX(store_frequency(order->original), 1), true) &&
                  intake_grow(intake, coded.length) && body_append(copy->body, coded);
    body_end(copy->body, filled ? BODY_WHOLE : BODY_CUT);
    return filled;
}

static void store_copy(struct compressor *compressor, struct order *order, struct span coded)
{
    struct body *body = body_create(NULL);
    struct object *copy =
        body ? create_copy(order, body, coded.length > 0 ? 200 : STATUS_INCOMPRESSIBLE) : NULL;
    struct intake intake = {0};
    bool filled = copy && fill_copy(&intake, copy, order, coded);

    struct board *board = board_lock(compressor->flights, order->flight.key);
    if (filled && !order->flight.invalidated)
        intake_commit(&intake);
    else
        intake_abandon(&intake, false);
    /* Or every request would have it compressed again, only to be refused. */
    board_note_sharing(board, order->flight.key, false, filled, clock_cache());
    board_unlock(board);
    object_release(copy);
    body_release(body);
}

static void perform(struct compressor *compressor, struct order *order)
{
    struct buffer plain = {0};
    struct buffer coded = {0};
    content_append(&plain, order->original);
    size_t worthwhile = plain.length - plain.length / 10;
    if (!plain.failed &&
        coding_encode(order->coding, buffer_span(&plain), worthwhile, &coded) != ENCODING_FAILED)
        store_copy(compressor, order, buffer_span(&coded));
    buffer_free(&plain);
    buffer_free(&coded);
}

static void order_destroy(struct compressor *compressor, struct order *order)
{
    struct board *board = board_lock(compressor->flights, order->flight.key);
    board_remove(&order->flight);
    board_unlock(board);
    struct shelf *shelf = order->original->shelf;
    object_release(order->original);
    shelf_release(shelf);
    free(order);
}

static void *work(void *context)
{
    struct compressor *compressor = context;
    pthread_mutex_lock(&compressor->lock);
    while (!compressor->stopping) {
        struct order *order = STAILQ_FIRST(&compressor->orders);
        if (!order) {
            pthread_cond_wait(&compressor->woken, &compressor->lock);
            continue;
        }
        STAILQ_REMOVE_HEAD(&compressor->orders, link);
        pthread_mutex_unlock(&compressor->lock);
        size_t size = object_progress(order->original).arrived;
        perform(compressor, order);
        order_destroy(compressor, order);
        pthread_mutex_lock(&compressor->lock);
        compressor->order_count--;
        compressor->queued_bytes -= size;
    }
    pthread_mutex_unlock(&compressor->lock);
    return NULL;
}

/* On a worker. */

/* With the lock held. False if there is no thread at all. */
static bool find_thread(struct compressor *compressor)
{
    size_t count = compressor->thread_count;
    if (count <= compressor->order_count && count < compressor->thread_limit &&
        thread_start(&compressor->threads[count], "compressor", work, compressor))
        compressor->thread_count++;
    return compressor->thread_count > 0;
}

static struct order *order_create(struct key key, struct object *original, enum coding coding)
{
    struct order *order = malloc(sizeof *order + key.text.length);
    if (!order)
        return NULL;
    *order = (struct order){.original = object_retain(original), .coding = coding};
    shelf_retain(original->shelf);
    memcpy(order->key, key.text.data, key.text.length);
    order->flight = (struct flight){.key = {{order->key, key.text.length}, key.hash},
                                    .variant = object_variant(original),
                                    .object = original,
                                    .open_until = OPEN_INDEFINITELY};
    return order;
}

static void enqueue(const struct errand *errand, struct board *board, struct key key,
                    struct object *original)
{
    struct compressor *compressor = errand_proxy(errand)->compressor;
    size_t size = object_progress(original).arrived;
    pthread_mutex_lock(&compressor->lock);
    bool has_room = compressor->order_count < MOST_ORDERS &&
                    compressor->queued_bytes + size <= MOST_QUEUED_BYTES && find_thread(compressor);
    struct order *order = has_room ? order_create(key, original, errand->coding) : NULL;
    if (order) {
        board_add(board, &order->flight);
        STAILQ_INSERT_TAIL(&compressor->orders, order, link);
        compressor->order_count++;
        compressor->queued_bytes += size;
        errand_count(errand, COUNTER_COMPRESSIONS, 1);
        pthread_cond_signal(&compressor->woken);
    }
    pthread_mutex_unlock(&compressor->lock);
}

static void order_unless_made(const struct errand *errand, struct key key, struct object *original)
{
    struct selector selector = {.only = object_variant(original)};
    int64_t now = clock_cache();
    struct board *board = board_lock(errand_proxy(errand)->flights, key);
    struct object *copy = copy_find(key, original);
    if (!copy && !board_is_unshareable(board, key, false, now) &&
        !board_find(board, key, false, &selector, now))
        enqueue(errand, board, key, original);
    board_unlock(board);
    object_release(copy);
}

void compressor_order(const struct errand *errand, struct object *original)
{
    struct fields fields = object_fields(original);
    if (!content_is_at_hand(original) || store_is_purged(original) ||
        !response_is_compressible(original->status, &fields, object_progress(original).length))
        return;
    struct buffer storage = {0};
    struct key key = copy_key(errand, original, &storage);
    if (!storage.failed)
        order_unless_made(errand, key, original);
    buffer_free(&storage);
}

struct compressor *compressor_create(struct flights *flights, size_t worker_count)
{
    struct compressor *compressor = malloc(sizeof *compressor);
    if (!compressor)
        return NULL;
    *compressor = (struct compressor){
        .flights = flights,
        .thread_limit = MIN(MAX(worker_count / WORKERS_PER_THREAD, 1), MOST_THREADS),
        .lock = PTHREAD_MUTEX_INITIALIZER,
        .woken = PTHREAD_COND_INITIALIZER,
    };
    STAILQ_INIT(&compressor->orders);
    return compressor;
}

void compressor_destroy(struct compressor *compressor)
{
    if (!compressor)
        return;
    pthread_mutex_lock(&compressor->lock);
    compressor->stopping = true;
    pthread_cond_broadcast(&compressor->woken);
    pthread_mutex_unlock(&compressor->lock);
    for (size_t i = 0; i < compressor->thread_count; i++)
        pthread_join(compressor->threads[i], NULL);
    for (struct order *order = STAILQ_FIRST(&compressor->orders), *next; order; order = next) {
        next = STAILQ_NEXT(order, link);
        order_destroy(compressor, order);
    }
    free(compressor);
}
