/* A server's certificates with their chains and keys, and the TLS contexts that serve with them. */
#pragma once

#include <openssl/x509.h>

#include "base/buffer.h"

#define MOST_KEYS 32

struct key_list {
    EVP_PKEY *items[MOST_KEYS];
    size_t count;
};

struct leaf {
    X509 *certificate;
    STACK_OF(X509) * chain;
    EVP_PKEY *key;
};

/* The contents of one certificate file, ready to serve with. It is immutable, so any thread may use
 * it. */
struct certificate {
    STACK_OF(X509) * all; /* as in the file; the leaves borrow from it */
    size_t leaf_count;
    struct leaf leaves[]; /* one for each type of key; a client gets one that it supports */
};

/* Pairs certificates with keys, each in any order, and takes references of its own. Returns NULL if
 * there is no pair. If a pair is unusable it also returns NULL, and sets `*cause`. */
struct certificate *certificate_create(STACK_OF(X509) * all, const struct key_list *keys,
                                       const char **cause);
void certificate_free(struct certificate *certificate);

/* Whether `one` is sent to any client, as a leaf or in a chain. */
bool certificate_sends(const struct certificate *certificate, const X509 *one);

/* Sets the certificate that `tls` presents in its handshake. It may be freed afterwards. */
bool certificate_present(const struct certificate *certificate, SSL *tls);

/* A server's context for TLS 1.2 and 1.3, with no certificate yet. Free it with SSL_CTX_free. */
SSL_CTX *tls_context_create(void);
