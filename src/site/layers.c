#include "site/layers.h"

#include "site/snapshot.h"

/* Each section and entry from an override has a source name of its own, so that an error can be
 * traced to it by that pointer. */
struct label {
    const char *source_name;
    const char *field;
    bool is_heading;
};

static void append_heading(struct buffer *out, const char *kind, const char *name,
                           const char *pattern)
{
    buffer_append_lower(out, span_of(kind));
    buffer_append_char(out, '\n');
    buffer_append_lower(out, span_of(name));
    buffer_printf(out, "\n%s", pattern);
}

struct section *layers_section(const struct layers *layers, const char *kind, const char *name,
                               const char *pattern)
{
    char storage[256];
    struct buffer heading = BUFFER_IN(storage);
    append_heading(&heading, kind, name, pattern);
    struct section *section = name_table_find(&layers->sections, buffer_span(&heading));
    buffer_free(&heading);
    return section;
}

static struct section *add_section(struct layers *layers, const char *kind, const char *name,
                                   const char *pattern, struct source_location source)
{
    struct document *document = &layers->document;
    struct section *section =
        document_add_section(document, span_of(kind), span_of(name), span_of(pattern), source);
    struct buffer heading = {0};
    append_heading(&heading, kind, name, pattern);
    const char *kept = memory_pool_take(&document->pool, &heading);
    if (section && kept)
        name_table_add(&layers->sections, &document->pool, span_of(kept), section);
    return section;
}

const struct entry *layers_find(const struct layers *layers, const char *kind, const char *name,
                                const char *pattern, const char *key)
{
    return section_find_entry(layers_section(layers, kind, name, pattern), key);
}

bool section_is_of_site(const struct section *section)
{
    return span_equal_nocase(span_of(section->kind), SPAN("site"));
}

const struct section *document_find_site(const struct document *document, const char *name)
{
    for (const struct section *section = document->sections; section; section = section->next) {
        if (section_is_of_site(section) && span_equal_nocase(span_of(section->name), span_of(name)))
            return section;
    }
    return NULL;
}

/* The lower layer: the file. */

static struct name_table list_deleted_sites(json_t *overrides, struct memory_pool *pool)
{
    struct name_table deleted = {0};
    struct override override;
    for (void *cursor = NULL; overrides_next(overrides, &cursor, &override);) {
        char *name = NULL;
        if (override.kind == OVERRIDE_DELETED)
            name = memory_pool_copy_lower(pool, span_of(override.name));
        if (name)
            name_table_add(&deleted, pool, span_of(name), name);
    }
    return deleted;
}

static void copy_file(struct layers *layers, const struct document *file, json_t *overrides)
{
    struct document *document = &layers->document;
    struct name_table deleted = list_deleted_sites(overrides, &document->pool);
    if (file->directory)
        document->directory = memory_pool_copy(&document->pool, span_of(file->directory));
    for (const struct section *section = file->sections; section; section = section->next) {
        const char *name = memory_pool_copy_lower(&document->pool, span_of(section->name));
        if (!name || (section_is_of_site(section) && name_table_find(&deleted, span_of(name))))
            continue;
        struct section *copy =
            add_section(layers, section->kind, section->name, section->pattern, section->source);
        for (const struct entry *entry = section->entries; entry; entry = entry->next)
            document_add_entry(document, copy, span_of(entry->key), span_of(entry->value),
                               entry->source);
    }
}

/* The upper layer: the overrides. */

/* `key` is NULL for the section's heading. */
static struct source_location label(struct layers *layers, const char *site, const char *pattern,
                                    const char *key)
{
    struct memory_pool *pool = &layers->document.pool;
    struct buffer name = {0};
    struct buffer field = {0};
    buffer_append(&name, SPAN("overrides of site "));
    buffer_append_escaped(&name, span_of(site));
    if (pattern[0])
        buffer_printf(&field, "paths.%s%s%s", pattern, key ? "." : "", key ? key : "");
    else
        buffer_append(&field, span_of(key ? key : "name"));
    struct label made = {memory_pool_take(pool, &name), memory_pool_take(pool, &field), !key};
    struct label *kept = memory_pool_allocate(pool, 1, sizeof *kept);
    if (!kept || pool->failed)
        return (struct source_location){"overrides", 0};
    *kept = made;
    name_table_add(&layers->labels, pool, BYTES_OF(kept->source_name), kept);
    return (struct source_location){made.source_name, 0};
}

static void lay_section(struct layers *layers, const char *site, const char *pattern,
                        json_t *values)
{
    struct document *document = &layers->document;
    struct section *section = layers_section(layers, "site", site, pattern);
    if (!section)
        section = add_section(layers, "site", site, pattern, label(layers, site, pattern, NULL));
    const char *key;
    json_t *value;
    json_object_foreach (values, key, value) {
        struct span text = span_of(json_string_value(value));
        struct source_location source = label(layers, site, pattern, key);
        struct entry *entry = section_find_entry(section, key);
        const char *copy = entry ? memory_pool_copy(&document->pool, text) : NULL;
        if (copy)
            *entry = (struct entry){entry->next, entry->key, copy, source};
        else
            document_add_entry(document, section, span_of(key), text, source);
    }
}

static void lay_site(struct layers *layers, const struct override *override)
{
    bool exists =
        override->kind == OVERRIDE_CREATED || layers_section(layers, "site", override->name, "");
    if (!exists || override->set_aside)
        return;
    lay_section(layers, override->name, "", override->settings);
    const char *pattern;
    json_t *values;
    json_object_foreach (override->paths, pattern, values)
        lay_section(layers, override->name, pattern, values);
}

void layers_trace(const struct layers *layers, struct config_error *error,
                  struct config_errors *errors)
{
    const struct label *found = name_table_find(&layers->labels, BYTES_OF(error->source.name));
    if (!found)
        return;
    const char *name = memory_pool_copy(&errors->pool, span_of(found->source_name));
    error->source.name = name ? name : "overrides";
    /* A setting that is missing is reported at the heading, under its own name. */
    if (!found->is_heading || !error->key)
        error->key = memory_pool_copy(&errors->pool, span_of(found->field));
}

struct config *layers_build(struct layers *layers, const struct document *file, json_t *overrides,
                            struct config_errors *errors)
{
    copy_file(layers, file, overrides);
    struct override override;
    for (void *cursor = NULL; overrides_next(overrides, &cursor, &override);)
        lay_site(layers, &override);
    layers->document.overrides = overrides;
    struct config *config = snapshot_build(&layers->document, errors);
    layers->document.overrides = NULL;
    for (size_t i = 0; i < errors->count; i++)
        layers_trace(layers, &errors->items[i], errors);
    return config;
}

void layers_free(struct layers *layers)
{
    document_free(&layers->document);
    *layers = (struct layers){0};
}
