/* The meaning of one section of a document: which kind it is, and what its entries set. */
#pragma once

#include "site/ini/document.h"
#include "site/ini/grammar.h"

/* What reading any section needs. */
struct section_context {
    const char *directory;    /* the document's */
    struct memory_pool *pool; /* owns the values */
    struct config_errors *errors;
    const struct grammar *grammar;
};

/* For each row of the settings table, the entry that gave its value, or NULL. */
struct given_entries {
    const struct entry *entries[SETTINGS_LIMIT];
};

/* The scope of a section's kind. A misspelt kind is reported and then taken for the one it is
 * nearest to, so that its entries are checked too. Returns 0 if it is near none. */
unsigned section_find_kind(const struct grammar *grammar, const struct section *section,
                           struct config_errors *errors);

/* `owner` holds the fields: for larder.ini, a struct config, site or node_settings. */
void section_set(const struct section_context *context, const struct setting *setting,
                 const char *value, struct source_location source, void *owner);
void section_set_defaults(const struct section_context *context, unsigned scopes, void *owner);
struct given_entries section_apply(const struct section_context *context,
                                   const struct section *section, unsigned scope, void *owner);
