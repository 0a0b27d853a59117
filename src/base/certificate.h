/* A server's certificate with its chain and key, and the TLS contexts that serve with one. */
#pragma once

#include <openssl/types.h>

#include "base/buffer.h"

/* Never changes once loaded, so any thread may use it. */
struct certificate;

/* Reads two PEM files, which may be the same one. NULL unless the pair is fit to serve with, and
 * then a phrase that says why is appended to `problem`. */
struct certificate *certificate_load(const char *chain_path, const char *key_path,
                                     struct buffer *problem);
void certificate_free(struct certificate *certificate);

/* Has a handshake present the certificate, which may be freed afterwards. */
bool certificate_present(const struct certificate *certificate, SSL *tls);

/* A server's context for TLS 1.2 and 1.3, with no certificate yet. Free it with SSL_CTX_free. */
SSL_CTX *tls_context_create(void);
