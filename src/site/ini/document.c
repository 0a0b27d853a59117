#include "site/ini/document.h"

void document_free(struct document *document)
{
    memory_pool_free(&document->pool);
    *document = (struct document){0};
}

struct section *document_add_section(struct document *document, struct span kind, struct span name,
                                     struct span pattern, struct source_location source)
{
    struct memory_pool *pool = &document->pool;
    struct section *section = memory_pool_allocate(pool, 1, sizeof *section);
    if (!section)
        return NULL;
    section->kind = memory_pool_copy(pool, kind);
    section->name = memory_pool_copy(pool, name);
    section->pattern = memory_pool_copy(pool, pattern);
    section->source = source;
    if (pool->failed)
        return NULL;
    *(document->last_section ? &document->last_section->next : &document->sections) = section;
    document->last_section = section;
    document->section_count++;
    return section;
}

void document_add_entry(struct document *document, struct section *section, struct span key,
                        struct span value, struct source_location source)
{
    struct memory_pool *pool = &document->pool;
    struct entry *entry = section ? memory_pool_allocate(pool, 1, sizeof *entry) : NULL;
    if (!entry)
        return;
    entry->key = memory_pool_copy(pool, key);
    entry->value = memory_pool_copy(pool, value);
    entry->source = source;
    if (pool->failed)
        return;
    *(section->last_entry ? &section->last_entry->next : &section->entries) = entry;
    section->last_entry = entry;
}

struct entry *section_find_entry(const struct section *section, const char *key)
{
    struct entry *entry = section ? section->entries : NULL;
    while (entry && !span_equal_nocase(span_of(entry->key), span_of(key)))
        entry = entry->next;
    return entry;
}
