#include "front/http2.h"

#include "front/http2_stream.h"
#include "http/response.h"
#include "store/ram/body.h"

#define UPLOAD_WINDOW (256 * KIB)
#define CONNECTION_WINDOW (4 * MIB)
#define FRAME_SIZE (16 * KIB) /* the protocol's default, which is all that nghttp2 sends */

#define CONTINUATION_LIMIT (2 * HEAD_LIMIT / FRAME_SIZE)

/* nghttp2 measures a head by its worst case: twelve more bytes for each field, however short. */
#define SENT_HEAD_LIMIT (5 * RESPONSE_HEAD_LIMIT)

/* With this many frames waiting for a client that does not read, Larder stops reading too. */
#define QUEUE_LIMIT 1000

/* How long a client has to answer the PING that follows the first GOAWAY. */
#define GOAWAY_TIMEOUT (5 * DRAIN_GRACE)

/* Estimates of nghttp2's memory for a session, and for each queued frame. */
#define SESSION_MEMORY (48 * KIB)
#define FRAME_MEMORY 256

static const uint8_t drain_ping[8] = "draining";

struct http2 {
    struct http2_streams streams;
    int64_t last_written;
    bool goaway_sent;        /* the first one has been queued */
    int64_t final_goaway_at; /* when to stop taking streams, or NEVER */
};

/* Draining (RFC 9113 section 6.8). A first GOAWAY asks for no new streams. The answer to a PING
 * shows that all those already on their way have come, and a second GOAWAY then names the last. */

static void drain(struct connection *connection)
{
    struct http2 *http2 = connection->state;
    if (http2->goaway_sent)
        return;
    http2->final_goaway_at = clock_steady() + GOAWAY_TIMEOUT;
    /* The GOAWAY waits for a new client's first request, since some give up if it comes sooner. */
    http2->goaway_sent = connection->used;
    if (http2->goaway_sent)
        nghttp2_submit_shutdown_notice(http2->streams.session);
    task_post(&connection->run);
}

static void close_to_new_streams(struct http2 *http2)
{
    nghttp2_session *session = http2->streams.session;
    http2->goaway_sent = true;
    http2->final_goaway_at = NEVER;
    nghttp2_submit_goaway(session, NGHTTP2_FLAG_NONE,
                          nghttp2_session_get_last_proc_stream_id(session), NGHTTP2_NO_ERROR, NULL,
                          0);
}

static struct http2 *http2_of(const nghttp2_session *session, void *context)
{
    struct http2 *http2 = CONTAINER_OF(context, struct http2, streams);
    DEBUG_ASSERT(http2->streams.session == session);
    return http2;
}

static int on_frame_received(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    struct http2 *http2 = http2_of(session, context);
    if (frame->hd.type != NGHTTP2_PING)
        http2_streams_on_frame(&http2->streams, frame);
    else if ((frame->hd.flags & NGHTTP2_FLAG_ACK) && http2->final_goaway_at != NEVER)
        close_to_new_streams(http2);
    return 0;
}

/* nghttp2 sends a PING ahead of other frames, so it is queued only once the GOAWAY is out. */
static int before_frame_sent(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
    if (frame->hd.type == NGHTTP2_GOAWAY && http2_of(session, context)->final_goaway_at != NEVER)
        nghttp2_submit_ping(session, NGHTTP2_FLAG_NONE, drain_ping);
    return 0;
}

/* Moving bytes. */

/* nghttp2 answers most protocol errors itself, but not floods or a bad preface. */
static bool take_input(struct http2 *http2, struct span input)
{
    nghttp2_session *session = http2->streams.session;
    ssize_t result = nghttp2_session_mem_recv(session, (const uint8_t *)input.data, input.length);
    if (result >= 0)
        return true;
    bool flood = result == NGHTTP2_ERR_FLOODED || result == NGHTTP2_ERR_TOO_MANY_CONTINUATIONS;
    return (flood || result == NGHTTP2_ERR_BAD_CLIENT_MAGIC) &&
           nghttp2_session_terminate_session(session, flood ? NGHTTP2_ENHANCE_YOUR_CALM
                                                            : NGHTTP2_PROTOCOL_ERROR) == 0;
}

static enum io receive(struct http2 *http2)
{
    nghttp2_session *session = http2->streams.session;
    if (!nghttp2_session_want_read(session) ||
        nghttp2_session_get_outbound_queue_size(session) > QUEUE_LIMIT)
        return IO_BLOCKED;
    char storage[FRAME_SIZE];
    struct buffer input = BUFFER_IN(storage);
    enum io io = transport_read(&http2->streams.connection->transport, &input);
    return io != IO_DONE || take_input(http2, buffer_span(&input)) ? io : IO_FAILED;
}

static bool gather_frames(struct http2_streams *streams, struct buffer *batch)
{
    struct view view;
    streams->batch = batch;
    streams->view = &view;
    ssize_t length = 1;
    for (const uint8_t *frame; length > 0 && batch->length < SEND_BATCH;) {
        if ((length = nghttp2_session_mem_send(streams->session, &frame)) > 0)
            buffer_append(batch, (struct span){(const char *)frame, (size_t)length});
    }
    streams->batch = NULL;
    streams->view = NULL;
    if (nghttp2_session_get_outbound_queue_size(streams->session) == 0)
        streams->queued_heads = 0;
    return length >= 0 && !batch->failed;
}

/* Makes one write. IO_BLOCKED also stands for having nothing to send. */
static enum io send_batch(struct http2 *http2)
{
    struct http2_streams *streams = &http2->streams;
    struct transport *transport = &streams->connection->transport;
    if (transport_has_backlog(transport)) {
        enum io io = transport_flush(transport);
        if (io == IO_DONE)
            http2->last_written = streams->last_sent = streams->now;
        return io;
    }
    if (!nghttp2_session_want_write(streams->session))
        return IO_BLOCKED;
    char storage[SEND_BATCH + FRAME_SIZE + 64];
    struct buffer batch = BUFFER_IN(storage);
    bool ok = gather_frames(streams, &batch);
    bool any = batch.length > 0;
    ok = ok && (!any || transport_write_all(transport, buffer_span(&batch)));
    buffer_free(&batch);
    http2->last_written = streams->now;
    return !ok ? IO_FAILED : any ? IO_DONE : IO_BLOCKED;
}

/* Deadlines, which share the connection's timer. */

static int64_t stall_deadline(const struct http2 *http2)
{
    struct connection *connection = http2->streams.connection;
    if (!transport_has_backlog(&connection->transport))
        return NEVER;
    return http2->last_written + connection_settings(connection)->client_timeout;
}

/* Only requests keep a connection open: PINGs and the like do not. */
static int64_t idle_deadline(const struct http2 *http2)
{
    const struct http2_streams *streams = &http2->streams;
    const struct server_settings *settings = connection_settings(streams->connection);
    if (!LIST_EMPTY(&streams->open) || transport_has_backlog(&streams->connection->transport))
        return NEVER;
    return streams->last_closed +
           (streams->connection->used ? settings->idle_timeout : settings->header_timeout);
}

static void set_timer(struct http2 *http2)
{
    const struct http2_streams *streams = &http2->streams;
    int64_t deadlines[] = {stall_deadline(http2), idle_deadline(http2),
                           http2_streams_deadline(streams)};
    int64_t first = http2->final_goaway_at;
    for (size_t i = 0; i < COUNT_OF(deadlines); i++)
        first = MIN(first, deadlines[i]);
    if (first == NEVER)
        timer_stop(&streams->connection->timer);
    else
        timer_set(&streams->connection->timer, MAX(first - streams->now, 0));
}

/* The protocol. */

static void run(struct connection *connection)
{
    struct http2 *http2 = connection->state;
    nghttp2_session *session = http2->streams.session;
    http2->streams.now = clock_steady();
    bool busy = true;
    for (int i = 0; busy && i < STEPS_PER_TURN; i++) {
        enum io input = receive(http2);
        http2_streams_run(&http2->streams);
        enum io output = input == IO_FAILED ? IO_FAILED : send_batch(http2);
        /* A client that has stopped sending cannot update its windows, so treat it as gone. */
        busy = input == IO_DONE || output == IO_DONE;
        if (input == IO_CLOSED || output == IO_FAILED ||
            (!busy && transport_is_broken(&connection->transport))) {
            connection_close(connection);
            return;
        }
    }
    if (!nghttp2_session_want_read(session) && !nghttp2_session_want_write(session)) {
        connection_linger(connection);
        return;
    }
    if (connection->used && (!connection->admitted || connection->worker->draining))
        drain(connection);
    if (busy)
        task_post(&connection->run);
    connection->idle_since = LIST_EMPTY(&http2->streams.open) ? http2->streams.last_closed : 0;
    set_timer(http2);
}

static void expire(struct connection *connection)
{
    struct http2 *http2 = connection->state;
    int64_t now = http2->streams.now = clock_steady();
    /* The kernel reports a socket writable only once much of its buffer is free, so try one more
     * write before deciding that the client has stalled. */
    connection->transport.writable = true;
    if (send_batch(http2) == IO_FAILED || stall_deadline(http2) <= now) {
        connection_abort(connection);
        return;
    }
    if (http2->final_goaway_at <= now)
        close_to_new_streams(http2);
    if (idle_deadline(http2) <= now || !http2_streams_expire(&http2->streams)) {
        nghttp2_session_terminate_session(http2->streams.session, NGHTTP2_NO_ERROR);
        send_batch(http2);
        connection_linger(connection);
        return;
    }
    run(connection);
}

static void destroy(struct http2 *http2)
{
    nghttp2_session_del(http2->streams.session);
    http2_streams_free(&http2->streams);
    free(http2);
}

static void release(struct connection *connection)
{
    destroy(connection->state);
}

static size_t memory_use(const struct connection *connection)
{
    const struct http2 *http2 = connection->state;
    return SESSION_MEMORY + http2_streams_memory_use(&http2->streams) +
           FRAME_MEMORY * nghttp2_session_get_outbound_queue_size(http2->streams.session);
}

static bool send_error(struct connection *connection, const struct local_response *error UNUSED)
{
    struct http2 *http2 = connection->state;
    nghttp2_session_terminate_session(http2->streams.session, LIST_EMPTY(&http2->streams.open)
                                                                  ? NGHTTP2_NO_ERROR
                                                                  : NGHTTP2_ENHANCE_YOUR_CALM);
    return !transport_has_backlog(&connection->transport) && send_batch(http2) == IO_DONE;
}

/* Starting. */

static void set_options(nghttp2_option *options)
{
    nghttp2_option_set_no_auto_window_update(options, true);
    nghttp2_option_set_no_closed_streams(options, true);
    nghttp2_option_set_max_continuations(options, CONTINUATION_LIMIT);
    nghttp2_option_set_max_send_header_block_length(options, SENT_HEAD_LIMIT);
    nghttp2_option_set_builtin_recv_extension_type(options, NGHTTP2_PRIORITY_UPDATE);
    /* Blanks around a value are trimmed, as in HTTP/1. */
    nghttp2_option_set_no_rfc9113_leading_and_trailing_ws_validation(options, true);
}

static bool create_session(struct http2_streams *streams)
{
    nghttp2_session_callbacks *callbacks = NULL;
    nghttp2_option *options = NULL;
    nghttp2_session *session;
    if (nghttp2_session_callbacks_new(&callbacks) == 0 && nghttp2_option_new(&options) == 0) {
        http2_streams_set_callbacks(callbacks);
        nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame_received);
        nghttp2_session_callbacks_set_before_frame_send_callback(callbacks, before_frame_sent);
        set_options(options);
        if (nghttp2_session_server_new2(&session, callbacks, streams, options) == 0)
            streams->session = session;
    }
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
    return streams->session != NULL;
}

static bool submit_settings(nghttp2_session *session)
{
    static const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, STREAM_LIMIT},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, UPLOAD_WINDOW},
        {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, HEAD_LIMIT},
        {NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1},
    };
    return nghttp2_submit_settings(session, NGHTTP2_FLAG_NONE, settings, COUNT_OF(settings)) == 0 &&
           nghttp2_session_set_local_window_size(session, NGHTTP2_FLAG_NONE, 0,
                                                 CONNECTION_WINDOW) == 0;
}

void http2_begin(struct connection *connection, struct span input)
{
    static const struct protocol protocol = {run, expire, drain, release, memory_use, send_error};
    struct http2 *http2 = malloc(sizeof *http2);
    if (!http2) {
        connection_close(connection);
        return;
    }
    int64_t now = clock_steady();
    *http2 = (struct http2){
        .streams = {.connection = connection, .now = now, .last_closed = now},
        .last_written = now,
        .final_goaway_at = NEVER,
    };
    TAILQ_INIT(&http2->streams.woken);
    if (create_session(&http2->streams) && submit_settings(http2->streams.session) &&
        take_input(http2, input)) {
        connection_switch(connection, &protocol, http2);
    } else {
        destroy(http2);
        connection_close(connection);
    }
}
