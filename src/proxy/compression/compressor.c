#include "proxy/compression/compressor.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/offload.h"
#include "proxy/compression/encoder.h"
#include "rules/compression.h"
#include "rules/tags.h"
#include "store/store_writer.h"

#define MOST_THREADS 4
#define WORKERS_PER_THREAD 4

/* The queue is bounded because a queued original cannot be freed, even once it is evicted. */
#define MOST_JOBS 256
#define MOST_QUEUED_BYTES (64 * MIB)

#define SOURCE_FIELD "Larder-Source"

struct compress_job {
    struct offload offload;
    struct compressor *compressor;
    struct object *original;
    size_t size; /* of the original's body */
    enum coding coding;
    /* Under the compressed variant's key, so that one job serves every request that wants it. */
    struct inflight_entry entry;
    char key[];
};

struct compressor {
    struct inflight_table *inflight;
    struct offload_pool threads;
    atomic_size_t job_count; /* queued or running */
    atomic_size_t queued_bytes;
};

struct key compressed_variant_key(const struct request_context *ctx, const struct object *original,
                                  struct buffer *storage)
{
    buffer_append(storage, object_key(original));
    key_append_coding(storage, ctx->route->coding);
    return key_of(ctx->route->tenant->seed, buffer_span(storage));
}

bool compressed_variant_matches(const struct object *compressed, const struct object *original)
{
    if (!compressed)
        return false;
    struct fields fields = object_fields(compressed);
    uint64_t digest;
    return span_to_number(fields_get_named(&fields, SPAN(SOURCE_FIELD)), &digest) &&
           digest == object_content_digest(original);
}

struct object *compressed_variant_find(struct key key, const struct object *original)
{
    struct vary_matcher matcher = {.only = object_variant(original)};
    bool known;
    struct object *compressed = site_cache_find(original->cache, key, &matcher, &known);
    if (compressed_variant_matches(compressed, original))
        return compressed;
    object_release(compressed);
    return NULL;
}

/* On the compressor's threads. */

static struct inflight_shard *lock_shard(const struct compress_job *job)
{
    return inflight_lock(job->compressor->inflight, job->entry.key);
}

static struct object *create_variant(const struct compress_job *job, struct body *body, int status)
{
    struct buffer head = {0};
    status_line_append(&head, status, SPAN(""));
    buffer_printf(&head, SOURCE_FIELD ": %" PRIu64 "\r\n", object_content_digest(job->original));
    field_append(&head, field_name(FIELD_CONTENT_ENCODING), coding_name(job->coding));
    fields_copy(&head, object_fields(job->original).text, ~TAG_FIELDS);
    struct object_parts parts = object_parts(job->original);
    parts.key = job->entry.key;
    parts.head = buffer_span(&head);
    parts.status = status;
    struct object *compressed = head.failed ? NULL : object_create(&parts, body);
    buffer_free(&head);
    return compressed;
}

/* The compressed variant starts with its original's frequency, since it will be asked for about as
 * often. */
static bool fill_variant(struct store_writer *writer, struct object *compressed,
                         const struct compress_job *job, struct span coded)
{
    body_expect_length(compressed->body, (int64_t)coded.length);
    bool filled = store_writer_begin_migrated(writer, compressed, coded.length,
                                              MAX(ram_frequency(job->original), 1), true) &&
                  store_writer_grow(writer, coded.length) && body_append(compressed->body, coded);
    body_end(compressed->body, filled ? BODY_WHOLE : BODY_CUT);
    return filled;
}

static void store_variant(struct compress_job *job, struct span coded)
{
    struct body *body = body_create(NULL);
    struct object *compressed =
        body ? create_variant(job, body, coded.length > 0 ? 200 : STATUS_INCOMPRESSIBLE) : NULL;
    struct store_writer writer = {0};
    bool filled = compressed && fill_variant(&writer, compressed, job, coded);

    struct inflight_shard *shard = lock_shard(job);
    if (filled && !job->entry.invalidated)
        store_writer_commit(&writer);
    else
        store_writer_abandon(&writer, false);
    /* If the store had no room, a hit-for-miss mark keeps requests from compressing it again. */
    inflight_note_sharing(shard, job->entry.key, false, filled, clock_cache());
    inflight_unlock(shard);
    object_release(compressed);
    body_release(body);
}

static void unreserve(struct compressor *compressor, size_t size)
{
    size_t jobs_before = compressor->job_count--;
    ASSERT(jobs_before > 0);
    compressor->queued_bytes -= size;
}

static void job_free(struct compress_job *job)
{
    struct site_cache *cache = job->original->cache;
    unreserve(job->compressor, job->size);
    object_release(job->original);
    site_cache_release(cache);
    free(job);
}

static void end_job(struct offload *offload)
{
    struct compress_job *job = CONTAINER_OF(offload, struct compress_job, offload);
    struct inflight_shard *shard = lock_shard(job);
    inflight_remove(&job->entry);
    inflight_unlock(shard);
    job_free(job);
}

static void run_job(struct offload *offload)
{
    struct compress_job *job = CONTAINER_OF(offload, struct compress_job, offload);
    struct buffer plain = {0};
    struct buffer coded = {0};
    object_content_append(&plain, job->original);
    size_t worthwhile = plain.length - plain.length / 10;
    if (!plain.failed &&
        coding_encode(job->coding, buffer_span(&plain), worthwhile, &coded) != ENCODING_FAILED)
        store_variant(job, buffer_span(&coded));
    buffer_free(&plain);
    buffer_free(&coded);
    end_job(offload);
}

/* On a worker. */

/* NULL if the queue is full or memory ran out. */
static struct compress_job *job_create(struct compressor *compressor, struct key key,
                                       struct object *original, enum coding coding)
{
    size_t size = object_progress(original).arrived;
    size_t jobs = ++compressor->job_count;
    size_t bytes = atomic_fetch_add(&compressor->queued_bytes, size) + size;
    bool fits = jobs <= MOST_JOBS && bytes <= MOST_QUEUED_BYTES;
    struct compress_job *job = fits ? malloc(sizeof *job + key.text.length) : NULL;
    if (!job) {
        unreserve(compressor, size);
        return NULL;
    }
    *job = (struct compress_job){.offload.work = run_job,
                                 .compressor = compressor,
                                 .original = object_retain(original),
                                 .size = size,
                                 .coding = coding};
    site_cache_retain(original->cache);
    memcpy(job->key, key.text.data, key.text.length);
    job->entry = (struct inflight_entry){.key = {{job->key, key.text.length}, key.hash},
                                         .variant = object_variant(original),
                                         .object = original,
                                         .joinable_until = ALWAYS_JOINABLE};
    return job;
}

static void enqueue(const struct request_context *ctx, struct inflight_shard *shard, struct key key,
                    struct object *original)
{
    struct compressor *compressor = context_proxy(ctx)->compressor;
    struct compress_job *job = job_create(compressor, key, original, ctx->route->coding);
    if (!job)
        return;
    inflight_add(shard, &job->entry);
    if (offload_to_pool(&job->offload, &compressor->threads)) {
        context_count(ctx, COUNTER_COMPRESSIONS, 1);
    } else {
        inflight_remove(&job->entry);
        job_free(job);
    }
}

static void enqueue_if_missing(const struct request_context *ctx, struct key key,
                               struct object *original)
{
    struct vary_matcher matcher = {.only = object_variant(original)};
    int64_t now = clock_cache();
    struct inflight_shard *shard = inflight_lock(context_proxy(ctx)->inflight, key);
    struct object *compressed = compressed_variant_find(key, original);
    if (!compressed && !inflight_is_hit_for_miss(shard, key, false, now) &&
        !inflight_find(shard, key, false, false, &matcher, now))
        enqueue(ctx, shard, key, original);
    inflight_unlock(shard);
    object_release(compressed);
}

void compressor_request(const struct request_context *ctx, struct object *original)
{
    struct fields fields = object_fields(original);
    if (!object_content_is_in_memory(original) || object_is_purged(original) ||
        !response_is_compressible(original->status, &fields, object_progress(original).length))
        return;
    struct buffer storage = {0};
    struct key key = compressed_variant_key(ctx, original, &storage);
    if (!storage.failed)
        enqueue_if_missing(ctx, key, original);
    buffer_free(&storage);
}

struct compressor *compressor_create(struct inflight_table *inflight, size_t worker_count)
{
    struct compressor *compressor = malloc(sizeof *compressor);
    size_t limit = MIN(MAX(worker_count / WORKERS_PER_THREAD, 1), MOST_THREADS);
    if (compressor)
        *compressor = (struct compressor){.inflight = inflight,
                                          .threads = OFFLOAD_POOL("compressor", limit, true)};
    return compressor;
}

void compressor_destroy(struct compressor *compressor)
{
    if (!compressor)
        return;
    offload_pool_stop(&compressor->threads, end_job);
    ASSERT(compressor->job_count == 0 && compressor->queued_bytes == 0);
    free(compressor);
}
