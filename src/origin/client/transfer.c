#include "origin/client/transfer.h"

#include <stdlib.h>

#include "base/assert.h"
#include "base/duration.h"
#include "http/decoder.h"
#include "http/upgrade.h"
#include "origin/client/curl_options.h"
#include "origin/client/private.h"

#define RAW_CONNECTION_READS_PER_TURN 16

const struct local_response origin_unreachable =
    LOCAL_RESPONSE_INIT(502, "origin-unreachable", "The origin server could not be reached.");
const struct local_response origin_timeout =
    LOCAL_RESPONSE_INIT(504, "origin-timeout", "The origin server did not answer in time.");
const struct local_response origin_tls = LOCAL_RESPONSE_INIT(
    502, "origin-tls", "No verified TLS connection could be made to the origin server.");
const struct local_response origin_malformed =
    LOCAL_RESPONSE_INIT(502, "origin-malformed", "The origin server sent a malformed response.");
static const struct local_response origin_needs_length =
    LOCAL_RESPONSE_INIT(411, "length-required", "The origin server needs a Content-Length.");

const struct local_response out_of_descriptors =
    LOCAL_RESPONSE_INIT(503, "out-of-descriptors", "The server has no file descriptor left.");

/* libcurl has the same limit, but does not read a raw connection. */
#define ALL_HEADS_LIMIT (300 * KIB)

enum transfer_state {
    TRANSFER_HEAD,
    TRANSFER_BODY,
    TRANSFER_DECIDED, /* the result's `error` and `cause` are final, and the listener is about to
                         hear */
};

struct transfer {
    struct multi_member member;
    struct option_lists lists;
    const struct transfer_listener *listener;
    void *context;
    enum method method;
    bool uploads;
    bool upgrades;
    int64_t read_timeout;

    enum transfer_state state;
    struct buffer head;
    struct decoder decoder;
    size_t head_bytes;   /* of all heads, interim ones included */
    bool rejected;       /* the listener has rejected the response */
    bool receive_paused; /* the member is paused, and libcurl has been told */
    bool upload_paused;
    struct timer read_timer; /* libcurl's own timeouts run on through pauses */

    /* A request on a raw connection is sent and read here, once libcurl has connected. */
    struct buffer request;
    struct span unsent;
    struct raw_connection *raw_connection;
    struct task raw_io;

    struct task report;
    struct transfer_result result;
    char curl_error[CURL_ERROR_SIZE];
};

/* Fixes the transfer's result. The listener hears it when libcurl finishes, or else on the loop's
 * next turn, since libcurl may never finish an upload that the origin has already answered. */
static void decide(struct transfer *transfer, const struct local_response *error, const char *cause)
{
    if (transfer->state == TRANSFER_DECIDED)
        return;
    transfer->state = TRANSFER_DECIDED;
    transfer->result.error = error;
    transfer->result.cause = cause;
    task_post(&transfer->report);
}

static void report(struct task *task)
{
    struct transfer *transfer = CONTAINER_OF(task, struct transfer, report);
    ASSERT(transfer->state == TRANSFER_DECIDED);
    transfer->result.connected = transfer->member.sent;
    transfer->result.suspect = transfer->member.suspect;
    transfer->listener->end(transfer->context, transfer->result);
}

/* The read timeout does not run while Larder itself has paused the transfer. */
static void note_progress(struct transfer *transfer)
{
    if (transfer->member.paused || transfer->upload_paused)
        timer_stop(&transfer->read_timer);
    else
        timer_set(&transfer->read_timer, transfer->read_timeout);
}

static void on_read_timeout(struct timer *timer)
{
    decide(CONTAINER_OF(timer, struct transfer, read_timer), &origin_timeout,
           "It was silent for read_timeout.");
}

static void on_sending(struct multi_member *member)
{
    note_progress(CONTAINER_OF(member, struct transfer, member));
}

static bool on_rewind(struct multi_member *member)
{
    struct transfer *transfer = CONTAINER_OF(member, struct transfer, member);
    if (transfer->state != TRANSFER_HEAD || transfer->head_bytes > 0 ||
        !transfer->listener->rewind(transfer->context))
        return false;
    transfer->upload_paused = false;
    timer_stop(&transfer->read_timer);
    return true;
}

static size_t on_upload(char *out, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    size *= count;
    enum upload_state state = transfer->listener->upload(transfer->context, out, &size);
    if (state == UPLOAD_CUT) {
        decide(transfer, BAD_REQUEST("The request's body was cut short."), "The client gave up.");
        return CURL_READFUNC_ABORT;
    }
    transfer->upload_paused = size == 0 && state == UPLOAD_OPEN;
    note_progress(transfer);
    return transfer->upload_paused ? CURL_READFUNC_PAUSE : size;
}

static void check_decoder(struct transfer *transfer)
{
    if (transfer->decoder.state == DECODER_DONE)
        decide(transfer, NULL, NULL);
    else if (transfer->decoder.state == DECODER_MALFORMED)
        decide(transfer, &origin_malformed, "A chunk is malformed.");
}

/* Leaves a margin, so that the next request arrives before the server's Keep-Alive timeout. */
static void limit_idle_time(struct multi_member *member, const struct response *response)
{
    int64_t announced = response_keep_alive(response);
    member->idle_limit = MIN(member->idle_limit, announced - MIN(announced / 2, SECOND));
}

static void take_head(struct transfer *transfer)
{
    struct response response;
    const char *problem = response_parse(&response, &transfer->head);
    if (!problem && response.status == 101 &&
        !(transfer->upgrades && upgrade_is_allowed(&response.fields)))
        problem = "It switched protocols unasked.";
    if (problem) {
        decide(transfer, &origin_malformed, problem);
        return;
    }
    limit_idle_time(&transfer->member, &response);
    const struct local_response *error = transfer->listener->head(transfer->context, &response);
    buffer_clear(&transfer->head);
    transfer->rejected = error != NULL;
    if (error)
        decide(transfer, error, "Its response was declined.");
    if (error || status_is_interim(response.status))
        return;
    bool has_body = transfer->method != METHOD_HEAD && status_has_body(response.status);
    transfer->decoder = decoder_start(has_body && response.chunked, has_body ? response.length : 0);
    transfer->decoder.any_trailers = true;
    transfer->state = TRANSFER_BODY;
    check_decoder(transfer);
}

/* Stopping libcurl closes the connection. So that a short rejected response leaves it
 * reusable, libcurl reads on for the rest of this turn, unless it would send more of an upload. */
static bool stops_curl_at_once(const struct transfer *transfer)
{
    return transfer->result.error && (!transfer->rejected || transfer->uploads);
}

static size_t on_header_line(char *data, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    struct span line = {data, size * count};
    if (transfer->state == TRANSFER_HEAD) {
        transfer->head_bytes += line.length;
        note_progress(transfer);
        bool complete = response_gather_line(&transfer->head, line);
        if (transfer->head.failed)
            decide(transfer, OUT_OF_MEMORY, "Memory ran out.");
        else if (transfer->head.length > RESPONSE_HEAD_LIMIT)
            decide(transfer, &origin_malformed, "Its header is over 96 KB.");
        else if (transfer->head_bytes > ALL_HEADS_LIMIT)
            decide(transfer, &origin_malformed, "Its header and the interim ones are over 300 KB.");
        else if (complete)
            take_head(transfer);
    }
    return stops_curl_at_once(transfer) ? 0 : line.length;
}

static size_t on_data(char *data, size_t size, size_t count, void *context)
{
    struct transfer *transfer = context;
    struct span input = {data, size * count};
    if (transfer->state == TRANSFER_HEAD)
        decide(transfer, &origin_malformed, "Its header does not end in an empty line.");
    /* multi_pause_reading stops the reads that the socket prompts, which libcurl 8.5.0 makes even
     * while paused. libcurl's own pause stops the others, such as those from its timers. */
    if (transfer->state == TRANSFER_BODY && transfer->member.paused) {
        transfer->receive_paused = true;
        return CURL_WRITEFUNC_PAUSE;
    }
    while (transfer->state == TRANSFER_BODY && input.length > 0) {
        struct span bytes = decoder_next(&transfer->decoder, &input);
        if (bytes.length > 0 && !transfer->listener->data(transfer->context, bytes))
            multi_pause_reading(&transfer->member, true);
        check_decoder(transfer);
    }
    note_progress(transfer);
    return stops_curl_at_once(transfer) ? 0 : size * count;
}

static const struct local_response *classify(const struct transfer *transfer, CURLcode result)
{
    switch (result) {
    case CURLE_OPERATION_TIMEDOUT:
        return &origin_timeout;
    case CURLE_UPLOAD_FAILED:
        return &origin_needs_length;
    case CURLE_SSL_CONNECT_ERROR:
    case CURLE_PEER_FAILED_VERIFICATION:
    case CURLE_SSL_CACERT_BADFILE:
        return &origin_tls;
    case CURLE_UNSUPPORTED_PROTOCOL: /* libcurl's code for a response with no status line */
    case CURLE_WEIRD_SERVER_REPLY:
    case CURLE_OK:
        return &origin_malformed;
    default:
        return transfer->head_bytes ? &origin_malformed : &origin_unreachable;
    }
}

/* libcurl calls a cut header a success, so only the decoder can say that a response was whole. */
static void decide_from_curl(struct transfer *transfer, CURLcode result)
{
    if (transfer->member.lacks_descriptor)
        decide(transfer, &out_of_descriptors, "No file descriptor is left.");
    else if (result == CURLE_GOT_NOTHING)
        decide(transfer, classify(transfer, result), "It hung up without an answer.");
    else if (result == CURLE_OK && transfer->state == TRANSFER_BODY &&
             transfer->decoder.state == DECODER_UNTIL_CLOSE)
        decide(transfer, NULL, NULL);
    else if (result == CURLE_OK)
        decide(transfer, classify(transfer, result), "The response was cut short.");
    else
        decide(transfer, classify(transfer, result),
               transfer->curl_error[0] ? transfer->curl_error : curl_easy_strerror(result));
}

static enum io read_raw_connection(struct transfer *transfer)
{
    char storage[16 * KIB];
    struct buffer input = BUFFER_IN(storage);
    struct span line;
    bool in_head = transfer->state == TRANSFER_HEAD;
    enum io io =
        in_head ? raw_connection_read_line(transfer->raw_connection, RESPONSE_HEAD_LIMIT, &line)
                : raw_connection_read(transfer->raw_connection, &input);
    if (io == IO_DONE && in_head)
        on_header_line((char *)line.data, 1, line.length, transfer);
    else if (io == IO_DONE)
        on_data(input.data, 1, input.length, transfer);
    return io;
}

/* Sends the request and reads the response without libcurl. The end is reported in the same turn as
 * the last bytes, so that a response is stored before any client can have all of it. */
static void run_raw_connection(struct task *task)
{
    struct transfer *transfer = CONTAINER_OF(task, struct transfer, raw_io);
    /* A write that fails shows in the read, after any answer that the origin left. */
    while (transfer->state != TRANSFER_DECIDED && transfer->unsent.length > 0 &&
           raw_connection_write(transfer->raw_connection, &transfer->unsent) == IO_DONE)
        continue;
    enum io io = IO_DONE;
    for (int i = 0; io == IO_DONE && i < RAW_CONNECTION_READS_PER_TURN; i++) {
        bool wants_more = transfer->state != TRANSFER_DECIDED && !transfer->member.paused;
        io = wants_more ? read_raw_connection(transfer) : IO_BLOCKED;
    }
    if (io != IO_DONE && io != IO_BLOCKED)
        decide_from_curl(transfer, io == IO_FAILED        ? CURLE_RECV_ERROR
                                   : transfer->head_bytes ? CURLE_OK
                                                          : CURLE_GOT_NOTHING);
    if (transfer->state == TRANSFER_DECIDED)
        report(&transfer->report);
    else if (io == IO_DONE)
        task_post(task);
}

/* libcurl refuses a line that has a NUL or no colon, and a version above 1.1. It never shows the
 * line, so only its error text tells these from a bad length or status, which Larder would refuse
 * too. */
static bool curl_refused_line(const struct transfer *transfer, CURLcode result)
{
    if (transfer->state != TRANSFER_HEAD)
        return false;
    if (transfer->head_bytes == 0)
        return strstr(transfer->curl_error, "Nul byte") ||
               strstr(transfer->curl_error, "Unsupported HTTP version (1.");
    return (result == CURLE_WEIRD_SERVER_REPLY || result == CURLE_BAD_FUNCTION_ARGUMENT) &&
           !strstr(transfer->curl_error, "Content-Length");
}

static void on_done(struct multi_member *member, CURLcode result)
{
    struct transfer *transfer = CONTAINER_OF(member, struct transfer, member);
    if (result == CURLE_OK && transfer->unsent.length > 0) {
        transfer->raw_connection =
            raw_connection_adopt(transfer->raw_io.loop, member, &transfer->raw_io);
        result = transfer->raw_connection ? CURLE_OK : CURLE_COULDNT_CONNECT;
    }
    if (transfer->raw_connection) {
        note_progress(transfer);
        run_raw_connection(&transfer->raw_io);
    } else {
        transfer->result.curl_refused_header = curl_refused_line(transfer, result);
        decide_from_curl(transfer, result);
        report(&transfer->report);
    }
}

/* What libcurl sends as the Host of a request that has none. */
static struct span default_host(const struct endpoint *endpoint)
{
    struct span url = span_of(endpoint->url);
    struct span authority;
    bool secure;
    return uri_take_origin(&url, &secure, &authority) ? authority : SPAN("localhost");
}

static bool write_request(struct transfer *transfer, const struct transfer_params *params)
{
    struct buffer *request = &transfer->request;
    buffer_printf(request, "%.*s %.*s HTTP/1.1\r\n", SPAN_ARGS(params->line.method_name),
                  SPAN_ARGS(params->line.target));
    if (!fields_have(&(struct fields){.text = params->fields}, FIELD_HOST))
        field_append(request, SPAN("Host"), default_host(params->endpoint));
    buffer_append(request, params->fields);
    if (params->line.declares_body)
        buffer_append(request, SPAN("Content-Length: 0\r\n"));
    if (!params->line.upgrades)
        buffer_append(request, SPAN("Connection: close\r\n"));
    buffer_append(request, SPAN("\r\n"));
    transfer->unsent = buffer_span(request);
    return !request->failed;
}

static void set_callbacks(struct transfer *transfer)
{
    CURL *handle = transfer->member.handle;
    curl_easy_setopt(handle, CURLOPT_ERRORBUFFER, transfer->curl_error);
    curl_easy_setopt(handle, CURLOPT_READFUNCTION, on_upload);
    curl_easy_setopt(handle, CURLOPT_READDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_HEADERFUNCTION, on_header_line);
    curl_easy_setopt(handle, CURLOPT_HEADERDATA, transfer);
    curl_easy_setopt(handle, CURLOPT_WRITEFUNCTION, on_data);
    curl_easy_setopt(handle, CURLOPT_WRITEDATA, transfer);
}

struct transfer *transfer_start(struct origin_client *client, const struct transfer_params *params,
                                const struct transfer_listener *listener, void *context)
{
    struct transfer *transfer = malloc(sizeof *transfer);
    if (!transfer)
        return NULL;
    bool uses_raw_connection = transfer_uses_raw_connection(params);
    bool reuses = !uses_raw_connection && endpoint_allows_reuse(params->endpoint);
    *transfer = (struct transfer){
        .member = {.handle = curl_easy_init(),
                   .endpoint = params->endpoint,
                   .idle_limit = reuses ? params->connect->idle_timeout : 0,
                   .done = on_done,
                   .sending = on_sending,
                   .rewind = on_rewind},
        .listener = listener,
        .context = context,
        .method = params->line.method,
        .uploads = params->line.body_length != 0,
        .upgrades = params->line.upgrades,
        .read_timeout = params->connect->read_timeout,
    };
    timer_init(&transfer->read_timer, origin_client_loop(client), on_read_timeout);
    task_init(&transfer->report, origin_client_loop(client), report);
    task_init(&transfer->raw_io, origin_client_loop(client), run_raw_connection);
    if (transfer->member.handle && (!uses_raw_connection || write_request(transfer, params)) &&
        set_curl_options(transfer->member.handle, params, transfer->member.idle_limit == 0,
                         &transfer->lists)) {
        set_callbacks(transfer);
        /* A multi handle caches the CA file and the connections that it verified, so a changed
         * file needs a new one. */
        uint64_t id = params->endpoint->id ^ params->connect->ca_version;
        /* Raw connections are never reused and may last long, so they get their own handles. */
        if (multi_join(client, uses_raw_connection ? ~id : id, &transfer->member))
            return transfer;
    }
    transfer_destroy(transfer);
    return NULL;
}

void transfer_unpause(struct transfer *transfer, bool receive)
{
    bool paused = transfer->upload_paused || (receive && transfer->member.paused);
    if (!paused || transfer->state == TRANSFER_DECIDED)
        return;
    bool curl_knows = transfer->upload_paused || transfer->receive_paused;
    transfer->upload_paused = false;
    if (receive) {
        transfer->receive_paused = false;
        multi_pause_reading(&transfer->member, false);
    }
    note_progress(transfer);
    if (transfer->raw_connection)
        task_post(&transfer->raw_io);
    int mask = transfer->receive_paused ? CURLPAUSE_RECV : CURLPAUSE_CONT;
    if (curl_knows && curl_easy_pause(transfer->member.handle, mask) != CURLE_OK)
        decide(transfer, &origin_malformed, "The transfer could not be resumed.");
}

void transfer_abort(struct transfer *transfer, const char *cause)
{
    decide(transfer, &origin_timeout, cause);
}

struct raw_connection *transfer_take_raw_connection(struct transfer *transfer)
{
    struct raw_connection *connection = transfer->raw_connection;
    transfer->raw_connection = NULL;
    raw_connection_watch(connection, NULL);
    return connection;
}

void transfer_destroy(struct transfer *transfer)
{
    if (!transfer)
        return;
    transfer->state = TRANSFER_DECIDED; /* libcurl may flush paused data on its way out */
    multi_leave(&transfer->member);
    curl_easy_cleanup(transfer->member.handle);
    option_lists_free(&transfer->lists);
    raw_connection_close(transfer->raw_connection);
    task_cancel(&transfer->raw_io);
    buffer_free(&transfer->request);
    timer_destroy(&transfer->read_timer);
    task_cancel(&transfer->report);
    buffer_free(&transfer->head);
    free(transfer);
}
