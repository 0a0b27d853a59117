/* Serving a compressed variant in place of the original that an exchange has found. The variant has
 * no freshness of its own; see proxy/compression/compressor.h. */
#include "proxy/compression/compressor.h"
#include "proxy/exchange/private.h"
#include "rules/compression.h"
#include "rules/validation.h"
#include "store/disk/async_load.h"

static void add_vary(struct reply *reply)
{
    struct fields fields = object_fields(reply->object);
    if (!fields_list_has(&fields, FIELD_VARY, field_name(FIELD_ACCEPT_ENCODING)))
        buffer_append(&reply->extra, SPAN("Vary: Accept-Encoding\r\n"));
}

/* The span is absent if memory ran out. */
static struct span build_coded_head(struct exchange *exchange, enum coding coding)
{
    struct buffer *head = &exchange->compressed.head;
    buffer_clear(head);
    coded_head_append(head, object_head(exchange->reply.object), coding);
    return head->failed ? SPAN_ABSENT : buffer_span(head);
}

static bool client_has_etag_of(const struct exchange *exchange, struct span head)
{
    const struct fields *request = &exchange->ctx.request.fields;
    struct fields fields = head_fields(head);
    return head.data && fields_have(request, FIELD_IF_NONE_MATCH) &&
           client_is_current(request, &fields);
}

void compressed_relabel_304(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    if (client_has_etag_of(exchange, reply->head))
        return;
    for (enum coding coding = CODING_COUNT - 1; coding != CODING_IDENTITY; coding--) {
        struct span head = build_coded_head(exchange, coding);
        if (client_has_etag_of(exchange, head)) {
            reply->head = head;
            add_vary(reply);
            return;
        }
    }
}

/* Ranges are served only from the original, since compressed bytes differ between versions of the
 * library. A date in If-Range does not say which version the client has, so it gets the whole. */
static bool gets_range(struct exchange *exchange)
{
    const struct request *request = &exchange->ctx.request;
    if (request->method != METHOD_GET || !fields_have(&request->fields, FIELD_RANGE))
        return false;
    struct fields original = object_fields(exchange->reply.object);
    struct span condition = fields_get(&request->fields, FIELD_IF_RANGE);
    exchange->reply.ignores_range =
        condition.data && !span_equal(condition, fields_get(&original, FIELD_ETAG));
    return !exchange->reply.ignores_range;
}

/* Takes over a reference to the variant. */
static void use_variant(struct exchange *exchange, struct object *variant)
{
    struct reply *reply = &exchange->reply;
    if (variant->status == STATUS_INCOMPRESSIBLE) {
        object_release(variant);
        return;
    }
    int status = reply->source_status;
    reply_drop_object(reply);
    reply_take_object(reply, variant, exchange->wake);
    reply->head = buffer_span(&exchange->compressed.head);
    reply->source_status = status;
}

static bool start_load(struct exchange *exchange, struct key key)
{
    const struct request_context *ctx = &exchange->ctx;
    struct site_disk *disk = site_cache_disk(ctx->route->tenant->cache);
    release_load(exchange);
    if (disk && site_disk_key_version(disk, key.text) != 0)
        exchange->load =
            disk_load_start_variant(ctx->worker->loader, disk, key.text,
                                    object_variant(exchange->reply.object), exchange->wake);
    return exchange->load != NULL;
}

/* Returns whether the variant is being read from disk. */
static bool find_variant(struct exchange *exchange)
{
    struct object *original = exchange->reply.object;
    char text[sizeof exchange->text_storage];
    struct buffer storage = BUFFER_IN(text);
    struct key key = compressed_variant_key(&exchange->ctx, original, &storage);
    struct object *variant = storage.failed ? NULL : compressed_variant_find(key, original);
    bool loading = !variant && !storage.failed && start_load(exchange, key);
    buffer_free(&storage);
    if (variant) {
        ram_count_hit(variant);
        use_variant(exchange, variant);
    } else if (!loading) {
        compressor_request(&exchange->ctx, original);
    }
    return loading;
}

static void take_load(struct exchange *exchange)
{
    struct object *variant = exchange->load->object;
    if (compressed_variant_matches(variant, exchange->reply.object))
        use_variant(exchange, object_retain(variant));
    else
        compressor_request(&exchange->ctx, exchange->reply.object);
}

/* Returns as find_variant does. */
static bool choose_variant(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    const struct object *original = reply->object;
    struct fields fields = object_fields(original);
    if (!response_is_compressible(original->status, &fields, object_progress(original).length))
        return false;
    add_vary(reply);
    enum coding coding = exchange->ctx.route->coding;
    struct span head = coding != CODING_IDENTITY ? build_coded_head(exchange, coding) : SPAN_ABSENT;
    if (!head.data)
        return false;

    /* A client that has either version may keep it, and a 304 needs no body. */
    bool heeds_conditions = original->status < 300;
    if (heeds_conditions && client_has_etag_of(exchange, head)) {
        reply->head = head;
        return false;
    }
    /* A body that has just been fetched may be this client's alone. If it is stored, its fill has
     * it compressed. */
    if ((heeds_conditions && client_has_etag_of(exchange, reply->head)) || gets_range(exchange) ||
        !exchange->body_was_stored || !object_content_is_in_memory(original))
        return false;
    return find_variant(exchange);
}

bool compressed_lookup(struct exchange *exchange)
{
    if (exchange->compressed.state == COMPRESSED_UNTRIED)
        exchange->compressed.state =
            choose_variant(exchange) ? COMPRESSED_LOADING : COMPRESSED_DONE;
    if (exchange->compressed.state == COMPRESSED_LOADING && exchange->load->done) {
        take_load(exchange);
        exchange->compressed.state = COMPRESSED_DONE;
    }
    return exchange->compressed.state == COMPRESSED_DONE;
}
