#include "cmd/daemon/ports.h"

#include <stdlib.h>
#include <unistd.h>

#include "front/tls.h"

struct open_params {
    struct ports *ports;
    struct inherited_fds *inherited;
    struct buffer *errors;
};

/* Compares the text, since the kernel reports a unix socket's address with another length. */
static bool is_same_address(const struct address *a, const struct address *b)
{
    struct buffer first = {0};
    struct buffer second = {0};
    address_format(a, &first);
    address_format(b, &second);
    bool same = !first.failed && span_equal(buffer_span(&first), buffer_span(&second));
    buffer_free(&first);
    buffer_free(&second);
    return same;
}

/* Port 0 keeps the port that it had under the same setting. */
static bool matches(const struct passed_socket *passed, const struct listener *listener)
{
    struct address wanted = listener->address;
    if (address_port(&wanted) == 0 && strcmp(passed->name, listener->name) == 0)
        address_set_port(&wanted, address_port(&passed->address));
    return passed->fd >= 0 && is_same_address(&passed->address, &wanted);
}

static bool inherit(struct listener *listener, struct inherited_fds *inherited)
{
    for (size_t i = 0; i < inherited->socket_count; i++) {
        struct passed_socket *passed = &inherited->sockets[i];
        if (!matches(passed, listener))
            continue;
        address_set_port(&listener->address, address_port(&passed->address));
        if (strcmp(passed->name, ACTIVATED) == 0) {
            listener->name = ACTIVATED;
            listener->leaves_file = true;
        }
        if (!listener_adopt(listener, passed->fd))
            return false;
        passed->fd = -1;
    }
    return true;
}

static bool open_each(const struct open_params *params, const char *name,
                      const struct address_list *addresses, SSL_CTX *tls, size_t socket_count)
{
    struct ports *ports = params->ports;
    for (size_t i = 0; i < addresses->count; i++) {
        struct listener *listener = &ports->listeners[ports->count++];
        *listener = (struct listener){.address = addresses->items[i], .name = name, .tls = tls};
        if (!inherit(listener, params->inherited) ||
            (listener->count == 0 && !listener_bind(listener, socket_count, params->errors)))
            return false;
    }
    return true;
}

/* Closes the passed sockets that no setting names. After an upgrade that only means that the file
 * has changed. At a start it is an error: the file and the socket unit disagree. */
static bool close_unclaimed(struct inherited_fds *inherited, struct buffer *errors)
{
    bool agreed = true;
    for (size_t i = 0; i < inherited->socket_count; i++) {
        struct passed_socket *passed = &inherited->sockets[i];
        if (passed->fd < 0)
            continue;
        close(passed->fd);
        passed->fd = -1;
        if (inherited->upgrade_fd >= 0)
            continue;
        agreed = false;
        buffer_append(errors, SPAN("a socket on "));
        address_format(&passed->address, errors);
        buffer_append(errors, SPAN(" was passed in, but no listen or listen_tls names it\n"));
    }
    return agreed;
}

bool ports_open(struct ports *ports, const struct config *config, size_t worker_count,
                struct inherited_fds *inherited, struct buffer *errors)
{
    const struct server_settings *server = &config->server;
    const struct admin_settings *admin = &config->admin;
    const struct open_params params = {ports, inherited, errors};
    if (server->listen_tls.count > 0 && !(ports->tls = tls_server_create()))
        return false;
    ports->listeners = calloc(server->listen.count + server->listen_tls.count +
                                  admin->listen.count + admin->listen_tls.count,
                              sizeof *ports->listeners);
    bool opened = ports->listeners &&
                  open_each(&params, "listen", &server->listen, NULL, worker_count) &&
                  open_each(&params, "listen_tls", &server->listen_tls, ports->tls, worker_count);
    ports->client_count = ports->count;
    if (opened && admin->enabled)
        opened = open_each(&params, "admin", &admin->listen, NULL, 1) &&
                 open_each(&params, "admin_tls", &admin->listen_tls, NULL, 1);
    return close_unclaimed(inherited, errors) && opened;
}

void ports_leave_to_successor(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++) {
        ports->listeners[i].leaves_file = true;
        listener_close(&ports->listeners[i]);
    }
}

void ports_close_to_clients(struct ports *ports)
{
    for (size_t i = 0; i < ports->client_count; i++)
        listener_close(&ports->listeners[i]);
}

void ports_close(struct ports *ports)
{
    for (size_t i = 0; i < ports->count; i++)
        listener_close(&ports->listeners[i]);
    free(ports->listeners);
    tls_server_destroy(ports->tls);
}
