#include "front/tls_tickets.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <pthread.h>
#include <string.h>

#include "base/macros.h"
#include "base/mutex.h"

struct dated_key {
    struct tls_ticket_key key;
    int64_t retires; /* when it stops encrypting; 0 if there is no key */
};

struct tls_tickets {
    pthread_mutex_t lock;
    struct dated_key keys[2]; /* the newer first */
};

struct tls_tickets *tls_tickets_create(void)
{
    struct tls_tickets *tickets = malloc(sizeof *tickets);
    if (tickets)
        *tickets = (struct tls_tickets){.lock = PTHREAD_MUTEX_INITIALIZER};
    return tickets;
}

void tls_tickets_destroy(struct tls_tickets *tickets)
{
    if (tickets)
        OPENSSL_cleanse(tickets->keys, sizeof tickets->keys);
    free(tickets);
}

bool tls_tickets_current_key(struct tls_tickets *tickets, int64_t now, struct tls_ticket_key *key)
{
    struct dated_key *current = &tickets->keys[0];
    mutex_lock(&tickets->lock);
    if (now >= current->retires && RAND_priv_bytes((unsigned char *)key, sizeof *key) == 1) {
        tickets->keys[1] = *current;
        *current = (struct dated_key){*key, now + TLS_TICKET_LIFETIME};
    }
    *key = current->key;
    bool usable = now < current->retires;
    mutex_unlock(&tickets->lock);
    return usable;
}

bool tls_tickets_find_key(struct tls_tickets *tickets, int64_t now, const unsigned char *name,
                          struct tls_ticket_key *key)
{
    bool found = false;
    mutex_lock(&tickets->lock);
    for (size_t i = 0; !found && i < COUNT_OF(tickets->keys); i++) {
        const struct dated_key *dated = &tickets->keys[i];
        found = dated->retires != 0 && now < dated->retires + TLS_TICKET_LIFETIME &&
                memcmp(dated->key.name, name, sizeof key->name) == 0;
        if (found)
            *key = dated->key;
    }
    mutex_unlock(&tickets->lock);
    return found;
}

bool tls_ticket_key_apply(const struct tls_ticket_key *key, unsigned char *iv,
                          EVP_CIPHER_CTX *cipher, EVP_MAC_CTX *mac, bool encrypting)
{
    const EVP_CIPHER *aes = EVP_aes_256_cbc();
    char digest[] = "SHA256";
    OSSL_PARAM parameters[] = {
        OSSL_PARAM_construct_octet_string(OSSL_MAC_PARAM_KEY, (void *)key->mac, sizeof key->mac),
        OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, digest, 0),
        OSSL_PARAM_construct_end(),
    };
    return (!encrypting || RAND_bytes(iv, EVP_CIPHER_get_iv_length(aes)) == 1) &&
           EVP_CipherInit_ex(cipher, aes, NULL, key->cipher, iv, encrypting) &&
           EVP_MAC_CTX_set_params(mac, parameters);
}
