#include "base/hash.h"

#include <stdlib.h>
#include <xxhash.h>

/* A whole secret rather than a 64-bit seed, which XXH3 would only add to its public one. */
static unsigned char secret[XXH3_SECRET_SIZE_MIN];

__attribute__((constructor)) static void choose_secret(void)
{
    arc4random_buf(secret, sizeof secret);
}

uint64_t hash_span(struct span bytes)
{
    return XXH3_64bits_withSecret(bytes.data, bytes.length, secret, sizeof secret);
}

uint64_t hash_extend(uint64_t hash, struct span bytes)
{
    uint64_t both[] = {hash, hash_span(bytes)};
    return hash_span((struct span){(const char *)both, sizeof both});
}

uint64_t hash_public(uint64_t seed, struct span bytes)
{
    return XXH64(bytes.data, bytes.length, seed);
}

uint64_t random_number(void)
{
    uint64_t number;
    arc4random_buf(&number, sizeof number);
    return number;
}
