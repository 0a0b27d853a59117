#include "front/http1.h"

#include "front/client_limits.h"
#include "front/http1_output.h"
#include "front/http2.h"
#include "front/tunnel.h"
#include "http/decoder.h"
#include "http/upgrade.h"
#include "proxy/exchange/exchange.h"

#define SMALLEST_READ (4 * KIB)

/* The wait before probing a client that has stopped sending (see http1_output_probe). It is long
 * enough for the request of a client that closes at once to reach the origin. */
#define PROBE_DELAY (SECOND / 2)

/* The state that a connection has only while it reads or serves a request. */
struct session {
    struct buffer input;
    size_t input_taken;
    struct head_scanner scanner;
    bool timing_head;
    bool client_gone; /* only the requests that it had already sent are being read */

    /* From a complete head until the response is out. */
    bool serving;
    bool keep_alive;
    bool uploading;
    bool stalled;       /* timed out; dropped unless the next write succeeds */
    bool probing;       /* the timer is set for a probe */
    bool half_closed;   /* the client had stopped sending before the response began */
    struct buffer head; /* a copy, which the request points into while `input` moves on */
    struct decoder decoder;
    struct http1_output output;
    struct exchange *exchange;
    struct request *request; /* the exchange's */
    struct tunnel tunnel;    /* after a 101 */
    int64_t tunnel_timeout;

    char head_storage[2 * KIB];
    char input_storage[16 * KIB];
    _Alignas(max_align_t) char exchange_storage[];
};

enum step {
    STEP_AGAIN,
    STEP_WAIT,
    STEP_GONE, /* the connection has ended, or speaks another protocol */
};

static struct session *session_acquire(struct worker *worker)
{
    struct session *session =
        free_list_take(&worker->free_sessions, sizeof *session + exchange_size);
    if (!session)
        return NULL;
    session->input = BUFFER_IN(session->input_storage);
    session->input_taken = 0;
    session->scanner = (struct head_scanner){0};
    session->timing_head = session->client_gone = session->serving = false;
    return session;
}

static void stop_serving(struct session *session)
{
    DEBUG_ASSERT(session->serving);
    buffer_free(&session->head);
    buffer_free(&session->output.interim);
    session->serving = false;
}

static void end_exchange(struct session *session, bool complete)
{
    exchange_end(session->exchange, complete);
    stop_serving(session);
}

static void release(struct connection *connection)
{
    struct session *session = connection->state;
    if (session->serving)
        end_exchange(session, false);
    buffer_free(&session->input);
    free_list_put(&connection->worker->free_sessions, session);
    connection->state = NULL;
}

static size_t memory_use(const struct connection *connection)
{
    const struct session *session = connection->state;
    size_t memory = sizeof *session + exchange_size + buffer_heap_size(&session->input);
    if (!session->serving)
        return memory;
    return memory + buffer_heap_size(&session->head) + buffer_heap_size(&session->output.interim) +
           exchange_memory(session->exchange, !connection->transport.writable);
}

static void await_request(struct connection *connection)
{
    int64_t timeout =
        connection->worker->draining ? DRAIN_GRACE : connection_settings(connection)->idle_timeout;
    timer_set(&connection->timer, timeout);
    connection->idle_since = connection->timer.due - timeout; /* saves reading the clock again */
}

static struct span unread(const struct session *session)
{
    return span_after(buffer_span(&session->input), session->input_taken);
}

static enum io read_more(struct connection *connection)
{
    struct session *session = connection->state;
    if (!transport_may_have_input(&connection->transport))
        return IO_BLOCKED;
    if (session->input_taken > 0) {
        struct span rest = unread(session);
        memmove(session->input.data, rest.data, rest.length);
        session->input.length = rest.length;
        session->input_taken = 0;
    }
    if (!buffer_reserve(&session->input, SMALLEST_READ))
        return IO_FAILED;
    return transport_read(&connection->transport, &session->input);
}

static enum step close_now(struct connection *connection)
{
    connection_close(connection);
    return STEP_GONE;
}

/* Reading a head. */

static bool wants_keep_alive(const struct request *request)
{
    if (request->method == METHOD_CONNECT ||
        fields_list_has(&request->fields, FIELD_CONNECTION, SPAN("close")))
        return false;
    return request->version > 10 ||
           fields_list_has(&request->fields, FIELD_CONNECTION, SPAN("keep-alive"));
}

static const struct local_response *parse_head(struct session *session)
{
    const struct head_scanner *scanner = &session->scanner;
    buffer_append(&session->head,
                  span_after(span_first(unread(session), scanner->end), scanner->start));
    session->input_taken += scanner->end;
    if (session->head.failed)
        return OUT_OF_MEMORY;
    return request_parse(session->request, session->head.data, session->head.length);
}

/* Serves the scanned head, or else answers `error` and closes. */
static enum step begin_exchange(struct connection *connection, const struct local_response *error)
{
    struct session *session = connection->state;
    DEBUG_ASSERT(!session->serving);
    struct exchange *exchange = session->exchange =
        exchange_init(session->exchange_storage, &connection->worker->proxy, &connection->run);
    struct request *request = session->request = exchange_request(exchange);
    session->head = BUFFER_IN(session->head_storage);
    session->output = (struct http1_output){0};
    session->serving = connection->used = true;
    connection->idle_since = 0;
    session->stalled = session->probing = session->half_closed = false;
    timer_stop(&connection->timer);
    if (!error)
        error = parse_head(session);
    connection_fill_request(connection, request);
    if (!error && request_upgrades(request) && !client_limits_begin_tunnel(connection))
        error = TOO_MANY_CONNECTIONS;
    session->keep_alive = !error && wants_keep_alive(request);
    session->uploading = !error && request->body_length != 0;
    if (error) {
        exchange_fail(exchange, error);
        return STEP_AGAIN;
    }
    session->decoder = decoder_start(request->body_length == LENGTH_UNKNOWN, request->body_length);
    exchange_start(exchange);
    if (exchange_owes_continue(exchange))
        buffer_append(&session->output.interim, CONTINUE_HEAD);
    return STEP_AGAIN;
}

/* RFC 9113 section 3.3. Over TLS, ALPN decides instead. */
static bool has_http2_preface(struct connection *connection)
{
    struct span input = unread(connection->state);
    return !connection->used && !connection->tls_server && span_skip(&input, HTTP2_PREFACE_START) &&
           connection_settings(connection)->http2;
}

static enum step read_head(struct connection *connection)
{
    struct session *session = connection->state;
    const struct local_response *error = request_scan(&session->scanner, unread(session));
    if (!connection->admitted)
        error = TOO_MANY_CONNECTIONS;
    if (!error && session->scanner.end > 0 && has_http2_preface(connection)) {
        http2_begin(connection, unread(session));
        return STEP_GONE;
    }
    if (error || session->scanner.end > 0)
        return begin_exchange(connection, error);

    enum io io = read_more(connection);
    bool begun = unread(session).length > session->scanner.start;
    if (io == IO_DONE)
        return STEP_AGAIN;
    if (io == IO_CLOSED && begun)
        return begin_exchange(connection, BAD_REQUEST("The request ends inside its header."));
    if (io != IO_BLOCKED || session->client_gone || transport_is_broken(&connection->transport))
        return close_now(connection);
    if (!begun) {
        release(connection);
    } else if (!session->timing_head) {
        session->timing_head = true;
        timer_set(&connection->timer, connection_settings(connection)->header_timeout);
    }
    return STEP_WAIT;
}

/* Tunnelling. The exchange lasts as long as the tunnel, and is logged at its end. */

static void release_tunnel(struct connection *connection)
{
    struct session *session = connection->state;
    tunnel_free(&session->tunnel);
    exchange_end_tunnel(session->exchange, session->tunnel.sent, session->tunnel.whole);
    stop_serving(session);
    release(connection);
}

static size_t tunnel_memory_use(const struct connection *connection)
{
    const struct session *session = connection->state;
    return memory_use(connection) + buffer_heap_size(&session->tunnel.up.bytes) +
           buffer_heap_size(&session->tunnel.down.bytes);
}

static void run_tunnel(struct connection *connection)
{
    struct session *session = connection->state;
    enum io io = tunnel_pump(&session->tunnel);
    if (io == IO_DONE)
        timer_set(&connection->timer, session->tunnel_timeout);
    for (int i = 1; io == IO_DONE && i < STEPS_PER_TURN; i++)
        io = tunnel_pump(&session->tunnel);
    if (io == IO_DONE)
        task_post(&connection->run);
    else if (io != IO_BLOCKED)
        connection_linger(connection);
}

static enum step begin_tunnel(struct connection *connection)
{
    static const struct protocol tunnelling = {.run = run_tunnel,
                                               .expire = connection_linger,
                                               .release = release_tunnel,
                                               .memory_use = tunnel_memory_use};
    struct session *session = connection->state;
    struct raw_connection *origin = exchange_tunnel(session->exchange);
    tunnel_init(&session->tunnel, &connection->transport, origin, unread(session));
    raw_connection_watch(origin, &connection->run);
    connection->protocol = &tunnelling;
    session->tunnel_timeout = exchange_begin_tunnel(session->exchange);
    timer_set(&connection->timer, session->tunnel_timeout);
    task_post(&connection->run);
    return STEP_GONE;
}

/* Serving. */

static void fail_upload(struct session *session, const struct local_response *error)
{
    session->uploading = session->keep_alive = false;
    exchange_fail(session->exchange, error);
}

/* Gives the exchange one buffer of the request's body. IO_CLOSED means there is nothing to do. */
static enum io feed_upload(struct connection *connection)
{
    struct session *session = connection->state;
    if (!session->uploading || exchange_upload_is_backed_up(session->exchange))
        return IO_CLOSED;
    enum io io = unread(session).length > 0 ? IO_DONE : read_more(connection);
    if (io == IO_BLOCKED || io == IO_FAILED)
        return io;

    struct span input = unread(session);
    while (input.length > 0 && decoder_wants_input(&session->decoder))
        exchange_upload(session->exchange, decoder_next(&session->decoder, &input));
    session->input_taken = session->input.length - input.length;
    if (session->decoder.state == DECODER_DONE) {
        session->uploading = false;
        exchange_end_upload(session->exchange, BODY_WHOLE);
    } else if (session->decoder.state == DECODER_MALFORMED) {
        fail_upload(session, BAD_REQUEST("A chunk of the request's body is malformed."));
    } else if (io == IO_CLOSED) {
        fail_upload(session, BAD_REQUEST("The request ends inside its body."));
    }
    return IO_DONE;
}

static enum step read_next(struct connection *connection)
{
    struct session *session = connection->state;
    session->scanner = (struct head_scanner){0};
    session->timing_head = false;
    await_request(connection);
    return STEP_AGAIN;
}

static enum step finish_response(struct connection *connection)
{
    struct session *session = connection->state;
    /* A client that asked for the close has nothing more on its way. */
    bool sends_no_more = !session->keep_alive && !exchange_is_error(session->exchange) &&
                         !session->uploading && unread(session).length == 0 &&
                         !wants_keep_alive(session->request);
    end_exchange(session, true);
    if (connection->is_tunnel) /* the upgrade was declined */
        client_limits_end_tunnel(connection);
    if (session->keep_alive)
        return read_next(connection);
    if (sends_no_more)
        connection_finish(connection);
    else
        connection_linger(connection);
    return STEP_GONE;
}

static enum step cut_response(struct connection *connection)
{
    const struct session *session = connection->state;
    /* An orderly close will do only if the client can tell that the body is incomplete. The zero
     * that a probe has sent might be taken for the last chunk. */
    bool shows_cut =
        session->output.chunked ? session->output.probe == PROBE_NONE : session->output.has_length;
    if (shows_cut)
        connection_linger(connection);
    else
        connection_abort(connection);
    return STEP_GONE;
}

/* Some senders of purges close without reading the answers. The purges that have arrived are
 * carried out all the same. */
static enum step on_client_gone(struct connection *connection)
{
    struct session *session = connection->state;
    if (session->request->method != METHOD_PURGE || !session->keep_alive || session->uploading) {
        connection_abort(connection);
        return STEP_GONE;
    }
    end_exchange(session, false);
    session->client_gone = connection->transport.readable = true;
    return read_next(connection);
}

/* A TLS client may send close_notify and wait for the answer before its FIN. */
static bool has_stopped_sending(struct connection *connection)
{
    const struct session *session = connection->state;
    if (session->uploading)
        return false;
    if (connection->transport.peer_closed)
        return true;
    bool may_read = connection->transport.tls && unread(session).length == 0;
    enum io io = may_read ? read_more(connection) : IO_BLOCKED;
    return io == IO_CLOSED || io == IO_FAILED;
}

/* The timer runs only while Larder waits for the client, or must find out whether it has left. */
static enum step wait_for_change(struct connection *connection, bool on_client)
{
    struct session *session = connection->state;
    if (transport_is_broken(&connection->transport))
        return on_client_gone(connection);
    bool may_have_left = !on_client && has_stopped_sending(connection);
    if (!session->output.begun)
        session->half_closed = may_have_left;
    else if (may_have_left && !session->half_closed && exchange_is_endless(session->exchange))
        return close_now(connection);

    bool probing = may_have_left && http1_output_can_probe(&session->output);
    if (!on_client && !probing)
        timer_stop(&connection->timer);
    else if (!timer_is_set(&connection->timer) || probing != session->probing)
        timer_set(&connection->timer,
                  probing ? PROBE_DELAY : connection_settings(connection)->client_timeout);
    session->probing = probing;
    return STEP_WAIT;
}

static enum http1_output_step send_response(struct connection *connection)
{
    struct session *session = connection->state;
    struct http1_output *output = &session->output;
    struct exchange *exchange = session->exchange;
    bool ready = exchange_advance(exchange, &output->interim);
    if (session->request->version == 10)
        buffer_clear(&output->interim); /* RFC 9110 section 15.2 */
    if (ready && !output->begun) {
        bool reusable = session->keep_alive && !session->uploading && !connection->worker->draining;
        bool tunnels = connection->is_tunnel && exchange_tunnel(exchange);
        session->keep_alive = http1_output_begin(output, exchange_take_head(exchange),
                                                 session->request->version, reusable || tunnels);
    }
    return http1_output_send(output, exchange, &connection->transport, connection->worker->splicer);
}

static enum step serve(struct connection *connection)
{
    struct session *session = connection->state;
    enum io input = feed_upload(connection);
    enum http1_output_step output =
        input == IO_FAILED || session->client_gone ? OUTPUT_FAILED : send_response(connection);
    if (output == OUTPUT_DONE)
        return connection->is_tunnel && exchange_tunnel(session->exchange)
                   ? begin_tunnel(connection)
                   : finish_response(connection);
    if (output == OUTPUT_CUT)
        return cut_response(connection);
    if (output == OUTPUT_FAILED || (output == OUTPUT_BLOCKED && session->stalled))
        return on_client_gone(connection);
    if (input != IO_DONE && output != OUTPUT_PROGRESS)
        return wait_for_change(connection, input == IO_BLOCKED || output == OUTPUT_BLOCKED);
    session->stalled = false;
    timer_stop(&connection->timer);
    return STEP_AGAIN;
}

static void run(struct connection *connection)
{
    if (!connection->state && !transport_may_have_input(&connection->transport) &&
        connection->admitted)
        return;
    if (!connection->state && !(connection->state = session_acquire(connection->worker))) {
        connection_close(connection);
        return;
    }
    const struct session *session = connection->state;
    for (int i = 0; i < STEPS_PER_TURN; i++) {
        if ((session->serving ? serve(connection) : read_head(connection)) != STEP_AGAIN)
            return;
    }
    task_post(&connection->run);
}

static void expire(struct connection *connection)
{
    struct session *session = connection->state;
    if (!session) {
        connection_finish(connection);
        return;
    }
    if (!session->serving) {
        begin_exchange(connection, CLIENT_TIMEOUT);
    } else if (session->probing) {
        session->client_gone = !http1_output_probe(&session->output, &connection->transport);
    } else if (connection->transport.writable) {
        fail_upload(session, CLIENT_TIMEOUT);
    } else {
        /* The kernel reports a socket writable only once much of its buffer is free. A slow but
         * steady reader may need longer than the timeout for that, so try one more write. */
        session->stalled = connection->transport.writable = true;
    }
    run(connection);
}

static void drain(struct connection *connection)
{
    if (!connection->state)
        await_request(connection);
}

static bool send_error(struct connection *connection, const struct local_response *error)
{
    struct session *session = connection->state;
    if (session->client_gone)
        return false;
    if (!session->serving)
        begin_exchange(connection, error);
    else if (!exchange_has_head(session->exchange))
        fail_upload(session, error);
    else
        return false;
    return send_response(connection) == OUTPUT_DONE;
}

const struct protocol http1_protocol = {run, expire, drain, release, memory_use, send_error};
