/* Every listener of the server, each made of inherited sockets or else bound anew.
 * A listener is named for its setting: listen, listen_tls, admin or admin_tls. */
#pragma once

#include "cmd/daemon/inherited_fds.h"
#include "front/listener.h"
#include "site/config.h"

struct ports {
    struct listener *listeners; /* for clients, and then for the admin server */
    size_t client_count;
    size_t count;
    SSL_CTX *tls;
};

/* Takes or closes every inherited socket. On failure may say why in `errors`. Close the ports
 * either way. */
bool ports_open(struct ports *ports, const struct config *config, size_t worker_count,
                struct inherited_fds *inherited, struct buffer *errors);

/* Closes them all, but leaves the files of unix sockets. */
void ports_leave_to_successor(struct ports *ports);

void ports_close_to_clients(struct ports *ports);
void ports_close(struct ports *ports);
