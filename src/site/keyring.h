/* The certificates of one configuration. Each pair of files is read once, however many sites name
 * it. A zeroed keyring is empty and ready. */
#pragma once

#include "base/name_table.h"

struct certificate_problem;

struct keyring {
    struct name_table by_paths;
    struct keyring_entry *entries;
};

/* As pem_load_certificate, but only the first call for a pair fills `problem`. */
const struct certificate *keyring_load(struct keyring *keyring, struct memory_pool *pool,
                                       const char *chain_path, const char *key_path,
                                       struct certificate_problem *problem);

/* Before its pool is freed. */
void keyring_free(struct keyring *keyring);
