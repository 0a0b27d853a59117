/* What one node takes from another, past the signature of the call. By its first byte the input is
 * a parcel (L), logs of purges with "*" for checksums (=), or else a seal and a vector of purges.
 */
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

/* Parcels. */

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

struct listener {
    struct purge_logs purge_logs;
    struct log_position heard[MOST_NODES];
};

/* A node hears of each purge once and in order, or else is told to doubt. */
static void hear(struct purge_logs *purge_logs, size_t node, struct span site UNUSED,
                 const struct purge *purge)
{
    struct log_position *heard =
        &CONTAINER_OF(purge_logs, struct listener, purge_logs)->heard[node];
    struct log_position last = purge_logs->logs[node].last;
    require(node != purge_logs->self && node < purge_logs->count &&
            log_position_covers(last, *heard));
    require(purge->kind == PURGE_REVALIDATE || last.number == heard->number + 1);
    *heard = last;
}

static void listen_to(struct listener *listener, struct span text)
{
    *listener =
        (struct listener){.purge_logs = {hear, .size_limit = 256, .count = 3,
                                         .logs = {{.node = "a"}, {.node = "b"}, {.node = "c"}}}};
    purge_logs_take(&listener->purge_logs, text);
}

static void check_purge_logs(struct span text)
{
    struct listener first;
    struct listener second;
    struct log_position marks[MOST_NODES];
    struct buffer *passed_on = new_buffer();
    listen_to(&first, text);
    purge_logs_read_positions(&first.purge_logs, text, marks);
    for (size_t node = 0; node < first.purge_logs.count; node++) {
        uint64_t last = first.purge_logs.logs[node].last.number;
        purge_logs_write(&first.purge_logs, node, marks[node], last, SIZE_MAX, new_buffer());
        purge_logs_write(&first.purge_logs, node, (struct log_position){0}, last, SIZE_MAX,
                         passed_on);
    }
    listen_to(&second, exact_copy(buffer_span(passed_on)));
    for (size_t node = 0; node < first.purge_logs.count; node++) {
        const struct node_log *sent = &first.purge_logs.logs[node];
        const struct node_log *taken = &second.purge_logs.logs[node];
        require(sent->lines.length <= first.purge_logs.size_limit);
        require(log_position_covers(taken->last, sent->last) &&
                log_position_covers(sent->last, taken->last));
        require(span_equal(buffer_span(&taken->lines), buffer_span(&sent->lines)));
    }
    purge_logs_free(&first.purge_logs);
    purge_logs_free(&second.purge_logs);
}

/* Seals and vectors. */

/* The seal that a holder of the secret would make with the name and numbers in `text`. */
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

/* Each line is no seal as it stands. Signed, it is good once at most. */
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
    struct purge_bus purge_bus;
    purge_bus_init(&purge_bus, NULL);
    purge_bus.vector[1] = (struct log_position){7, 5};
    bool covered = purge_bus_covers(&purge_bus, text);
    purge_bus.vector[1].number++;
    require(!covered || purge_bus_covers(&purge_bus, text));
    require(!covered || !span_has(text, SPAN(",7.6")));
    purge_bus_free(&purge_bus);
}

void fuzz_handover(struct span input)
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
