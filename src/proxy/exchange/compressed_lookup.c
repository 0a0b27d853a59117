#include "proxy/exchange/compressed_lookup.h"

#include "proxy/compression/compressor.h"
#include "proxy/exchange/private.h"
#include "rules/compression.h"
#include "rules/validation.h"
#include "store/ram/object_content.h"

static void add_vary(struct reply *reply)
{
    struct fields fields = object_fields(reply->object);
    if (!fields_list_has(&fields, FIELD_VARY, field_name(FIELD_ACCEPT_ENCODING)))
        buffer_append(&reply->extra, SPAN("Vary: Accept-Encoding\r\n"));
}

/* Returns nothing if memory ran out. */
static struct span build_coded_head(struct exchange *exchange, enum coding coding)
{
    struct buffer *head = &exchange->compressed.head;
    buffer_clear(head);
    coded_head_append(head, object_head(exchange->reply.object), coding);
    return head->failed ? SPAN_ABSENT : buffer_span(head);
}

static bool client_names(const struct exchange *exchange, struct span head)
{
    const struct fields *request = &exchange->ctx.request.fields;
    struct fields fields = head_fields(head);
    return head.data && fields_have(request, FIELD_IF_NONE_MATCH) &&
           client_is_current(request, &fields);
}

void compressed_relabel_304(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    if (client_names(exchange, reply->head))
        return;
    for (enum coding coding = CODING_COUNT - 1; coding != CODING_IDENTITY; coding--) {
        struct span head = build_coded_head(exchange, coding);
        if (client_names(exchange, head)) {
            reply->head = head;
            add_vary(reply);
            return;
        }
    }
}

/* Ranges are of the original alone, since the bytes of a coding differ between versions of its
 * library. A date in If-Range does not tell which the client has, so it gets the whole. */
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

/* Whether the body is one that the store had before this request. The fill of any other sees to
 * its copy, and it may be the client's alone. */
static bool was_stored(const struct exchange *exchange)
{
    const struct cache_status *status = &exchange->status;
    bool confirmed = status->origin_status == 304 && !status->detail;
    return result_is_from_store(status->result) || confirmed;
}

/* Takes over a reference to the copy. */
static void use_copy(struct exchange *exchange, struct object *copy)
{
    struct reply *reply = &exchange->reply;
    if (copy->status == STATUS_INCOMPRESSIBLE) {
        object_release(copy);
        return;
    }
    int status = reply->source_status;
    reply_drop_object(reply);
    reply_take_object(reply, copy, exchange->wake);
    reply->head = buffer_span(&exchange->compressed.head);
    reply->source_status = status;
}

static bool start_load(struct exchange *exchange, struct key key)
{
    const struct request_context *ctx = &exchange->ctx;
    struct site_disk *site_disk = site_cache_disk(ctx->route->tenant->cache);
    release_load(exchange);
    if (site_disk && site_disk_key_version(site_disk, key.text) != 0)
        exchange->load =
            disk_load_start_variant(ctx->worker->loader, site_disk, key.text,
                                    object_variant(exchange->reply.object), exchange->wake);
    return exchange->load != NULL;
}

static enum compressed_stage look_for_copy(struct exchange *exchange)
{
    struct object *original = exchange->reply.object;
    char text[sizeof exchange->key_storage];
    struct buffer storage = BUFFER_IN(text);
    struct key key = compressed_variant_key(&exchange->ctx, original, &storage);
    struct object *copy = storage.failed ? NULL : compressed_variant_find(key, original);
    bool loading = !copy && !storage.failed && start_load(exchange, key);
    buffer_free(&storage);
    if (copy) {
        ram_count_hit(copy);
        use_copy(exchange, copy);
    } else if (!loading) {
        compressor_request(&exchange->ctx, original);
    }
    return loading ? COMPRESSED_LOADS : COMPRESSED_DONE;
}

static enum compressed_stage take_load(struct exchange *exchange)
{
    struct object *copy = exchange->load->object;
    if (compressed_variant_matches(copy, exchange->reply.object))
        use_copy(exchange, object_retain(copy));
    else
        compressor_request(&exchange->ctx, exchange->reply.object);
    return COMPRESSED_DONE;
}

static enum compressed_stage begin(struct exchange *exchange)
{
    struct reply *reply = &exchange->reply;
    const struct object *original = reply->object;
    struct fields fields = object_fields(original);
    if (exchange->ctx.route->action == ROUTE_CACHE_ONLY ||
        !response_is_compressible(original->status, &fields, object_progress(original).length))
        return COMPRESSED_DONE;
    add_vary(reply);
    enum coding coding = exchange->ctx.route->coding;
    struct span head = coding != CODING_IDENTITY ? build_coded_head(exchange, coding) : SPAN_ABSENT;
    if (!head.data)
        return COMPRESSED_DONE;

    /* A client keeps whichever it has, and a 304 needs no copy. */
    bool heeds_conditions = original->status < 300;
    if (heeds_conditions && client_names(exchange, head)) {
        reply->head = head;
        return COMPRESSED_DONE;
    }
    if ((heeds_conditions && client_names(exchange, reply->head)) || gets_range(exchange) ||
        !was_stored(exchange) || !object_content_is_in_memory(original))
        return COMPRESSED_DONE;
    return look_for_copy(exchange);
}

bool compressed_lookup(struct exchange *exchange)
{
    enum compressed_stage *stage = &exchange->compressed.stage;
    if (*stage == COMPRESSED_UNTRIED)
        *stage = begin(exchange);
    if (*stage == COMPRESSED_LOADS && exchange->load->done)
        *stage = take_load(exchange);
    return *stage == COMPRESSED_DONE;
}
