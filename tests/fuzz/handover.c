/* What one node takes from another, past the signature of the call. By its first byte the input is
 * a parcel (L), logs of purges with "*" for checksums (=), or else a seal and a vector of purges.
 */
#include "base/seal.h"
#include "cluster/purges/chronicle.h"
#include "messages.h"
#include "purge_lines.h"
#include "store/parcels/export.h"
#include "store/parcels/import.h"
#include "store/parcels/parcel.h"
#include "store/purges/stamp.h"

#define RAM MIB
#define NOW (20000 * DAY)

/* Parcels. */

static struct span repack(struct span frames)
{
    struct buffer *parcel = new_buffer();
    parcel_begin(parcel);
    for (struct frame frame; frames.length > 0;) {
        require(parcel_next(&frames, &frame));
        parcel_append(parcel, &frame);
        if (frame.kind == FRAME_HEAD)
            require_servable(&frame.head.parts);
    }
    return buffer_span(parcel);
}

/* Whether the frames hold the whole of an object with these parts and this body. */
static bool holds(struct span frames, const struct object_parts *parts, struct span body)
{
    struct span rest = SPAN_ABSENT; /* of the body, while the frames agree with it */
    for (struct frame frame; parcel_next(&frames, &frame);) {
        if (frame.kind == FRAME_HEAD) {
            const struct object_parts *sent = &frame.head.parts;
            bool same = frame.head.length == body.length && span_equal(sent->head, parts->head) &&
                        span_equal(sent->key.text, parts->key.text) &&
                        span_equal(sent->variant, parts->variant);
            rest = same ? body : SPAN_ABSENT;
        } else if (frame.kind != FRAME_BYTES || !span_skip(&rest, frame.bytes)) {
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

static void require_exportable(struct shelf *shelf)
{
    struct export *export = export_create(shelf);
    struct buffer *parcel = new_buffer();
    struct parcel_summary summary;
    require(export);
    export_pack(export, &(struct export_order){.bytes = RAM, .objects = RAM}, parcel);
    require(!parcel_check(buffer_span(parcel), &summary));
    require(summary.heads == shelf_figures(shelf).ram_objects);
    export_destroy(export);
}

static void import_parcel(struct parcel_summary *summary)
{
    struct store *store = store_create(&(struct cache_settings){.ram_policy = EVICT_LFU}, NULL);
    struct shelf *shelf = shelf_create(store, "a");
    store_arrange(store, &shelf, &(struct allotment){.pooled = true, .limit = RAM}, 1, RAM);
    struct import *import = import_create(shelf, NULL);
    struct delivery delivery = {summary->frames, .asked = clock_wall(), .stamp = stamp_now()};
    require(import_take(import, &delivery) != IMPORT_STALLED);
    import_destroy(import);

    struct shelf_figures figures = shelf_figures(shelf);
    require(delivery.stored + delivery.skipped <= summary->heads);
    require(figures.ram_objects <= delivery.stored && figures.ram_bytes <= RAM);
    require((figures.ram_objects == 0) == (figures.ram_bytes == 0));
    shelf_each(shelf, require_was_sent, &summary->frames);
    require_exportable(shelf);
    shelf_release(shelf);
    store_destroy(store);
}

static void check_parcel(struct span parcel)
{
    struct parcel_summary summary;
    struct parcel_summary again;
    if (parcel_check(parcel, &summary))
        return;
    struct span repacked = repack(summary.frames);
    require(repacked.length == parcel.length && !parcel_check(repacked, &again));
    require(span_equal(repack(again.frames), repacked));
    require(parcel_check(exact_copy(span_first(parcel, chance(parcel.length))), &again));
    import_parcel(&summary);
}

/* Logs of purges. */

struct listener {
    struct chronicle chronicle;
    struct purge_mark heard[MOST_NODES];
};

/* A node hears of each purge once and in order, or else is told to doubt. */
static void hear(struct chronicle *chronicle, size_t node, struct span site UNUSED,
                 const struct purge *purge)
{
    struct purge_mark *heard = &CONTAINER_OF(chronicle, struct listener, chronicle)->heard[node];
    struct purge_mark last = chronicle->logs[node].last;
    require(node != chronicle->self && node < chronicle->count && mark_covers(last, *heard));
    require(purge->kind == PURGE_DOUBT || last.number == heard->number + 1);
    *heard = last;
}

static void listen_to(struct listener *listener, struct span text)
{
    *listener =
        (struct listener){.chronicle = {hear, .size_limit = 256, .count = 3,
                                        .logs = {{.node = "a"}, {.node = "b"}, {.node = "c"}}}};
    chronicle_take(&listener->chronicle, text);
}

static void check_chronicle(struct span text)
{
    struct listener first;
    struct listener second;
    struct purge_mark marks[MOST_NODES];
    struct buffer *passed_on = new_buffer();
    listen_to(&first, text);
    chronicle_read_marks(&first.chronicle, text, marks);
    for (size_t node = 0; node < first.chronicle.count; node++) {
        uint64_t last = first.chronicle.logs[node].last.number;
        chronicle_write(&first.chronicle, node, marks[node], last, SIZE_MAX, new_buffer());
        chronicle_write(&first.chronicle, node, (struct purge_mark){0}, last, SIZE_MAX, passed_on);
    }
    listen_to(&second, exact_copy(buffer_span(passed_on)));
    for (size_t node = 0; node < first.chronicle.count; node++) {
        const struct history *sent = &first.chronicle.logs[node];
        const struct history *taken = &second.chronicle.logs[node];
        require(sent->lines.length <= first.chronicle.size_limit);
        require(mark_covers(taken->last, sent->last) && mark_covers(sent->last, taken->last));
        require(span_equal(buffer_span(&taken->lines), buffer_span(&sent->lines)));
    }
    chronicle_free(&first.chronicle);
    chronicle_free(&second.chronicle);
}

/* Seals and vectors. */

/* The seal that a holder of the secret would make with the name and numbers in `text`. */
static struct span seal_as_peer(const char *secret, struct span text, const struct span *part)
{
    struct buffer *name = new_buffer();
    buffer_append(name, span_cut(&text, ' '));
    uint64_t numbers[3] = {0};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        span_to_number(span_cut(&text, ' '), &numbers[i]);
    struct sealer sealer = {secret, buffer_string(name), numbers[1], MAX(numbers[2], 1)};
    struct buffer *seal = new_buffer();
    seal_make(&sealer, part, 1, (int64_t)MIN(numbers[0], INT64_MAX), seal);
    return exact_copy(buffer_span(seal));
}

/* Each line is no seal as it stands. Signed, it is good once at most. */
static void check_seals(struct span text)
{
    const struct span part = SPAN("call");
    struct seal_guard *guard = seal_guard_create("secret");
    struct span sender;
    while (text.length > 0) {
        struct span line = exact_copy(span_cut(&text, '\n'));
        require(seal_check(guard, line, &part, 1, NOW, &sender) == SEAL_FORGED);
        struct span seal = seal_as_peer("secret", line, &part);
        require(seal_check(guard, seal, &part, 1, NOW, &sender) != SEAL_FORGED);
        require(seal_check(guard, seal, &part, 1, NOW, &sender) != SEAL_GOOD);
    }
    seal_guard_destroy(guard);
}

/* A node that has applied more covers whatever one that has applied less does. */
static void check_vector(struct span text)
{
    struct herald herald;
    herald_init(&herald, NULL);
    herald.vector[1] = (struct purge_mark){7, 5};
    bool covered = herald_covers(&herald, text);
    herald.vector[1].number++;
    require(!covered || herald_covers(&herald, text));
    require(!covered || !span_has(text, SPAN(",7.6")));
    herald_free(&herald);
}

void fuzz_handover(struct span input)
{
    if (span_starts(input, SPAN("L"))) {
        check_parcel(input);
    } else if (span_starts(input, SPAN("="))) {
        check_chronicle(seal_purge_lines(input));
    } else {
        check_seals(take_section(&input));
        check_vector(take_section(&input));
    }
}
