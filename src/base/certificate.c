#include "base/certificate.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

/* Forward-secret AEAD ciphers only, which is also what HTTP/2 requires (RFC 9113 section 9.2.2). */
#define TLS12_CIPHERS "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20"
#define TLS13_CIPHERS "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"

SSL_CTX *tls_context_create(void)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context || !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) ||
        !SSL_CTX_set_cipher_list(context, TLS12_CIPHERS) ||
        !SSL_CTX_set_ciphersuites(context, TLS13_CIPHERS)) {
        SSL_CTX_free(context);
        return NULL;
    }
    SSL_CTX_set_options(context, SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA |
                                     SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    /* Clients resume with tickets, which cost the server no memory and no shared table. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    return context;
}

/* Leaves. */

static bool has_issued(X509 *issuer, X509 *subject)
{
    return X509_cmp(issuer, subject) != 0 && X509_check_issued(issuer, subject) == X509_V_OK;
}

static bool has_issued_any(X509 *issuer, STACK_OF(X509) * subjects)
{
    for (int i = 0; i < sk_X509_num(subjects); i++) {
        if (has_issued(issuer, sk_X509_value(subjects, i)))
            return true;
    }
    return false;
}

/* A handshake has room for one certificate with each type of key. */
static bool has_leaf_of_type(const struct certificate *certificate, const EVP_PKEY *key)
{
    for (size_t i = 0; i < certificate->leaf_count; i++) {
        if (EVP_PKEY_get_base_id(certificate->leaves[i].key) == EVP_PKEY_get_base_id(key))
            return true;
    }
    return false;
}

/* An issuer's private key may have been left in the file. That must not make the issuer a leaf. */
static void find_leaves(struct certificate *certificate, const struct key_list *keys)
{
    for (int i = 0; i < sk_X509_num(certificate->all); i++) {
        X509 *candidate = sk_X509_value(certificate->all, i);
        if (i > 0 && has_issued_any(candidate, certificate->all))
            continue;
        for (size_t k = 0; k < keys->count; k++) {
            EVP_PKEY *key = keys->items[k];
            if (X509_check_private_key(candidate, key) && !has_leaf_of_type(certificate, key) &&
                EVP_PKEY_up_ref(key))
                certificate->leaves[certificate->leaf_count++] =
                    (struct leaf){.certificate = candidate, .key = key};
        }
    }
}

/* Chains. */

static bool leaf_sends(const struct leaf *leaf, const X509 *one)
{
    for (int i = 0; i < sk_X509_num(leaf->chain); i++) {
        if (X509_cmp(sk_X509_value(leaf->chain, i), one) == 0)
            return true;
    }
    return X509_cmp(leaf->certificate, one) == 0;
}

bool certificate_sends(const struct certificate *certificate, const X509 *one)
{
    for (size_t i = 0; i < certificate->leaf_count; i++) {
        if (leaf_sends(&certificate->leaves[i], one))
            return true;
    }
    return false;
}

/* Builds the chain from the leaf's issuers, then theirs, and so on. Returns false if memory ran
 * out. */
static bool follow_issuers(struct leaf *leaf, STACK_OF(X509) * all)
{
    leaf->chain = sk_X509_new_reserve(NULL, sk_X509_num(all));
    for (int next = -1; leaf->chain && next < sk_X509_num(leaf->chain); next++) {
        X509 *subject = next < 0 ? leaf->certificate : sk_X509_value(leaf->chain, next);
        for (int i = 0; i < sk_X509_num(all); i++) {
            X509 *issuer = sk_X509_value(all, i);
            if (has_issued(issuer, subject) && !leaf_sends(leaf, issuer))
                sk_X509_push(leaf->chain, issuer);
        }
    }
    return leaf->chain != NULL;
}

/* A CA certificate that no chain reaches is sent too, since a client may have the missing link. */
static void add_other_authorities(struct certificate *certificate)
{
    for (int i = 0; i < sk_X509_num(certificate->all); i++) {
        X509 *other = sk_X509_value(certificate->all, i);
        bool serves_hosts = X509_get_ext_by_NID(other, NID_subject_alt_name, -1) >= 0;
        if (serves_hosts || !X509_check_ca(other) || certificate_sends(certificate, other))
            continue;
        for (size_t k = 0; k < certificate->leaf_count; k++)
            sk_X509_push(certificate->leaves[k].chain, other);
    }
}

/* Tries the certificate, so that what OpenSSL would refuse in a handshake, such as a short key, is
 * reported when it is loaded. */
static bool is_usable(const struct certificate *certificate)
{
    SSL_CTX *context = tls_context_create();
    SSL *trial = context ? SSL_new(context) : NULL;
    bool usable = trial && certificate_present(certificate, trial);
    SSL_free(trial);
    SSL_CTX_free(context);
    return usable;
}

static bool complete(struct certificate *certificate)
{
    for (size_t i = 0; i < certificate->leaf_count; i++) {
        if (!follow_issuers(&certificate->leaves[i], certificate->all))
            return false;
    }
    add_other_authorities(certificate);
    return is_usable(certificate);
}

struct certificate *certificate_create(STACK_OF(X509) * all, const struct key_list *keys,
                                       const char **cause)
{
    struct certificate *certificate =
        calloc(1, sizeof *certificate + keys->count * sizeof *certificate->leaves);
    if (!certificate || !(certificate->all = X509_chain_up_ref(all))) {
        *cause = "out of memory";
        free(certificate);
        return NULL;
    }
    find_leaves(certificate, keys);
    ERR_clear_error();
    if (certificate->leaf_count > 0 && !complete(certificate)) {
        const char *reason = ERR_reason_error_string(ERR_peek_last_error());
        *cause = reason ? reason : "out of memory";
    }
    ERR_clear_error();
    if (certificate->leaf_count > 0 && !*cause)
        return certificate;
    certificate_free(certificate);
    return NULL;
}

void certificate_free(struct certificate *certificate)
{
    if (!certificate)
        return;
    for (size_t i = 0; i < certificate->leaf_count; i++) {
        sk_X509_free(certificate->leaves[i].chain);
        EVP_PKEY_free(certificate->leaves[i].key);
    }
    sk_X509_pop_free(certificate->all, X509_free);
    free(certificate);
}

bool certificate_present(const struct certificate *certificate, SSL *tls)
{
    for (size_t i = 0; i < certificate->leaf_count; i++) {
        const struct leaf *leaf = &certificate->leaves[i];
        if (SSL_use_cert_and_key(tls, leaf->certificate, leaf->key, leaf->chain, 1) != 1)
            return false;
    }
    return true;
}
