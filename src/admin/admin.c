#include "admin/admin.h"

#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/forwarding.h"
#include "admin/private.h"
#include "admin/tokens.h"
#include "base/assert.h"
#include "base/certificate.h"
#include "base/clock.h"
#include "base/log.h"

/* The limits for one request. connection_limits.h bounds all requests together. */
#define HEAD_LIMIT (128 * KIB)
#define BODY_LIMIT (8 * MIB)
#define IDLE_SECONDS 60

#define ACCEPT_PAUSE (SECOND / 4)
#define IDLE_TIME (SECOND / 5)

/* The token and the discovery file. */

static bool renew_token(struct admin *admin, struct buffer *errors)
{
    if (admin_config(admin)->admin.token)
        return true;
    struct buffer token = {0};
    bool loaded = token_load_generated(admin_config(admin)->cache.dir, &token, errors);
    buffer_free(loaded ? &admin->generated_token : &token);
    if (loaded)
        admin->generated_token = token;
    return loaded;
}

/* Where a client on this machine can reach the first listener. */
static struct address local_address(const struct admin *admin)
{
    struct address address = admin->node.admin_listeners[0].address;
    if (address.any.sa_family == AF_INET && address.ipv4.sin_addr.s_addr == htonl(INADDR_ANY))
        address.ipv4.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    if (address.any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&address.ipv6.sin6_addr))
        address.ipv6.sin6_addr = in6addr_loopback;
    return address;
}

static void publish_discovery_file(struct admin *admin)
{
    struct address address = local_address(admin);
    struct buffer text = {0};
    buffer_append(&text, admin->node.admin_listeners[0].tls ? SPAN("https://") : SPAN(""));
    address_format(&address, &text);
    const char *folder = admin_config(admin)->cache.dir;
    if (!buffer_string(&text) ||
        !discovery_file_publish(&admin->discovery, folder, text.data, admin_token(admin)))
        log_line("cannot write %s/" DISCOVERY_FILE ", so larderctl needs --admin and --token: %s",
                 folder, strerror(errno));
    buffer_free(&text);
}

void admin_note_reload(struct admin *admin)
{
    struct buffer errors = {0};
    if (renew_token(admin, &errors))
        publish_discovery_file(admin);
    log_lines(&errors);
}

/* Listening. */

/* A global, because evhttp uses the argument of on_accept_failure for itself. */
static struct admin *listening_admin;

static void set_accepting(struct evhttp_bound_socket *bound, void *accepting)
{
    struct evconnlistener *listener = evhttp_bound_socket_get_listener(bound);
    if (*(const bool *)accepting)
        evconnlistener_enable(listener);
    else
        evconnlistener_disable(listener);
}

static void accept_connections(struct admin *admin, bool accepting)
{
    evhttp_foreach_bound_socket(admin->http, set_accepting, &accepting);
    if (admin->https)
        evhttp_foreach_bound_socket(admin->https, set_accepting, &accepting);
}

static void resume_accepting(struct timer *timer)
{
    struct admin *admin = CONTAINER_OF(timer, struct admin, accept_pause);
    accept_connections(admin, !admin->upgrading);
}

static void on_accept_failure(struct evconnlistener *listener, void *context UNUSED)
{
    int error = errno;
    bool lacks_descriptors = error == EMFILE || error == ENFILE;
    if (!listener_has_client(evconnlistener_get_fd(listener)))
        return;
    if (lacks_descriptors)
        overload_report(&listening_admin->node.proxy->overloads, OVERLOAD_DESCRIPTORS);
    else
        log_line("cannot accept a connection to the admin port: %s", strerror(error));
    if (lacks_descriptors && admin_limits_free_descriptor(&listening_admin->limits))
        return;
    /* The socket would stay readable, and the loop would spin. */
    accept_connections(listening_admin, false);
    timer_set(&listening_admin->accept_pause, ACCEPT_PAUSE);
}

static bool serve_next_listener(struct admin *admin, struct evhttp *http)
{
    struct listener *listener = &admin->node.admin_listeners[admin->listeners_served++];
    listener->tls = http == admin->https ? admin->tls : NULL;
    int fd = listener_copy(listener, 0);
    if (fd < 0)
        return false;
    struct evhttp_bound_socket *bound = evhttp_accept_socket_with_handle(http, fd);
    if (bound)
        evconnlistener_set_error_cb(evhttp_bound_socket_get_listener(bound), on_accept_failure);
    else
        close(fd);
    return bound != NULL;
}

static struct bufferevent *track_connection(struct admin *admin, struct bufferevent *stream)
{
    if (stream)
        admin_limits_add_connection(&admin->limits, stream);
    return stream;
}

static struct bufferevent *begin_plain(struct event_base *events, void *admin)
{
    return track_connection(admin, bufferevent_socket_new(events, -1, BEV_OPT_CLOSE_ON_FREE));
}

static bool open_server(struct admin *admin, struct evhttp **place, size_t listener_count)
{
    struct evhttp *http = *place = evhttp_new(loop_events(admin->node.loop));
    if (!http)
        return false;
    evhttp_set_max_headers_size(http, HEAD_LIMIT);
    evhttp_set_max_body_size(http, BODY_LIMIT);
    evhttp_set_timeout(http, IDLE_SECONDS);
    /* So that a client that is still sending too large a body gets to read the 413. */
    evhttp_set_flags(http, EVHTTP_SERVER_LINGERING_CLOSE);
    evhttp_set_allowed_methods(http, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD | EVHTTP_REQ_POST |
                                         EVHTTP_REQ_PUT | EVHTTP_REQ_PATCH | EVHTTP_REQ_DELETE |
                                         EVHTTP_REQ_OPTIONS);
    evhttp_set_bevcb(http, begin_plain, admin);
    evhttp_set_gencb(http, router_handle_request, admin);
    for (size_t i = 0; i < listener_count; i++) {
        if (!serve_next_listener(admin, http))
            return false;
    }
    return true;
}

static struct bufferevent *begin_tls(struct event_base *events, void *context)
{
    struct admin *admin = context;
    SSL *tls = SSL_new(admin->tls);
    if (!tls || !certificate_present(admin_config(admin)->admin.certificate, tls)) {
        SSL_free(tls);
        return NULL;
    }
    return track_connection(admin, bufferevent_openssl_socket_new(events, -1, tls,
                                                                  BUFFEREVENT_SSL_ACCEPTING,
                                                                  BEV_OPT_CLOSE_ON_FREE));
}

/* If begin_tls fails, evhttp goes on without TLS, and such a request must not be handled. */
static void handle_if_secure(struct evhttp_request *request, void *admin)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    if (bufferevent_openssl_get_ssl(evhttp_connection_get_bufferevent(connection)))
        router_handle_request(request, admin);
    else
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
}

static bool open_servers(struct admin *admin)
{
    const struct admin_settings *settings = &admin_config(admin)->admin;
    if (!open_server(admin, &admin->http, settings->listen.count))
        return false;
    if (settings->listen_tls.count == 0)
        return true;
    admin->tls = tls_context_create();
    if (!admin->tls || !open_server(admin, &admin->https, settings->listen_tls.count))
        return false;
    evhttp_set_bevcb(admin->https, begin_tls, admin);
    evhttp_set_gencb(admin->https, handle_if_secure, admin);
    return true;
}

static json_t *list_addresses(const struct listener *listeners, size_t count)
{
    json_t *list = json_array();
    for (size_t i = 0; i < count; i++) {
        struct buffer text = {0};
        address_format(&listeners[i].address, &text);
        json_push(&list, json_take_text(&text));
    }
    return list;
}

struct admin *admin_create(const struct node_parts *node, struct buffer *errors)
{
    struct admin *admin = malloc(sizeof *admin);
    if (!admin)
        return NULL;
    *admin =
        (struct admin){.node = *node, .started = clock_wall(), .started_steady = clock_steady()};
    admin_limits_init(&admin->limits, node->loop);
    timer_init(&admin->accept_pause, node->loop, resume_accepting);
    ASSERT(!listening_admin);
    listening_admin = admin;
    bool opened = renew_token(admin, errors) && open_servers(admin);
    admin->client_addresses = list_addresses(node->listeners, node->listener_count);
    admin->admin_addresses = list_addresses(node->admin_listeners, admin->listeners_served);
    if (!opened || !admin->client_addresses || !admin->admin_addresses) {
        admin_destroy(admin);
        return NULL;
    }
    publish_discovery_file(admin);
    admin_join_cluster(admin);
    return admin;
}

void admin_log_addresses(const struct admin *admin)
{
    for (size_t i = 0; i < json_array_size(admin->admin_addresses); i++)
        log_line("admin %son %s", admin->node.admin_listeners[i].tls ? "for TLS " : "",
                 json_string_value(json_array_get(admin->admin_addresses, i)));
}

void admin_note_draining(struct admin *admin)
{
    admin->draining = true;
}

void admin_begin_upgrade(struct admin *admin)
{
    admin->upgrading = true;
    admin->last_call = clock_steady();
    accept_connections(admin, false);
}

bool admin_is_idle(const struct admin *admin)
{
    return LIST_EMPTY(&admin->calls) && clock_steady() >= admin->last_call + IDLE_TIME;
}

void admin_cancel_upgrade(struct admin *admin)
{
    admin->upgrading = false;
    accept_connections(admin, true);
    publish_discovery_file(admin); /* the new process may have put its own there */
}

void admin_destroy(struct admin *admin)
{
    if (!admin)
        return;
    discovery_file_remove(&admin->discovery);
    while (!LIST_EMPTY(&admin->calls))
        call_refuse(LIST_FIRST(&admin->calls), 503, NULL, "the server is stopping");
    admin_limits_free(&admin->limits);
    if (admin->http)
        evhttp_free(admin->http);
    if (admin->https)
        evhttp_free(admin->https);
    SSL_CTX_free(admin->tls);
    timer_destroy(&admin->accept_pause);
    buffer_free(&admin->generated_token);
    json_decref(admin->client_addresses);
    json_decref(admin->admin_addresses);
    listening_admin = NULL;
    free(admin);
}
