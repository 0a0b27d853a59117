#include "front/http2_stream.h"

#include "front/client_limits.h"
#include "http/request_builder.h"
#include "proxy/exchange/exchange.h"

#define FRAME_HEADER_SIZE 9
#define SMALL_BODY (16 * KIB)
#define STREAM_RECORD_MEMORY 512 /* nghttp2's own */

/* HPACK lets a few bytes stand for a large field any number of times, so decoded sizes are
 * limited: for one head, and for all that a connection holds. */
#define HEAD_DECODING_LIMIT (512 * KIB)
#define HEAD_BYTES_LIMIT (2 * MIB)

/* A reset frees its stream at once while the work that it began goes on, so the limit on streams
 * does not bound that work. A browser resets at most all its streams when it leaves a page. */
#define ABANDON_LIMIT 500
#define ABANDON_PERIOD (10 * SECOND)

enum stream_state {
    STREAM_GATHERING, /* its head is arriving */
    STREAM_READY,     /* starts after this read, so a reset in the same read costs nothing */
    STREAM_WAITING,   /* for the reply's head */
    STREAM_SENDING,
    STREAM_STARVED, /* nghttp2 has been told to wait for more of the body */
    STREAM_SENT,
    STREAM_RESET,
};

struct http2_stream {
    struct http2_streams *streams;
    int32_t id;
    enum stream_state state;
    struct exchange *exchange; /* NULL until the request has been started */
    bool uploading;
    bool woken;
    bool prioritized;      /* by a PRIORITY_UPDATE */
    size_t decoded;        /* bytes of its head, whether kept or not */
    size_t unacknowledged; /* bytes of its body for which the window has not been opened again */
    int64_t last_received;
    int64_t last_sent;
    struct task wake;
    LIST_ENTRY(http2_stream) link;
    TAILQ_ENTRY(http2_stream) woken_link;

    /* These are not zeroed with the rest, but have their own init functions. */
    struct request_builder builder;
    _Alignas(max_align_t) char exchange_storage[];
};

static struct http2_stream *find(nghttp2_session *session, int32_t id)
{
    struct http2_stream *stream = nghttp2_session_get_stream_user_data(session, id);
    DEBUG_ASSERT(!stream || stream->id == id);
    return stream;
}

static void mark_woken(struct http2_stream *stream)
{
    if (!stream->woken)
        TAILQ_INSERT_TAIL(&stream->streams->woken, stream, woken_link);
    stream->woken = true;
}

/* The connection runs all its woken streams together, so that their frames share a write. */
static void on_wake(struct task *task)
{
    struct http2_stream *stream = CONTAINER_OF(task, struct http2_stream, wake);
    mark_woken(stream);
    task_post(&stream->streams->connection->run);
}

static void reset(struct http2_stream *stream, uint32_t code)
{
    stream->state = STREAM_RESET;
    nghttp2_submit_rst_stream(stream->streams->session, NGHTTP2_FLAG_NONE, stream->id, code);
}

static void destroy(struct http2_stream *stream)
{
    struct http2_streams *streams = stream->streams;
    if (stream->exchange)
        exchange_end(stream->exchange, stream->state == STREAM_SENT);
    task_cancel(&stream->wake);
    if (stream->woken)
        TAILQ_REMOVE(&streams->woken, stream, woken_link);
    LIST_REMOVE(stream, link);
    streams->head_bytes -= MIN(stream->decoded, HEAD_LIMIT);
    request_builder_free(&stream->builder);
    free_list_put(&streams->connection->worker->free_streams, stream);
}

void http2_streams_free(struct http2_streams *streams)
{
    for (struct http2_stream *stream = LIST_FIRST(&streams->open), *next; stream; stream = next) {
        next = LIST_NEXT(stream, link);
        destroy(stream);
    }
    ASSERT(streams->head_bytes == 0 && TAILQ_EMPTY(&streams->woken));
}

static int on_close(nghttp2_session *session, int32_t id, uint32_t code UNUSED, void *context)
{
    struct http2_streams *streams = context;
    struct http2_stream *stream = find(session, id);
    if (!stream)
        return 0;
    if (streams->now - streams->counted_from > ABANDON_PERIOD) {
        streams->counted_from = streams->now;
        streams->abandoned = 0;
    }
    if (stream->state != STREAM_SENT && ++streams->abandoned > ABANDON_LIMIT)
        nghttp2_session_terminate_session(session, NGHTTP2_ENHANCE_YOUR_CALM);
    streams->last_closed = streams->now;
    destroy(stream);
    return 0;
}

/* Response heads, from the HTTP/1.1 form in which they are stored to nghttp2's list of fields. */

#define USUAL_FIELD_COUNT 32

/* `list` is an array of nghttp2_nv. nghttp2 copies the texts, and puts the names in lower case. */
static void list_add(struct buffer *list, struct span name, struct span value)
{
    nghttp2_nv item = {(uint8_t *)name.data, (uint8_t *)value.data, name.length, value.length,
                       NGHTTP2_NV_FLAG_NONE};
    buffer_append(list, BYTES_OF(item));
}

/* Takes lines off `*text`, up to and including an empty one. */
static void list_add_lines(struct buffer *list, struct span *text)
{
    while (text->length > 0 && !span_skip(text, SPAN("\r\n"))) {
        struct span line = span_cut(text, '\n');
        line.length--; /* the CR */
        struct span name = span_cut(&line, ':');
        list_add(list, name, span_trim(line));
    }
}

/* Takes one head off `*text`, and queues it with the lines of `extra`. A head that is not `interim`
 * ends the stream, unless there is a `body`. */
static bool submit_head(struct http2_stream *stream, struct span *text, struct span extra,
                        bool interim, const nghttp2_data_provider *body)
{
    nghttp2_session *session = stream->streams->session;
    nghttp2_nv storage[USUAL_FIELD_COUNT];
    struct buffer list = {.data = (char *)storage, .capacity = sizeof storage};
    struct span status = span_after(span_cut(text, '\n'), strlen("HTTP/1.1 "));
    list_add(&list, SPAN(":status"), span_first(status, 3));
    list_add_lines(&list, text);
    list_add_lines(&list, &extra);
    const nghttp2_nv *items = (const void *)list.data;
    size_t count = list.length / sizeof *items;
    bool queued = !list.failed &&
                  (interim ? nghttp2_submit_headers(session, NGHTTP2_FLAG_NONE, stream->id, NULL,
                                                    items, count, NULL)
                           : nghttp2_submit_response(session, stream->id, items, count, body)) == 0;
    stream->streams->queued_heads += list.length;
    buffer_free(&list);
    return queued;
}

/* Queues 1xx heads, each of which ends in an empty line. */
static bool submit_interim(struct http2_stream *stream, struct span heads)
{
    bool queued = true;
    stream->streams->queued_heads += heads.length;
    while (queued && heads.length > 0)
        queued = submit_head(stream, &heads, SPAN(""), true, NULL);
    return queued;
}

/* The request. */

static int on_head_begun(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    struct http2_streams *streams = context;
    struct worker *worker = streams->connection->worker;
    if (frame->headers.cat != NGHTTP2_HCAT_REQUEST)
        return 0;
    struct http2_stream *stream =
        free_list_take(&worker->free_streams, sizeof *stream + exchange_size);
    if (!stream)
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    memset(stream, 0, offsetof(struct http2_stream, builder));
    stream->streams = streams;
    stream->id = frame->hd.stream_id;
    stream->prioritized = stream->id <= streams->prioritized_ahead;
    stream->last_received = streams->now;
    task_init(&stream->wake, worker->proxy.loop, on_wake);
    request_builder_init(&stream->builder);
    LIST_INSERT_HEAD(&streams->open, stream, link);
    return nghttp2_session_set_stream_user_data(session, stream->id, stream);
}

static int on_field(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
                    size_t name_length, const uint8_t *value, size_t value_length,
                    uint8_t flags UNUSED, void *context)
{
    struct http2_streams *streams = context;
    struct http2_stream *stream = find(session, frame->hd.stream_id);
    if (!stream)
        return 0;
    streams->head_bytes -= MIN(stream->decoded, HEAD_LIMIT);
    stream->decoded += name_length + value_length + strlen(": \r\n");
    streams->head_bytes += MIN(stream->decoded, HEAD_LIMIT);
    if (stream->decoded > HEAD_DECODING_LIMIT || streams->head_bytes > HEAD_BYTES_LIMIT) {
        bool may_retry = stream->state == STREAM_GATHERING && stream->decoded <= HEAD_LIMIT;
        reset(stream, may_retry ? NGHTTP2_REFUSED_STREAM : NGHTTP2_ENHANCE_YOUR_CALM);
        return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    }
    if (stream->state == STREAM_GATHERING) /* trailers are dropped */
        request_builder_add(&stream->builder, (struct span){(const char *)name, name_length},
                            (struct span){(const char *)value, value_length});
    return 0;
}

static void start(struct http2_stream *stream)
{
    DEBUG_ASSERT(stream->state == STREAM_READY && !stream->exchange);
    struct connection *connection = stream->streams->connection;
    struct exchange *exchange = stream->exchange =
        exchange_init(stream->exchange_storage, &connection->worker->proxy, &stream->wake);
    struct request *request = exchange_request(exchange);
    stream->state = STREAM_WAITING;
    connection->used = true;
    const struct local_response *error =
        request_builder_finish(&stream->builder, stream->uploading, request);
    connection_fill_request(connection, request);
    if (!connection->admitted)
        error = TOO_MANY_CONNECTIONS;
    if (error) {
        exchange_fail(exchange, error);
        return;
    }
    exchange_start(exchange);
    if (exchange_owes_continue(exchange))
        submit_interim(stream, CONTINUE_HEAD);
}

/* The connection's window opens again at once, so that a stalled upload holds up no other. */
static int on_data(nghttp2_session *session, uint8_t flags UNUSED, int32_t id, const uint8_t *data,
                   size_t length, void *context)
{
    struct http2_streams *streams = context;
    struct http2_stream *stream = find(session, id);
    if (stream && stream->state == STREAM_READY)
        start(stream);
    if (stream && stream->exchange) {
        exchange_upload(stream->exchange, (struct span){(const char *)data, length});
        stream->unacknowledged += length;
        stream->last_received = streams->now;
        mark_woken(stream);
    }
    return nghttp2_session_consume_connection(session, length) ? NGHTTP2_ERR_CALLBACK_FAILURE : 0;
}

/* nghttp2 has applied the PRIORITY_UPDATE. It is noted so that interleave_large_body keeps it. */
static void note_priority(struct http2_streams *streams, const nghttp2_ext_priority_update *update)
{
    struct http2_stream *stream = find(streams->session, update->stream_id);
    if (stream) {
        stream->prioritized = true;
        return;
    }
    streams->prioritized_ahead = MAX(streams->prioritized_ahead, update->stream_id);
    /* nghttp2 allocates a stream for each such frame, and limits them only once the client has
     * acknowledged SETTINGS. */
    if (nghttp2_session_get_local_settings(
            streams->session, NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS) > STREAM_LIMIT &&
        ++streams->early_priorities > STREAM_LIMIT)
        nghttp2_session_terminate_session(streams->session, NGHTTP2_PROTOCOL_ERROR);
}

void http2_streams_on_frame(struct http2_streams *streams, const nghttp2_frame *frame)
{
    if (frame->hd.type == NGHTTP2_PRIORITY_UPDATE)
        note_priority(streams, frame->ext.payload);
    bool of_request = frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA;
    struct http2_stream *stream = of_request ? find(streams->session, frame->hd.stream_id) : NULL;
    if (!stream)
        return;
    bool last = frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
    if (stream->state == STREAM_GATHERING) {
        stream->state = STREAM_READY;
        stream->uploading = !last;
        mark_woken(stream);
    } else if (last) {
        /* If the stream has not started, it has had no data, so its request has no body. */
        stream->uploading = false;
        if (stream->exchange)
            exchange_end_upload(stream->exchange, BODY_WHOLE);
    }
}

/* The reply. */

/* Only measures the next frame. on_send_body follows at once, and copies it. */
static ssize_t on_read_body(nghttp2_session *session UNUSED, int32_t id UNUSED, uint8_t *out UNUSED,
                            size_t room, uint32_t *flags, nghttp2_data_source *source,
                            void *context)
{
    struct http2_streams *streams = context;
    struct http2_stream *stream = source->ptr;
    enum body_state state = exchange_peek(stream->exchange, streams->view);
    size_t available = streams->view->length;
    if (available == 0 && state != BODY_WHOLE) {
        stream->state = state == BODY_CUT ? STREAM_RESET : STREAM_STARVED;
        return state == BODY_CUT ? NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE : NGHTTP2_ERR_DEFERRED;
    }
    *flags |= NGHTTP2_DATA_FLAG_NO_COPY;
    if (available <= room && state == BODY_WHOLE)
        *flags |= NGHTTP2_DATA_FLAG_EOF;
    return (ssize_t)MIN(available, room);
}

static int on_send_body(nghttp2_session *session UNUSED, nghttp2_frame *frame UNUSED,
                        const uint8_t *header, size_t length, nghttp2_data_source *source,
                        void *context)
{
    struct http2_streams *streams = context;
    struct http2_stream *stream = source->ptr;
    DEBUG_ASSERT(length <= streams->view->length);
    buffer_append(streams->batch, (struct span){(const char *)header, FRAME_HEADER_SIZE});
    size_t left = length;
    for (const struct iovec *piece = streams->view->pieces; left > 0; piece++) {
        struct span bytes = {piece->iov_base, MIN(piece->iov_len, left)};
        buffer_append(streams->batch, bytes);
        left -= bytes.length;
    }
    exchange_consume(stream->exchange, length);
    stream->last_sent = streams->last_sent = streams->now;
    return streams->batch->length < SEND_BATCH ? 0 : NGHTTP2_ERR_PAUSE;
}

static int on_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *context UNUSED)
{
    bool of_reply = frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA;
    bool last = of_reply && (frame->hd.flags & NGHTTP2_FLAG_END_STREAM);
    struct http2_stream *stream = last ? find(session, frame->hd.stream_id) : NULL;
    if (!stream)
        return 0;
    if (stream->uploading) /* RFC 9113 section 8.1 */
        reset(stream, NGHTTP2_NO_ERROR);
    stream->state = STREAM_SENT;
    return 0;
}

/* Unless the client gives priorities, nghttp2 would send all of a long body before any of a later
 * stream's. */
static void interleave_large_body(struct http2_stream *stream, int64_t length)
{
    const struct fields *headers = &exchange_request(stream->exchange)->fields;
    if ((uint64_t)length > SMALL_BODY && !stream->prioritized &&
        !fields_get_named(headers, SPAN("priority")).data)
        nghttp2_session_change_extpri_stream_priority(
            stream->streams->session, stream->id,
            &(nghttp2_extpri){.urgency = NGHTTP2_EXTPRI_DEFAULT_URGENCY, .inc = true}, false);
}

static bool begin_reply(struct http2_stream *stream)
{
    struct reply_head head = exchange_take_head(stream->exchange);
    nghttp2_data_provider body = {{.ptr = stream}, on_read_body};
    stream->state = STREAM_SENDING;
    stream->last_sent = stream->streams->now;
    interleave_large_body(stream, head.length);
    stream->streams->queued_heads += head.text.length + head.extra->length;
    return !head.extra->failed && submit_head(stream, &head.text, buffer_span(head.extra), false,
                                              head.has_body ? &body : NULL);
}

static bool advance(struct http2_stream *stream)
{
    struct buffer interim = {0};
    bool ready = exchange_advance(stream->exchange, &interim);
    bool ok = !interim.failed && submit_interim(stream, buffer_span(&interim));
    buffer_free(&interim);
    if (stream->state == STREAM_WAITING)
        return ok && (!ready || begin_reply(stream));
    if (stream->state == STREAM_STARVED) {
        stream->state = STREAM_SENDING;
        stream->last_sent = stream->streams->now;
        nghttp2_session_resume_data(stream->streams->session, stream->id);
    }
    /* A broken reply is reset at once, without waiting for the client's window to open. */
    return ok && !exchange_is_broken(stream->exchange);
}

static void run_stream(struct http2_stream *stream)
{
    if (stream->state == STREAM_READY)
        start(stream);
    if (stream->state == STREAM_SENT || stream->state == STREAM_RESET)
        return;
    if (stream->unacknowledged > 0 && !exchange_upload_is_backed_up(stream->exchange)) {
        nghttp2_session_consume_stream(stream->streams->session, stream->id,
                                       stream->unacknowledged);
        stream->unacknowledged = 0;
        stream->last_received = stream->streams->now;
    }
    if (!advance(stream))
        reset(stream, NGHTTP2_INTERNAL_ERROR);
}

void http2_streams_run(struct http2_streams *streams)
{
    for (struct http2_stream *stream; (stream = TAILQ_FIRST(&streams->woken));) {
        TAILQ_REMOVE(&streams->woken, stream, woken_link);
        stream->woken = false;
        run_stream(stream);
    }
}

/* Timeouts, which run only while it is the client that keeps a stream waiting. */

static int64_t receiving_deadline(const struct http2_stream *stream,
                                  const struct server_settings *limits)
{
    if (stream->state == STREAM_GATHERING)
        return stream->last_received + limits->header_timeout;
    bool awaited = stream->uploading && stream->unacknowledged == 0 && stream->exchange &&
                   stream->state != STREAM_SENT && stream->state != STREAM_RESET;
    return awaited ? stream->last_received + limits->client_timeout : NEVER;
}

/* A stream whose own window is open is only waiting its turn, so progress on any stream counts. */
static int64_t sending_deadline(const struct http2_stream *stream,
                                const struct server_settings *limits)
{
    const struct http2_streams *streams = stream->streams;
    if (stream->state != STREAM_SENDING)
        return NEVER;
    bool open = nghttp2_session_get_stream_remote_window_size(streams->session, stream->id) > 0;
    return MAX(stream->last_sent, open ? streams->last_sent : 0) + limits->client_timeout;
}

int64_t http2_streams_deadline(const struct http2_streams *streams)
{
    const struct server_settings *limits = connection_settings(streams->connection);
    int64_t deadline = NEVER;
    const struct http2_stream *stream;
    LIST_FOREACH (stream, &streams->open, link) {
        int64_t receiving = receiving_deadline(stream, limits);
        int64_t sending = sending_deadline(stream, limits);
        deadline = MIN(deadline, MIN(receiving, sending));
    }
    return deadline;
}

bool http2_streams_expire(struct http2_streams *streams)
{
    const struct server_settings *limits = connection_settings(streams->connection);
    struct http2_stream *stream;
    LIST_FOREACH (stream, &streams->open, link) {
        if (sending_deadline(stream, limits) <= streams->now) {
            reset(stream, NGHTTP2_CANCEL);
        } else if (receiving_deadline(stream, limits) <= streams->now) {
            if (stream->state == STREAM_GATHERING)
                return false; /* no other frame may come before the head's end */
            stream->last_received = streams->now;
            exchange_fail(stream->exchange, CLIENT_TIMEOUT);
            mark_woken(stream);
        }
    }
    return true;
}

size_t http2_streams_memory_use(const struct http2_streams *streams)
{
    size_t memory = streams->queued_heads;
    const struct http2_stream *stream;
    LIST_FOREACH (stream, &streams->open, link) {
        memory += sizeof *stream + exchange_size + STREAM_RECORD_MEMORY +
                  buffer_heap_size(&stream->builder.text) +
                  buffer_heap_size(&stream->builder.cookies);
        if (stream->exchange)
            memory += exchange_memory(stream->exchange, stream->state == STREAM_SENDING);
    }
    return memory;
}

void http2_streams_set_callbacks(nghttp2_session_callbacks *callbacks)
{
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_head_begun);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, on_field);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
    nghttp2_session_callbacks_set_send_data_callback(callbacks, on_send_body);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, on_frame_sent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
}
