/* The choices in a client's TLS handshake: the certificate, the protocol, and whether to resume.
 *
 * One context serves all workers for the life of the process. It holds no certificate: each
 * handshake takes one from the configuration then in force. */
#pragma once

#include <openssl/types.h>
#include <stdbool.h>

struct connection;

SSL_CTX *tls_server_create(void);
void tls_server_destroy(SSL_CTX *server);

/* Readies the connection's transport for a handshake. */
bool tls_begin(struct connection *connection);

bool tls_chose_http2(const SSL *tls);
