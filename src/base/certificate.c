#include "base/certificate.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

/* Forward-secret AEAD ciphers only, which is also what HTTP/2 requires (RFC 9113 section 9.2.2). */
#define TLS12_CIPHERS "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20"
#define TLS13_CIPHERS "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"

struct certificate {
    X509 *leaf;
    STACK_OF(X509) * chain;
    EVP_PKEY *key;
};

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

/* OpenSSL would otherwise ask on the terminal. */
static int refuse_passphrase(char *out UNUSED, int size UNUSED, int writing UNUSED, void *asked)
{
    *(bool *)asked = true;
    return -1;
}

static BIO *open_file(const char *path, struct buffer *problem)
{
    BIO *file = BIO_new_file(path, "re");
    if (!file)
        buffer_printf(problem, "%s cannot be read: %s", path, strerror(errno));
    return file;
}

static bool read_chain(struct certificate *certificate, const char *path, struct buffer *problem)
{
    BIO *file = open_file(path, problem);
    if (!file)
        return false;
    bool locked = false;
    for (X509 *next; (next = PEM_read_bio_X509(file, NULL, refuse_passphrase, &locked));) {
        if (!certificate->leaf) {
            certificate->leaf = next;
        } else if (!sk_X509_push(certificate->chain, next)) {
            X509_free(next);
            break;
        }
    }
    BIO_free(file);
    bool at_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
    if (!at_end)
        buffer_printf(problem, "%s holds a damaged certificate", path);
    else if (!certificate->leaf)
        buffer_printf(problem, "%s holds no PEM certificate", path);
    return at_end && certificate->leaf;
}

static bool read_key(struct certificate *certificate, const char *path, struct buffer *problem)
{
    BIO *file = open_file(path, problem);
    if (!file)
        return false;
    bool locked = false;
    certificate->key = PEM_read_bio_PrivateKey(file, NULL, refuse_passphrase, &locked);
    BIO_free(file);
    if (!certificate->key)
        buffer_printf(problem, "%s holds %s", path,
                      locked ? "a key that needs a passphrase" : "no PEM private key");
    return certificate->key != NULL;
}

static const char *last_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    return reason ? reason : "out of memory";
}

/* A trial, so that what OpenSSL would refuse in a handshake, such as a short key, shows now. */
static bool check_pair(const struct certificate *certificate, const char *chain_path,
                       const char *key_path, struct buffer *problem)
{
    if (!X509_check_private_key(certificate->leaf, certificate->key)) {
        buffer_printf(problem, "the key in %s does not belong to the first certificate in %s",
                      key_path, chain_path);
        return false;
    }
    SSL_CTX *trial = tls_context_create();
    bool usable = trial && SSL_CTX_use_cert_and_key(trial, certificate->leaf, certificate->key,
                                                    certificate->chain, 1);
    if (!usable)
        buffer_printf(problem, "%s cannot be used: %s", chain_path, last_reason());
    SSL_CTX_free(trial);
    return usable;
}

struct certificate *certificate_load(const char *chain_path, const char *key_path,
                                     struct buffer *problem)
{
    struct certificate *certificate = calloc(1, sizeof *certificate);
    if (!certificate || !(certificate->chain = sk_X509_new_null())) {
        buffer_append(problem, SPAN("out of memory"));
        free(certificate);
        return NULL;
    }
    bool loaded = read_chain(certificate, chain_path, problem) &&
                  read_key(certificate, key_path, problem) &&
                  check_pair(certificate, chain_path, key_path, problem);
    ERR_clear_error();
    if (loaded)
        return certificate;
    certificate_free(certificate);
    return NULL;
}

void certificate_free(struct certificate *certificate)
{
    if (!certificate)
        return;
    X509_free(certificate->leaf);
    sk_X509_pop_free(certificate->chain, X509_free);
    EVP_PKEY_free(certificate->key);
    free(certificate);
}

bool certificate_present(const struct certificate *certificate, SSL *tls)
{
    return SSL_use_cert_and_key(tls, certificate->leaf, certificate->key, certificate->chain, 1);
}
