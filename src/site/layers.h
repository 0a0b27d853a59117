/* The file's document with the overrides laid over it. It becomes the configuration, and afterwards
 * tells where each value came from. A zeroed struct is empty and ready. */
#pragma once

#include "base/name_table.h"
#include "site/config.h"
#include "site/ini/document.h"
#include "site/overrides.h"

struct layers {
    struct document document;
    struct name_table sections; /* by heading */
    struct name_table labels;   /* of all that the overrides added, by the address of its source */
};

/* Fills the empty `layers` and validates the whole. Returns NULL if there is any error. The key of
 * an error in an override is the field of the API request that made it, such as "ttl" or
 * "paths./a.ttl". Neither the result nor the errors borrow from `file` or `overrides`. */
struct config *layers_build(struct layers *layers, const struct document *file, json_t *overrides,
                            struct config_errors *errors);
void layers_free(struct layers *layers);

/* If the error is in an override, gives it such a key, and a source name that `errors` owns. */
void layers_trace(const struct layers *layers, struct config_error *error,
                  struct config_errors *errors);

/* [KIND NAME PATTERN], or NULL. */
struct section *layers_section(const struct layers *layers, const char *kind, const char *name,
                               const char *pattern);

/* The entry for `key` in [KIND NAME PATTERN], or NULL. */
const struct entry *layers_find(const struct layers *layers, const char *kind, const char *name,
                                const char *pattern, const char *key);

static inline bool entry_is_override(const struct entry *entry)
{
    return entry->source.line == 0;
}

/* Whether it is a [site NAME] or a [site NAME PATTERN]. */
bool section_is_of_site(const struct section *section);

/* The site's first section, or NULL. */
const struct section *document_find_site(const struct document *document, const char *name);

static inline bool document_has_site(const struct document *document, const char *name)
{
    return document_find_site(document, name) != NULL;
}
