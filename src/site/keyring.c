#include "site/keyring.h"

#include "site/pem_file.h"

struct keyring_entry {
    struct keyring_entry *next;
    struct certificate *certificate;
};

const struct certificate *keyring_load(struct keyring *keyring, struct memory_pool *pool,
                                       const char *chain_path, const char *key_path,
                                       struct certificate_problem *problem)
{
    struct buffer text = {0};
    buffer_printf(&text, "%zu %s%s", strlen(chain_path), chain_path,
                  key_path ? key_path : chain_path);
    const char *paths = memory_pool_take(pool, &text);
    if (!paths)
        return NULL;
    struct keyring_entry *entry = name_table_find(&keyring->by_paths, span_of(paths));
    if (!entry && (entry = memory_pool_allocate(pool, 1, sizeof *entry))) {
        entry->certificate = pem_load_certificate(chain_path, key_path, false, problem);
        entry->next = keyring->entries;
        keyring->entries = entry;
        name_table_add(&keyring->by_paths, pool, span_of(paths), entry);
    }
    return entry ? entry->certificate : NULL;
}

void keyring_free(struct keyring *keyring)
{
    for (struct keyring_entry *entry = keyring->entries; entry; entry = entry->next)
        certificate_free(entry->certificate);
}
