/* Hashing for tables whose keys come from clients. The seed is secret and differs in each process,
 * so nobody can choose keys that collide. */
#pragma once

#include "base/span.h"

uint64_t hash_span(struct span bytes);

/* Combines an earlier hash with more bytes. */
uint64_t hash_extend(uint64_t hash, struct span bytes);

/* Uses no secret, so every process and every release gets the same result. */
uint64_t hash_public(uint64_t seed, struct span bytes);

/* 64 unpredictable bits. */
uint64_t random_number(void);
