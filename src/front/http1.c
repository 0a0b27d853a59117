#include "front/http1.h"

#include <stdlib.h>

#include "front/http1_output.h"
#include "http/decoder.h"

#define SPARE_LIMIT 128
#define SMALLEST_READ (4 * KIB)

/* So that one busy connection cannot starve the worker's others. */
#define STEPS_PER_TURN 16

#define CLIENT_TIMEOUT FAULT(408, "client-timeout", "The request took too long to arrive.")

/* What a connection needs only while it has a request in hand. */
struct session {
    SLIST_ENTRY(session) link;
    struct buffer input;
    size_t input_taken;
    struct head_scanner scanner;
    bool timing_head;

    /* From a complete head until the response is out. */
    bool serving;
    bool keep_alive;
    bool uploading;
    bool stalled;       /* the timer ran out, and one more write decides */
    struct buffer head; /* a copy, which the request points into while `input` moves on */
    struct decoder decoder;
    struct output output;
    struct exchange exchange;

    char head_storage[2 * KIB];
    char input_storage[16 * KIB];
};

enum step {
    STEP_AGAIN,
    STEP_WAIT,
    STEP_GONE, /* the connection has ended */
};

static struct session *session_acquire(struct worker *worker)
{
    struct session *session = SLIST_FIRST(&worker->spare_sessions);
    if (session) {
        SLIST_REMOVE_HEAD(&worker->spare_sessions, link);
        worker->spare_count--;
    } else if (!(session = malloc(sizeof *session))) {
        return NULL;
    }
    session->input = BUFFER_IN(session->input_storage);
    session->input_taken = 0;
    session->scanner = (struct head_scanner){0};
    session->timing_head = session->serving = false;
    return session;
}

static void end_exchange(struct session *session, bool complete)
{
    exchange_end(&session->exchange, complete);
    buffer_free(&session->head);
    buffer_free(&session->output.interim);
    session->serving = false;
}

void http1_abandon(struct connection *connection)
{
    struct worker *worker = connection->worker;
    struct session *session = connection->session;
    if (!session)
        return;
    if (session->serving)
        end_exchange(session, false);
    buffer_free(&session->input);
    connection->session = NULL;
    if (worker->spare_count == SPARE_LIMIT) {
        free(session);
        return;
    }
    SLIST_INSERT_HEAD(&worker->spare_sessions, session, link);
    worker->spare_count++;
}

void http1_free_spares(struct worker *worker)
{
    for (struct session *spare; (spare = SLIST_FIRST(&worker->spare_sessions)); free(spare))
        SLIST_REMOVE_HEAD(&worker->spare_sessions, link);
}

static struct span unread(const struct session *session)
{
    return span_after(buffer_span(&session->input), session->input_taken);
}

static enum io read_more(struct connection *connection)
{
    struct session *session = connection->session;
    if (!connection->readable)
        return IO_BLOCKED;
    struct span rest = unread(session);
    memmove(session->input.data, rest.data, rest.length);
    session->input.length = rest.length;
    session->input_taken = 0;
    if (!buffer_reserve(&session->input, SMALLEST_READ))
        return IO_FAILED;
    return connection_read(connection, &session->input);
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

static const struct fault *parse_head(struct session *session)
{
    const struct head_scanner *scanner = &session->scanner;
    buffer_append(&session->head,
                  span_after(span_first(unread(session), scanner->end), scanner->start));
    session->input_taken += scanner->end;
    if (session->head.failed)
        return OUT_OF_MEMORY;
    return request_parse(&session->exchange.errand.request, session->head.data,
                         session->head.length);
}

/* Serves the scanned head, or else answers `fault` and closes. */
static enum step begin_exchange(struct connection *connection, const struct fault *fault)
{
    struct session *session = connection->session;
    struct exchange *exchange = &session->exchange;
    struct request *request = &exchange->errand.request;
    exchange_init(exchange, &connection->worker->proxy, &connection->run);
    session->head = BUFFER_IN(session->head_storage);
    session->output = (struct output){0};
    session->serving = true;
    session->stalled = false;
    timer_stop(&connection->timer);
    if (!fault)
        fault = parse_head(session);
    request->client = (struct span){connection->client, connection->client_length};
    session->keep_alive = !fault && wants_keep_alive(request);
    session->uploading = !fault && request->body_length != 0;
    if (fault) {
        exchange_fail(exchange, fault);
        return STEP_AGAIN;
    }
    session->decoder = decoder_start(request->body_length == LENGTH_UNKNOWN, request->body_length);
    exchange_start(exchange);
    /* The origin is not asked, since it might never answer. */
    if (exchange->upload && request->version > 10 && fields_have(&request->fields, FIELD_EXPECT))
        buffer_append(&session->output.interim, SPAN("HTTP/1.1 100 Continue\r\n\r\n"));
    return STEP_AGAIN;
}

static enum step read_head(struct connection *connection)
{
    struct session *session = connection->session;
    const struct fault *fault = request_scan(&session->scanner, unread(session));
    if (!connection->admitted)
        fault = FAULT(503, "too-many-connections", "The server is at max_connections.");
    if (fault || session->scanner.end > 0)
        return begin_exchange(connection, fault);

    enum io io = read_more(connection);
    bool begun = unread(session).length > session->scanner.start;
    if (io == IO_DONE)
        return STEP_AGAIN;
    if (io == IO_CLOSED && begun)
        return begin_exchange(connection, BAD_REQUEST("The request ends inside its header."));
    if (io != IO_BLOCKED)
        return close_now(connection);
    if (!begun) {
        http1_abandon(connection);
    } else if (!session->timing_head) {
        session->timing_head = true;
        timer_set(&connection->timer, connection_settings(connection)->header_timeout);
    }
    return STEP_WAIT;
}

/* Serving. */

static void fail_upload(struct session *session, const struct fault *fault)
{
    session->uploading = session->keep_alive = false;
    exchange_fail(&session->exchange, fault);
}

/* Hands over one buffer's worth. IO_CLOSED stands for having nothing to do. */
static enum io feed_upload(struct connection *connection)
{
    struct session *session = connection->session;
    if (!session->uploading || exchange_upload_is_backed_up(&session->exchange))
        return IO_CLOSED;
    enum io io = unread(session).length > 0 ? IO_DONE : read_more(connection);
    if (io == IO_BLOCKED || io == IO_FAILED)
        return io;

    struct span input = unread(session);
    while (input.length > 0 && decoder_wants_input(&session->decoder))
        exchange_upload(&session->exchange, decoder_next(&session->decoder, &input));
    session->input_taken = session->input.length - input.length;
    if (session->decoder.state == DECODER_DONE) {
        session->uploading = false;
        exchange_end_upload(&session->exchange, BODY_WHOLE);
    } else if (session->decoder.state == DECODER_MALFORMED) {
        fail_upload(session, BAD_REQUEST("A chunk of the request's body is malformed."));
    } else if (io == IO_CLOSED) {
        fail_upload(session, BAD_REQUEST("The request ends inside its body."));
    }
    return IO_DONE;
}

static enum step finish_response(struct connection *connection)
{
    struct session *session = connection->session;
    bool quiet = session->exchange.status.result != RESULT_ERROR && !session->uploading &&
                 unread(session).length == 0 &&
                 !wants_keep_alive(&session->exchange.errand.request);
    end_exchange(session, true);
    if (session->keep_alive) {
        session->scanner = (struct head_scanner){0};
        session->timing_head = false;
        connection_idle(connection);
        return STEP_AGAIN;
    }
    /* A client that asked for the close has nothing more on its way. */
    if (quiet && !connection->readable)
        return close_now(connection);
    connection_linger(connection);
    return STEP_GONE;
}

static enum step cut_response(struct connection *connection)
{
    const struct session *session = connection->session;
    if (session->output.chunked || session->exchange.reply.length != LENGTH_UNKNOWN)
        connection_linger(connection);
    else
        connection_abort(connection);
    return STEP_GONE;
}

/* The timer runs only while it is the client that keeps Larder waiting. */
static enum step wait_for_change(struct connection *connection, bool on_client)
{
    if (connection_is_broken(connection))
        return close_now(connection);
    if (!on_client)
        timer_stop(&connection->timer);
    else if (!timer_is_set(&connection->timer))
        timer_set(&connection->timer, connection_settings(connection)->client_timeout);
    return STEP_WAIT;
}

static enum output_step send_response(struct connection *connection)
{
    struct session *session = connection->session;
    struct output *output = &session->output;
    struct exchange *exchange = &session->exchange;
    bool ready = exchange_advance(exchange, &output->interim);
    if (exchange->errand.request.version == 10)
        buffer_clear(&output->interim); /* RFC 9110 section 15.2 */
    if (ready && !output->begun)
        session->keep_alive = output_begin(output, exchange,
                                           session->keep_alive && !session->uploading &&
                                               !connection->worker->draining);
    return output_send(output, exchange, connection);
}

static enum step serve(struct connection *connection)
{
    struct session *session = connection->session;
    enum io input = feed_upload(connection);
    enum output_step output = input == IO_FAILED ? OUTPUT_FAILED : send_response(connection);
    if (output == OUTPUT_DONE)
        return finish_response(connection);
    if (output == OUTPUT_CUT)
        return cut_response(connection);
    if (output == OUTPUT_FAILED || (output == OUTPUT_BLOCKED && session->stalled)) {
        connection_abort(connection);
        return STEP_GONE;
    }
    if (input != IO_DONE && output != OUTPUT_PROGRESS)
        return wait_for_change(connection, input == IO_BLOCKED || output == OUTPUT_BLOCKED);
    session->stalled = false;
    timer_stop(&connection->timer);
    return STEP_AGAIN;
}

void http1_run(struct connection *connection)
{
    if (!connection->session && !connection->readable && connection->admitted)
        return;
    if (!connection->session && !(connection->session = session_acquire(connection->worker))) {
        connection_close(connection);
        return;
    }
    for (int i = 0; i < STEPS_PER_TURN; i++) {
        enum step step = connection->session->serving ? serve(connection) : read_head(connection);
        if (step != STEP_AGAIN)
            return;
    }
    task_post(&connection->run);
}

void http1_expire(struct connection *connection)
{
    struct session *session = connection->session;
    if (!session->serving) {
        begin_exchange(connection, CLIENT_TIMEOUT);
    } else if (connection->writable) {
        fail_upload(session, CLIENT_TIMEOUT);
    } else {
        /* The kernel reports room only once much of its buffer is free, which a slow but steady
         * reader may take longer than the timeout to bring about. */
        session->stalled = connection->writable = true;
    }
    http1_run(connection);
}
