/* What one node accepts from another, once the call is authenticated. By its first byte, the input
 * is a batch of objects (L), purge logs with "*" for checksums (=), or else MACs and a version
 * vector. */
#include "base/message_mac.h"
#include "cluster/purges/logs.h"
#include "messages.h"
#include "purge_lines.h"
#include "store/migration/exporter.h"
#include "store/migration/importer.h"
#include "store/migration/object_batch.h"
#include "store/purges/stamp.h"

#define RAM MIB
#define NOW (20000 * DAY)

/* Batches of objects. */

static struct span repack(struct span frames)
{
    struct buffer *batch = new_buffer();
    object_batch_begin(batch);
    for (struct batch_frame frame; frames.length > 0;) {
        require(object_batch_next(&frames, &frame));
        object_batch_append(batch, &frame);
        if (frame.kind == BATCH_FRAME_HEAD)
            require_servable(&frame.head.parts);
    }
    return buffer_span(batch);
}

/* Whether the frames hold the whole of an object with these parts and this body. */
static bool holds(struct span frames, const struct object_parts *parts, struct span body)
{
    struct span rest = SPAN_ABSENT; /* of the body, while the frames agree with it */
    for (struct batch_frame frame; object_batch_next(&frames, &frame);) {
        if (frame.kind == BATCH_FRAME_HEAD) {
            const struct object_parts *sent = &frame.head.parts;
            bool same = frame.head.length == body.length && span_equal(sent->head, parts->head) &&
                        span_equal(sent->key.text, parts->key.text) &&
                        span_equal(sent->variant, parts->variant);
            rest = same ? body : SPAN_ABSENT;
        } else if (frame.kind != BATCH_FRAME_BYTES || !span_skip(&rest, frame.bytes)) {
            rest = SPAN_ABSENT;
        }
        if (rest.data && rest.length == 0)
            return true;
    }
    return false;
}

static bool require_was_sent(void *frames, struct object *object)
{
    struct object_parts parts = object_parts(object);
    require_servable(&parts);
    require(object->body || holds(*(struct span *)frames, &parts, object_inline_body(object)));
    return true;
}

static void require_exportable(struct site_cache *cache)
{
    struct exporter *exporter = exporter_create(cache);
    struct buffer *batch = new_buffer();
    struct object_batch_summary summary;
    require(exporter);
    exporter_pack(exporter, &(struct export_params){.bytes = RAM, .objects = RAM}, batch);
    require(!object_batch_check(buffer_span(batch), &summary));
    require(summary.heads == site_cache_stats(cache).ram_objects);
    exporter_destroy(exporter);
}

static void import_batch(struct object_batch_summary *summary)
{
    struct store *store = store_create(&(struct cache_settings){.ram_policy = EVICT_LFU}, NULL);
    struct site_cache *cache = site_cache_create(store, "a");
    store_set_quotas(store, &cache, &(struct site_quota){.pooled = true, .limit = RAM}, 1, RAM);
    struct importer *importer = importer_create(cache, NULL);
    struct received_batch received_batch = {summary->frames, .asked = clock_wall(),
                                            .stamp = stamp_now()};
    require(importer_take(importer, &received_batch) != IMPORT_STALLED);
    importer_destroy(importer);

    struct site_cache_stats figures = site_cache_stats(cache);
    require(received_batch.stored + received_batch.skipped <= summary->heads);
    require(figures.ram_objects <= received_batch.stored && figures.ram_bytes <= RAM);
    require((figures.ram_objects == 0) == (figures.ram_bytes == 0));
    site_cache_for_each(cache, require_was_sent, &summary->frames);
    require_exportable(cache);
    site_cache_release(cache);
    store_destroy(store);
}

static void check_batch(struct span batch)
{
    struct object_batch_summary summary;
    struct object_batch_summary again;
    if (object_batch_check(batch, &summary))
        return;
    struct span repacked = repack(summary.frames);
    require(repacked.length == batch.length && !object_batch_check(repacked, &again));
    require(span_equal(repack(again.frames), repacked));
    require(object_batch_check(exact_copy(span_first(batch, chance(batch.length))), &again));
    import_batch(&summary);
}

/* Logs of purges. */

struct log_reader {
    struct purge_logs logs;
    struct log_position applied[MOST_NODES];
};

/* Each purge is applied once and in order, or else everything is revalidated. */
static void check_applied(struct purge_logs *logs, size_t node, struct span site UNUSED,
                          const struct purge *purge)
{
    struct log_position *applied = &CONTAINER_OF(logs, struct log_reader, logs)->applied[node];
    struct log_position last = logs->nodes[node].last;
    require(node != logs->self && node < logs->count && log_position_covers(last, *applied));
    require(purge->kind == PURGE_REVALIDATE || last.number == applied->number + 1);
    *applied = last;
}

static void read_logs(struct log_reader *log_reader, struct span text)
{
    *log_reader =
        (struct log_reader){.logs = {check_applied, .size_limit = 256, .count = 3,
                                     .nodes = {{.node = "a"}, {.node = "b"}, {.node = "c"}}}};
    purge_logs_take(&log_reader->logs, text);
}

static void check_purge_logs(struct span text)
{
    struct log_reader first;
    struct log_reader second;
    struct log_position positions[MOST_NODES];
    struct buffer *passed_on = new_buffer();
    read_logs(&first, text);
    purge_logs_read_positions(&first.logs, text, positions);
    for (size_t node = 0; node < first.logs.count; node++) {
        uint64_t last = first.logs.nodes[node].last.number;
        purge_logs_write(&first.logs, node, positions[node], last, SIZE_MAX, new_buffer());
        purge_logs_write(&first.logs, node, (struct log_position){0}, last, SIZE_MAX, passed_on);
    }
    read_logs(&second, exact_copy(buffer_span(passed_on)));
    for (size_t node = 0; node < first.logs.count; node++) {
        const struct node_log *sent = &first.logs.nodes[node];
        const struct node_log *taken = &second.logs.nodes[node];
        require(sent->lines.length <= first.logs.size_limit);
        require(log_position_covers(taken->last, sent->last) &&
                log_position_covers(sent->last, taken->last));
        require(span_equal(buffer_span(&taken->lines), buffer_span(&sent->lines)));
    }
    purge_logs_free(&first.logs);
    purge_logs_free(&second.logs);
}

/* MACs and version vectors. */

/* The MAC that a holder of the secret would make with the name and numbers in `text`. */
static struct span mac_as_peer(const char *secret, struct span text, const struct span *part)
{
    struct buffer *name = new_buffer();
    buffer_append(name, span_cut(&text, ' '));
    uint64_t numbers[3] = {0};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        span_to_number(span_cut(&text, ' '), &numbers[i]);
    struct signer signer = {secret, buffer_string(name), numbers[1], MAX(numbers[2], 1)};
    struct buffer *mac = new_buffer();
    message_mac_make(&signer, part, 1, (int64_t)MIN(numbers[0], INT64_MAX), mac);
    return exact_copy(buffer_span(mac));
}

/* No line is a valid MAC as it stands. Once signed, each is accepted at most once. */
static void check_macs(struct span text)
{
    const struct span part = SPAN("call");
    struct replay_filter *filter = replay_filter_create("secret");
    struct span sender;
    while (text.length > 0) {
        struct span line = exact_copy(span_cut(&text, '\n'));
        require(message_mac_check(filter, line, &part, 1, NOW, &sender) == MAC_FORGED);
        struct span mac = mac_as_peer("secret", line, &part);
        require(message_mac_check(filter, mac, &part, 1, NOW, &sender) != MAC_FORGED);
        require(message_mac_check(filter, mac, &part, 1, NOW, &sender) != MAC_VALID);
    }
    replay_filter_destroy(filter);
}

/* A node that has applied more covers whatever one that has applied less does. */
static void check_vector(struct span text)
{
    struct purge_bus bus;
    purge_bus_init(&bus, NULL);
    bus.vector[1] = (struct log_position){7, 5};
    bool covered = purge_bus_covers(&bus, text);
    bus.vector[1].number++;
    require(!covered || purge_bus_covers(&bus, text));
    require(!covered || !span_has(text, SPAN(",7.6")));
    purge_bus_free(&bus);
}

void fuzz_peers(struct span input)
{
    if (span_starts(input, SPAN("L"))) {
        check_batch(input);
    } else if (span_starts(input, SPAN("="))) {
        check_purge_logs(add_purge_checksums(input));
    } else {
        check_macs(take_section(&input));
        check_vector(take_section(&input));
    }
}
