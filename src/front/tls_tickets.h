/* The keys that encrypt TLS session tickets, shared by all workers. They are replaced as time
 * passes, so that stolen keys cannot decrypt old traffic. */
#pragma once

#include <openssl/types.h>
#include <stdbool.h>

#include "base/clock.h"

/* A key encrypts tickets for this long, and decrypts them for as long again. */
#define TLS_TICKET_LIFETIME (6 * HOUR)

struct tls_ticket_key {
    unsigned char name[16];
    unsigned char cipher[32];
    unsigned char mac[32];
};

struct tls_tickets *tls_tickets_create(void);
void tls_tickets_destroy(struct tls_tickets *tickets);

/* Each copies a key to `key`, or returns false if there is none. */
bool tls_tickets_current_key(struct tls_tickets *tickets, int64_t now, struct tls_ticket_key *key);
bool tls_tickets_find_key(struct tls_tickets *tickets, int64_t now, const unsigned char *name,
                          struct tls_ticket_key *key);

/* Sets up OpenSSL's contexts to decrypt a ticket, or to encrypt one, which also fills `iv`. */
bool tls_ticket_key_apply(const struct tls_ticket_key *key, unsigned char *iv,
                          EVP_CIPHER_CTX *cipher, EVP_MAC_CTX *mac, bool encrypting);
