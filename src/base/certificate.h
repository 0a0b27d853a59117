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

/* All that one file of certificates gives a server. It never changes once it is made, so any thread
 * may use it. */
struct certificate {
    STACK_OF(X509) * all; /* as in the file; the leaves borrow from it */
    size_t leaf_count;
    struct leaf
        leaves[]; /* one for each type of key, of which a client gets one that it supports */
};

/* Pairs certificates with keys, each in any order, and takes references of its own. NULL if there
 * is no pair, or with `*cause` set if a pair is unfit to serve with. */
struct certificate *certificate_create(STACK_OF(X509) * all, const struct key_list *keys,
                                       const char **cause);
void certificate_free(struct certificate *certificate);

/* Whether some client is sent `one`, as a leaf or in a chain. */
bool certificate_sends(const struct certificate *certificate, const X509 *one);

/* Has a handshake present the certificate, which may be freed afterwards. */
bool certificate_present(const struct certificate *certificate, SSL *tls);

/* A server's context for TLS 1.2 and 1.3, with no certificate yet. Free it with SSL_CTX_free. */
SSL_CTX *tls_context_create(void);
