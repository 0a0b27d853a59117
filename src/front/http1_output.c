#include "front/http1_output.h"

#include <stdio.h>

/* Below this size, copying is cheaper than splicing. */
#define SMALLEST_SPLICE (48 * KIB)

/* The pieces of one write. */
struct gather {
    struct iovec pieces[VIEW_PIECES + 4];
    size_t count;
    size_t length;
};

bool http1_output_begin(struct http1_output *output, struct reply_head head, int version,
                        bool keep_alive)
{
    DEBUG_ASSERT(!output->begun);
    bool old_client = version == 10;
    output->has_length = head.length != LENGTH_UNKNOWN;
    bool unframed = head.has_body && !output->has_length;
    if (unframed && old_client) {
        keep_alive = false;
    } else if (unframed) {
        buffer_append(head.extra, SPAN("Transfer-Encoding: chunked\r\n"));
        output->chunked = true;
    }
    if (!keep_alive)
        buffer_append(head.extra, SPAN("Connection: close\r\n"));
    else if (old_client)
        buffer_append(head.extra, SPAN("Connection: keep-alive\r\n"));
    buffer_append(head.extra, SPAN("\r\n"));
    output->head = head.text;
    output->extra = buffer_span(head.extra);
    output->failed = head.extra->failed;
    output->begun = true;
    return keep_alive;
}

/* Between chunks, queues the end of the last and the size of the next. The end goes out at once,
 * since some clients show nothing of a chunk until they have it. */
static void frame_chunk(struct http1_output *output, size_t available, enum body_state state)
{
    if (output->chunk_left > 0 || output->framing.length > 0 || output->ended)
        return;
    const char *closing = output->in_chunk ? "\r\n" : "";
    output->ended = available == 0 && state == BODY_WHOLE;
    char *text = output->framing_storage;
    size_t size = sizeof output->framing_storage;
    int length = available > 0
                     ? snprintf(text, size, "%s%zx\r\n", closing, available)
                     : snprintf(text, size, "%s%s", closing, output->ended ? "0\r\n\r\n" : "");
    output->framing = (struct span){text, (size_t)length};
    output->chunk_left = available;
    output->in_chunk = available > 0;
    if (length > 0)
        output->probe = PROBE_NONE;
}

bool http1_output_probe(struct http1_output *output, struct transport *transport)
{
    if (transport_has_backlog(transport)) /* the backlog serves as a probe */
        return true;
    output->probe = output->begun ? PROBE_IN_CHUNK_SIZE : PROBE_IN_HEAD;
    return transport_write_all(transport, output->begun ? SPAN("0") : SPAN("H"));
}

/* Skips the first byte of the next head, interim or final, since the probe has sent it. */
static void follow_probe(struct http1_output *output)
{
    if (output->interim_sent < output->interim.length)
        output->interim_sent++;
    else if (output->begun)
        output->head = span_after(output->head, 1);
    else
        return;
    output->probe = PROBE_NONE;
}

static void gather_add(struct gather *gather, struct span bytes)
{
    if (bytes.length > 0)
        gather->pieces[gather->count++] = (struct iovec){(void *)bytes.data, bytes.length};
    gather->length += bytes.length;
}

static void gather_body(struct gather *gather, const struct view *view, uint64_t limit)
{
    for (size_t i = 0; i < view->count; i++) {
        size_t length = MIN(view->pieces[i].iov_len, limit);
        gather_add(gather, (struct span){view->pieces[i].iov_base, length});
        limit -= length;
    }
}

/* Takes `*count` bytes off the front of `text`, as far as it goes. */
static void consume(struct span *text, size_t *count)
{
    size_t taken = MIN(*count, text->length);
    *text = span_after(*text, taken);
    *count -= taken;
}

static void account_for(struct http1_output *output, struct exchange *exchange, size_t written)
{
    size_t interim = MIN(written, output->interim.length - output->interim_sent);
    output->interim_sent += interim;
    written -= interim;
    consume(&output->head, &written);
    consume(&output->extra, &written);
    consume(&output->framing, &written);
    exchange_consume(exchange, written);
    if (output->chunked)
        output->chunk_left -= written;
}

static enum http1_output_step step_after(enum io io)
{
    return io == IO_DONE ? OUTPUT_PROGRESS : io == IO_BLOCKED ? OUTPUT_BLOCKED : OUTPUT_FAILED;
}

enum http1_output_step http1_output_send(struct http1_output *output, struct exchange *exchange,
                                         struct transport *transport, struct splicer *splicer)
{
    if (output->interim.failed || output->failed)
        return OUTPUT_FAILED;
    if (transport_has_backlog(transport))
        return step_after(transport_flush(transport));
    if (output->probe == PROBE_IN_HEAD)
        follow_probe(output);
    struct view view;
    view_set(&view, SPAN(""));
    enum body_state state = output->begun ? exchange_peek(exchange, &view) : BODY_OPEN;
    if (output->chunked)
        frame_chunk(output, view.length, state);

    struct gather gather;
    gather.count = gather.length = 0;
    gather_add(&gather, span_after(buffer_span(&output->interim), output->interim_sent));
    gather_add(&gather, output->head);
    gather_add(&gather, output->extra);
    gather_add(&gather, output->framing);
    bool splices = splicer && !transport->tls && view.immutable && view.length >= SMALLEST_SPLICE;
    if (splices && gather.length > 0) {
        /* What precedes the body has to be copied, so it takes a write of its own. */
        splices = false;
        state = BODY_OPEN;
    } else {
        gather_body(&gather, &view, output->chunked ? output->chunk_left : UINT64_MAX);
    }
    if (gather.length == 0)
        return state == BODY_OPEN ? OUTPUT_STARVED : state == BODY_WHOLE ? OUTPUT_DONE : OUTPUT_CUT;

    size_t written = gather.length;
    enum io io = splices
                     ? transport_splice(transport, splicer, gather.pieces, gather.count, &written)
                     : transport_write(transport, gather.pieces, gather.count, &written);
    if (io != IO_DONE)
        return step_after(io);
    account_for(output, exchange, written);
    bool last = state == BODY_WHOLE && written == gather.length && output->ended == output->chunked;
    return last && !transport_has_backlog(transport) ? OUTPUT_DONE : OUTPUT_PROGRESS;
}
