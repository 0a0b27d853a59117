#include "front/tls.h"

#include <openssl/ssl.h>
#include <xxhash.h>

#include "base/certificate.h"
#include "front/connection.h"
#include "front/tls_tickets.h"

static struct connection *connection_of(const SSL *tls)
{
    struct connection *connection = SSL_get_app_data(tls);
    ASSERT(connection->transport.tls == tls);
    return connection;
}

/* The one name in a server_name extension (RFC 6066 section 3), or else nothing. */
static struct span requested_name(SSL *tls)
{
    const size_t lengths_and_type = 5; /* OpenSSL checks these later */
    const unsigned char *extension;
    size_t length;
    struct authority authority;
    if (!SSL_client_hello_get0_ext(tls, TLSEXT_TYPE_server_name, &extension, &length) ||
        length <= lengths_and_type)
        return SPAN("");
    struct span name = span_after((struct span){(const char *)extension, length}, lengths_and_type);
    return authority_parse(name, &authority) ? authority.host : SPAN("");
}

/* A session resumes only under the name that it was made for (RFC 6066 section 3). */
static int on_hello(SSL *tls, int *alert, void *context UNUSED)
{
    struct connection *connection = connection_of(tls);
    char storage[HOST_LIMIT + 1];
    struct buffer name = BUFFER_IN(storage);
    buffer_append_lower(&name, requested_name(tls));
    XXH128_hash_t digest = XXH3_128bits(name.data, name.length);
    free(connection->server_name); /* a hello may be retried */
    connection->server_name = strndup(name.data, name.length);
    *alert = SSL_AD_INTERNAL_ERROR;
    return connection->server_name &&
           SSL_set_session_id_context(tls, (const unsigned char *)&digest, sizeof digest);
}

static int choose_certificate(SSL *tls, void *context UNUSED)
{
    struct connection *connection = connection_of(tls);
    const struct config *config = connection_config(connection);
    const struct certificate *certificate =
        config_certificate(config, span_of(connection->server_name));
    return certificate_present(certificate ? certificate : config->default_certificate, tls);
}

static int choose_protocol(SSL *tls, const unsigned char **choice, unsigned char *length,
                           const unsigned char *offers, unsigned offers_length,
                           void *context UNUSED)
{
    struct span supported = SPAN("\x02h2\x08http/1.1\x08http/1.0");
    if (!connection_settings(connection_of(tls))->http2)
        span_skip(&supported, SPAN("\x02h2"));
    int outcome = SSL_select_next_proto((unsigned char **)choice, length,
                                        (const unsigned char *)supported.data, supported.length,
                                        offers, offers_length);
    return outcome == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

static int on_ticket_key(SSL *tls, unsigned char *name, unsigned char *iv, EVP_CIPHER_CTX *cipher,
                         EVP_MAC_CTX *mac, int encrypting)
{
    struct tls_tickets *tickets = SSL_CTX_get_app_data(SSL_get_SSL_CTX(tls));
    struct tls_ticket_key key;
    bool found = encrypting ? tls_tickets_current_key(tickets, clock_steady(), &key)
                            : tls_tickets_find_key(tickets, clock_steady(), name, &key);
    if (!found)
        return 0; /* no ticket, or a full handshake */
    if (encrypting)
        memcpy(name, key.name, sizeof key.name);
    bool ready = tls_ticket_key_apply(&key, iv, cipher, mac, encrypting);
    OPENSSL_cleanse(&key, sizeof key);
    /* Returning 2 makes OpenSSL issue a new ticket, since clients use each only once. */
    return !ready ? -1 : encrypting ? 1 : 2;
}

SSL_CTX *tls_server_create(void)
{
    SSL_CTX *server = tls_context_create();
    struct tls_tickets *tickets = tls_tickets_create();
    if (!server || !tickets || !SSL_CTX_set_app_data(server, tickets)) {
        SSL_CTX_free(server);
        tls_tickets_destroy(tickets);
        return NULL;
    }
    SSL_CTX_set_client_hello_cb(server, on_hello, NULL);
    SSL_CTX_set_cert_cb(server, choose_certificate, NULL);
    SSL_CTX_set_alpn_select_cb(server, choose_protocol, NULL);
    SSL_CTX_set_tlsext_ticket_key_evp_cb(server, on_ticket_key);
    SSL_CTX_set_timeout(server, TLS_TICKET_LIFETIME / SECOND);
    return server;
}

void tls_server_destroy(SSL_CTX *server)
{
    if (server)
        tls_tickets_destroy(SSL_CTX_get_app_data(server));
    SSL_CTX_free(server);
}

bool tls_begin(struct connection *connection)
{
    SSL *tls = SSL_new(connection->tls_server);
    return tls && transport_begin_tls(&connection->transport, tls) &&
           SSL_set_app_data(tls, connection);
}

bool tls_chose_http2(const SSL *tls)
{
    const unsigned char *name;
    unsigned length;
    SSL_get0_alpn_selected(tls, &name, &length);
    return span_equal((struct span){(const char *)name, length}, SPAN("h2"));
}
