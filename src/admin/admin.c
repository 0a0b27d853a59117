#include "admin/admin.h"

#include <errno.h>
#include <event2/bufferevent_ssl.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <openssl/ssl.h>
#include <stdlib.h>
#include <unistd.h>

#include "admin/cluster_routes.h"
#include "admin/context.h"
#include "admin/dispatch.h"
#include "admin/tokens.h"
#include "base/certificate.h"
#include "base/clock.h"
#include "base/log.h"
#include "cluster/table.h"

/* evhttp reads a whole request before anybody has looked at its token. */
#define HEAD_LIMIT (128 * KIB)
#define BODY_LIMIT (8 * MIB)
#define IDLE_SECONDS 60

/* The token and the card. */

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
    struct address address = admin->listeners[0].address;
    if (address.any.sa_family == AF_INET && address.ipv4.sin_addr.s_addr == htonl(INADDR_ANY))
        address.ipv4.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    if (address.any.sa_family == AF_INET6 && IN6_IS_ADDR_UNSPECIFIED(&address.ipv6.sin6_addr))
        address.ipv6.sin6_addr = in6addr_loopback;
    return address;
}

static void publish_card(struct admin *admin)
{
    struct address address = local_address(admin);
    struct buffer text = {0};
    buffer_append(&text, admin->listeners[0].tls ? SPAN("https://") : SPAN(""));
    address_format(&address, &text);
    const char *folder = admin_config(admin)->cache.dir;
    if (!buffer_string(&text) || !card_publish(&admin->card, folder, text.data, admin_token(admin)))
        log_line("cannot write %s/" CARD_FILE ", so larderctl needs --admin and --token: %s",
                 folder, strerror(errno));
    buffer_free(&text);
}

static void on_reloaded(void *context)
{
    struct admin *admin = context;
    struct buffer errors = {0};
    if (renew_token(admin, &errors))
        publish_card(admin);
    log_lines(&errors);
    if (admin->node.cluster)
        table_note_reload(admin->node.cluster->table);
}

/* Listening. */

static void resume_accepting(evutil_socket_t fd UNUSED, short what UNUSED, void *listener)
{
    evconnlistener_enable(listener);
}

/* Out of descriptors, the socket would stay readable and the loop would spin. */
static void pause_accepting(struct evconnlistener *listener, void *context UNUSED)
{
    static const struct timeval pause = {.tv_usec = 250000};
    log_line("cannot accept a connection to the admin port: %s", strerror(errno));
    if (event_base_once(evconnlistener_get_base(listener), -1, EV_TIMEOUT, resume_accepting,
                        listener, &pause) == 0)
        evconnlistener_disable(listener);
}

static bool listen_on(struct admin *admin, struct evhttp *http, const struct address *address,
                      struct buffer *errors)
{
    struct listener *listener = &admin->listeners[admin->listener_count++];
    if (!listener_open(listener, address, http == admin->https ? admin->tls : NULL, 1, errors))
        return false;
    int fd = listener_take(listener, 0);
    struct evhttp_bound_socket *bound = evhttp_accept_socket_with_handle(http, fd);
    if (bound)
        evconnlistener_set_error_cb(evhttp_bound_socket_get_listener(bound), pause_accepting);
    else
        close(fd);
    return bound != NULL;
}

static bool open_server(struct admin *admin, struct evhttp **place,
                        const struct address_list *addresses, struct buffer *errors)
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
    evhttp_set_gencb(http, dispatch_request, admin);
    for (size_t i = 0; i < addresses->count; i++) {
        if (!listen_on(admin, http, &addresses->items[i], errors))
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
    return bufferevent_openssl_socket_new(events, -1, tls, BUFFEREVENT_SSL_ACCEPTING,
                                          BEV_OPT_CLOSE_ON_FREE);
}

/* If begin_tls fails, evhttp goes on in the clear. */
static void dispatch_if_secure(struct evhttp_request *request, void *admin)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(request);
    if (bufferevent_openssl_get_ssl(evhttp_connection_get_bufferevent(connection)))
        dispatch_request(request, admin);
    else
        evhttp_send_error(request, HTTP_SERVUNAVAIL, NULL);
}

static bool open_servers(struct admin *admin, struct buffer *errors)
{
    const struct admin_settings *settings = &admin_config(admin)->admin;
    admin->listeners =
        calloc(settings->listen.count + settings->listen_tls.count, sizeof *admin->listeners);
    if (!admin->listeners || !open_server(admin, &admin->http, &settings->listen, errors))
        return false;
    if (settings->listen_tls.count == 0)
        return true;
    admin->tls = tls_context_create();
    if (!admin->tls || !open_server(admin, &admin->https, &settings->listen_tls, errors))
        return false;
    evhttp_set_bevcb(admin->https, begin_tls, admin);
    evhttp_set_gencb(admin->https, dispatch_if_secure, admin);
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

struct admin *admin_create(const struct node *node, struct buffer *errors)
{
    struct admin *admin = malloc(sizeof *admin);
    if (!admin)
        return NULL;
    *admin =
        (struct admin){.node = *node, .started = clock_wall(), .started_steady = clock_steady()};
    jobs_init(&admin->jobs, node->loop);
    admin->handover = node->cluster ? handover_create(node->cluster, &admin->jobs) : NULL;
    bool opened = (admin->handover || !node->cluster) && renew_token(admin, errors) &&
                  open_servers(admin, errors);
    admin->client_addresses = list_addresses(node->listeners, node->listener_count);
    admin->admin_addresses = list_addresses(admin->listeners, admin->listener_count);
    if (!opened || !admin->client_addresses || !admin->admin_addresses) {
        admin_destroy(admin);
        return NULL;
    }
    publish_card(admin);
    admin_join_cluster(admin);
    node->control->reloaded = on_reloaded;
    node->control->context = admin;
    return admin;
}

void admin_announce(const struct admin *admin)
{
    for (size_t i = 0; i < json_array_size(admin->admin_addresses); i++)
        log_line("admin %son %s", admin->listeners[i].tls ? "for TLS " : "",
                 json_string_value(json_array_get(admin->admin_addresses, i)));
}

void admin_note_draining(struct admin *admin)
{
    admin->draining = true;
}

void admin_destroy(struct admin *admin)
{
    if (!admin)
        return;
    admin->node.control->reloaded = NULL;
    card_withdraw(&admin->card);
    jobs_finish(&admin->jobs);
    handover_destroy(admin->handover);
    while (!LIST_EMPTY(&admin->calls))
        call_refuse(LIST_FIRST(&admin->calls), 503, NULL, "the server is stopping");
    if (admin->http)
        evhttp_free(admin->http);
    if (admin->https)
        evhttp_free(admin->https);
    SSL_CTX_free(admin->tls);
    for (size_t i = 0; i < admin->listener_count; i++)
        listener_close(&admin->listeners[i]);
    free(admin->listeners);
    buffer_free(&admin->generated_token);
    json_decref(admin->client_addresses);
    json_decref(admin->admin_addresses);
    free(admin);
}
