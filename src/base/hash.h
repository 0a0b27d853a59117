/* Hashing for tables that strangers fill. The seed is secret and differs in each process. */
#pragma once

#include "base/span.h"

uint64_t hash_span(struct span bytes);

/* The hash of `bytes` following whatever gave `hash`. */
uint64_t hash_extend(uint64_t hash, struct span bytes);

/* With no secret, for where every process must get the same answer. It never changes. */
uint64_t hash_public(uint64_t seed, struct span bytes);

/* 64 unpredictable bits. */
uint64_t random_number(void);
