#include "origin/client/keepalive.h"

#include <errno.h>
#include <limits.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdlib.h>

#include "base/assert.h"
#include "base/clock.h"
#include "base/macros.h"
#include "origin/pool/endpoint.h"

/* Watching an idle connection costs two system calls, so it starts only after this many ms. */
#define WATCH_DELAY 10

#define PEEK_LENGTH (sizeof "HTTP/1.1 408" - 1)

enum connection_state {
    CONNECTION_UNUSED,   /* the request has yet to be sent */
    CONNECTION_BUSY,     /* it has been sent */
    CONNECTION_REJECTED, /* it was not sent, since the connection had closed or had input */
    CONNECTION_DIED,     /* it was sent, and libcurl then asked for another socket to repeat it */
    CONNECTION_REUSABLE, /* its response has ended, and nothing follows */
};

struct keepalive_connection {
    struct loop *loop;
    CURLSH *cache;
    struct endpoint *endpoint; /* or NULL */
    enum connection_state state;
    curl_socket_t socket; /* known once it has carried a response */
    SSL *tls;
    bool opaque;      /* libcurl uses another TLS library, whose buffer cannot be seen */
    bool stray_bytes; /* bytes came that no request asked for */

    int64_t idle_limit; /* the lowest that any of its requests had */
    int64_t idle_since;
    struct timer watch_delay;
    struct event watch;
    LIST_ENTRY(keepalive_connection) link;
};

static bool is_reused(const struct keepalive_connection *connection)
{
    return connection->socket != CURL_SOCKET_BAD;
}

static void note_stray_bytes(struct keepalive_connection *connection)
{
    connection->stray_bytes = true;
    if (connection->endpoint)
        endpoint_note_stray_bytes(connection->endpoint);
}

/* What has come since the last response. */

enum input {
    INPUT_NONE,
    INPUT_END,
    INPUT_STRAY,
};

/* Some servers send a 408 as they close an idle connection (RFC 9110 section 15.5.9). */
static enum input classify_input(struct span start)
{
    bool ends = start.length == 0 || span_equal(start, SPAN("HTTP/1.1 408")) ||
                span_equal(start, SPAN("HTTP/1.0 408"));
    return ends ? INPUT_END : INPUT_STRAY;
}

/* Only OpenSSL can tell data from a session ticket or an alert, and it consumes those two. It is
 * given the bare socket meanwhile, since libcurl's callbacks work only within libcurl's calls. */
static enum input peek_tls(SSL *tls, curl_socket_t socket)
{
    char start[PEEK_LENGTH];
    BIO *usual = SSL_get_rbio(tls);
    BIO_up_ref(usual);
    SSL_CTX_sess_set_new_cb(SSL_get_SSL_CTX(tls), NULL);
    ERR_clear_error();
    int length = SSL_set_fd(tls, socket) ? SSL_peek(tls, start, sizeof start) : 0;
    bool open = SSL_get_error(tls, length) == SSL_ERROR_WANT_READ;
    ERR_clear_error();
    SSL_set_bio(tls, usual, usual);
    if (!open)
        return classify_input((struct span){start, (size_t)MAX(length, 0)});
    /* Part of a record has come, and only data is long enough to take several packets. */
    return SSL_has_pending(tls) ? INPUT_STRAY : INPUT_NONE;
}

static enum input peek(const struct keepalive_connection *connection)
{
    char start[PEEK_LENGTH];
    ssize_t length = recv(connection->socket, start, sizeof start, MSG_PEEK | MSG_DONTWAIT);
    bool waiting = length >= 0 || errno != EAGAIN;
    if (connection->tls && (waiting || SSL_has_pending(connection->tls)))
        return peek_tls(connection->tls, connection->socket);
    return waiting ? classify_input((struct span){start, (size_t)MAX(length, 0)}) : INPUT_NONE;
}

/* Whether the connection is open, with nothing to read. */
static bool is_quiet(struct keepalive_connection *connection)
{
    enum input input = peek(connection);
    if (input == INPUT_STRAY)
        note_stray_bytes(connection);
    return input == INPUT_NONE && !connection->stray_bytes;
}

static void destroy(struct keepalive_connection *connection)
{
    timer_destroy(&connection->watch_delay);
    curl_share_cleanup(connection->cache);
    endpoint_release(connection->endpoint);
    free(connection);
}

/* Idle connections. */

static struct keepalive_connection *take(struct keepalive_connection *connection)
{
    timer_stop(&connection->watch_delay);
    event_del(&connection->watch);
    LIST_REMOVE(connection, link);
    return connection;
}

static void watch(struct keepalive_connection *connection)
{
    int64_t left = connection->idle_limit - (clock_steady() - connection->idle_since);
    struct timeval timeout = {.tv_sec = left / SECOND, .tv_usec = left % SECOND * 1000};
    if (left <= 0 || event_add(&connection->watch, &timeout) != 0)
        destroy(take(connection));
}

static void start_watching(struct timer *timer)
{
    watch(CONTAINER_OF(timer, struct keepalive_connection, watch_delay));
}

static void on_idle_event(evutil_socket_t socket UNUSED, short what UNUSED, void *connection)
{
    if (is_quiet(connection))
        watch(connection);
    else
        destroy(take(connection));
}

static void keep(struct keepalive_connection *connection, struct idle_connections *idle)
{
    event_assign(&connection->watch, loop_events(connection->loop), connection->socket, EV_READ,
                 on_idle_event, connection);
    timer_set(&connection->watch_delay, WATCH_DELAY);
    connection->idle_since = clock_steady();
    LIST_INSERT_HEAD(idle, connection, link);
}

static struct keepalive_connection *take_recent(struct idle_connections *idle, int64_t limit)
{
    if (LIST_EMPTY(idle))
        return NULL;
    struct keepalive_connection *connection = take(LIST_FIRST(idle));
    if (clock_steady() - connection->idle_since < MIN(limit, connection->idle_limit))
        return connection;
    destroy(connection);
    return NULL;
}

void idle_connections_close(struct idle_connections *idle)
{
    for (struct keepalive_connection *connection = LIST_FIRST(idle), *next; connection;
         connection = next) {
        next = LIST_NEXT(connection, link);
        destroy(take(connection));
    }
}

/* Connections with a request. */

static curl_socket_t open_socket(void *context, curlsocktype purpose UNUSED,
                                 struct curl_sockaddr *address)
{
    struct multi_member *member = context;
    struct keepalive_connection *connection = member->connection;
    if (connection->state != CONNECTION_UNUSED) {
        connection->state = CONNECTION_DIED;
        return CURL_SOCKET_BAD;
    }
    connection->socket = CURL_SOCKET_BAD;
    int fd = socket(address->family, address->socktype | SOCK_CLOEXEC, address->protocol);
    member->lacks_descriptor = fd < 0 && (errno == EMFILE || errno == ENFILE);
    return fd;
}

static void find_tls(struct keepalive_connection *connection, CURL *handle)
{
    const struct curl_tlssessioninfo *session = NULL;
    curl_easy_getinfo(handle, CURLINFO_TLS_SSL_PTR, &session);
    void *internals = session ? session->internals : NULL;
    connection->opaque = internals && session->backend != CURLSSLBACKEND_OPENSSL;
    connection->tls = connection->opaque ? NULL : internals;
}

/* The last check of a reused connection: libcurl sends the request as soon as this returns. */
static int before_request(void *context, char *remote UNUSED, char *local UNUSED,
                          int remote_port UNUSED, int local_port UNUSED)
{
    struct multi_member *member = context;
    struct keepalive_connection *connection = member->connection;
    if (!is_reused(connection)) {
        find_tls(connection, member->handle);
    } else if (!is_quiet(connection)) {
        connection->state = CONNECTION_REJECTED;
        return CURL_PREREQFUNC_ABORT;
    }
    connection->state = CONNECTION_BUSY;
    member->sent = true;
    curl_easy_setopt(member->handle, CURLOPT_VERBOSE, 1L);
    if (member->sending)
        member->sending(member);
    return CURL_PREREQFUNC_OK;
}

/* libcurl drops what it has read beyond a response's end, and says so only in its trace. Input
 * with no status line on a reused connection is taken for the late end of the last response. */
static int on_trace(CURL *handle UNUSED, curl_infotype type, char *data, size_t size,
                    void *connection)
{
    struct span text = {data, size};
    if (type != CURLINFO_TEXT)
        return 0;
    if (span_skip(&text, SPAN("Excess found")) ||
        span_skip(&text, SPAN("Leftovers after chunking")) ||
        (is_reused(connection) && span_skip(&text, SPAN("Received HTTP/0.9"))))
        note_stray_bytes(connection);
    return 0;
}

/* open_socket refuses libcurl's own resend, but libcurl may first ask to rewind the body for it. */
static int on_seek(void *context UNUSED, curl_off_t offset UNUSED, int origin UNUSED)
{
    return CURL_SEEKFUNC_OK;
}

static struct keepalive_connection *create(struct loop *loop, struct endpoint *endpoint)
{
    struct keepalive_connection *connection = malloc(sizeof *connection);
    if (!connection)
        return NULL;
    *connection =
        (struct keepalive_connection){.loop = loop,
                                      .cache = curl_share_init(),
                                      .endpoint = endpoint ? endpoint_retain(endpoint) : NULL,
                                      .socket = CURL_SOCKET_BAD,
                                      .idle_limit = INT64_MAX};
    timer_init(&connection->watch_delay, loop, start_watching);
    if (connection->cache &&
        curl_share_setopt(connection->cache, CURLSHOPT_SHARE, CURL_LOCK_DATA_CONNECT) == CURLSHE_OK)
        return connection;
    destroy(connection);
    return NULL;
}

bool keepalive_attach(struct multi_member *member, struct idle_connections *idle, struct loop *loop)
{
    ASSERT(!member->connection);
    struct keepalive_connection *connection = take_recent(idle, member->idle_limit);
    if (!connection && !(connection = create(loop, member->endpoint)))
        return false;
    connection->state = CONNECTION_UNUSED;
    member->connection = connection;
    CURL *handle = member->handle;
    curl_easy_setopt(handle, CURLOPT_SHARE, connection->cache);
    curl_easy_setopt(handle, CURLOPT_MAXAGE_CONN, (long)INT_MAX);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETFUNCTION, open_socket);
    curl_easy_setopt(handle, CURLOPT_OPENSOCKETDATA, member);
    curl_easy_setopt(handle, CURLOPT_PREREQFUNCTION, before_request);
    curl_easy_setopt(handle, CURLOPT_PREREQDATA, member);
    curl_easy_setopt(handle, CURLOPT_DEBUGFUNCTION, on_trace);
    curl_easy_setopt(handle, CURLOPT_DEBUGDATA, connection);
    curl_easy_setopt(handle, CURLOPT_SEEKFUNCTION, on_seek);
    return true;
}

CURLcode keepalive_finish_request(struct multi_member *member, CURLcode result)
{
    struct keepalive_connection *connection = member->connection;
    curl_easy_setopt(member->handle, CURLOPT_VERBOSE, 0L);
    if (result != CURLE_OK)
        return connection->state == CONNECTION_DIED ? CURLE_GOT_NOTHING : result;
    bool reused = is_reused(connection);
    connection->socket = CURL_SOCKET_BAD;
    if (member->idle_limit > 0 && !connection->opaque)
        curl_easy_getinfo(member->handle, CURLINFO_ACTIVESOCKET, &connection->socket);
    if (connection->socket != CURL_SOCKET_BAD && is_quiet(connection))
        connection->state = CONNECTION_REUSABLE;
    member->suspect = reused && connection->stray_bytes;
    return result;
}

bool keepalive_wants_retry(struct multi_member *member, CURLcode result)
{
    const struct keepalive_connection *connection = member->connection;
    if (connection->state == CONNECTION_REJECTED)
        return true;
    bool broke =
        result == CURLE_GOT_NOTHING || result == CURLE_SEND_ERROR || result == CURLE_RECV_ERROR;
    return broke && is_reused(connection) && member->rewind && member->rewind(member);
}

void keepalive_detach(struct multi_member *member, struct idle_connections *idle)
{
    struct keepalive_connection *connection = member->connection;
    if (!connection)
        return;
    member->connection = NULL;
    curl_easy_setopt(member->handle, CURLOPT_VERBOSE, 0L);
    curl_easy_setopt(member->handle, CURLOPT_SHARE, NULL);
    connection->idle_limit = MIN(connection->idle_limit, member->idle_limit);
    if (connection->state == CONNECTION_REUSABLE)
        keep(connection, idle);
    else
        destroy(connection);
}
