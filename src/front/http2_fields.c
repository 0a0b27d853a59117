#include "front/http2_fields.h"

#define USUAL_FIELD_COUNT 32

/* nghttp2 copies the names and values, and puts the names in lower case. */
struct field_list {
    struct buffer items;
    nghttp2_nv storage[USUAL_FIELD_COUNT];
};

static void list_add(struct field_list *list, struct span name, struct span value)
{
    nghttp2_nv item = {(uint8_t *)name.data, (uint8_t *)value.data, name.length, value.length,
                       NGHTTP2_NV_FLAG_NONE};
    buffer_append(&list->items, BYTES_OF(item));
}

/* Takes lines off `*text`, up to and including an empty one. */
static void list_add_lines(struct field_list *list, struct span *text)
{
    while (text->length > 0 && !span_skip(text, SPAN("\r\n"))) {
        struct span line = span_cut(text, '\n');
        line.length--; /* the CR */
        struct span name = span_cut(&line, ':');
        list_add(list, name, span_trim(line));
    }
}

/* Takes a status line and its fields off `*text`. */
static void list_start(struct field_list *list, struct span *text)
{
    list->items = (struct buffer){.data = (char *)list->storage, .capacity = sizeof list->storage};
    struct span status = span_after(span_cut(text, '\n'), strlen("HTTP/1.1 "));
    list_add(list, SPAN(":status"), span_first(status, 3));
    list_add_lines(list, text);
}

static const nghttp2_nv *list_items(const struct field_list *list)
{
    return (const void *)list->items.data;
}

static size_t list_count(const struct field_list *list)
{
    return list->items.length / sizeof(nghttp2_nv);
}

bool http2_submit_reply(struct http2_streams *streams, int32_t stream,
                        const struct reply_head *reply, const nghttp2_data_provider *body)
{
    if (reply->extra->failed)
        return false;
    struct span head = reply->text;
    struct span extra = buffer_span(reply->extra);
    struct field_list list;
    list_start(&list, &head);
    list_add_lines(&list, &extra);
    bool queued =
        !list.items.failed && nghttp2_submit_response(streams->session, stream, list_items(&list),
                                                      list_count(&list), body) == 0;
    streams->queued_heads += list.items.length + reply->text.length + reply->extra->length;
    buffer_free(&list.items);
    return queued;
}

bool http2_submit_interim(struct http2_streams *streams, int32_t stream, struct span heads)
{
    bool queued = true;
    streams->queued_heads += heads.length;
    while (queued && heads.length > 0) {
        struct field_list list;
        list_start(&list, &heads);
        queued = !list.items.failed &&
                 nghttp2_submit_headers(streams->session, NGHTTP2_FLAG_NONE, stream, NULL,
                                        list_items(&list), list_count(&list), NULL) == 0;
        streams->queued_heads += list.items.length;
        buffer_free(&list.items);
    }
    return queued;
}
