/* A configuration as plain text: sections of keys and values, each with where it was written.
 * Nothing of a file's syntax is left in it, and nothing in it has been checked.
 * A zeroed document is empty and ready. */
#pragma once

#include "site/ini/errors.h"

struct entry {
    struct entry *next;
    const char *key;
    const char *value;
    struct source_location source;
};

/* [KIND NAME PATTERN] */
struct section {
    struct section *next;
    const char *kind;
    const char *name;    /* empty if there is none */
    const char *pattern; /* empty if there is none */
    struct source_location source;
    struct entry *entries;
    struct entry *last_entry;
};

struct document {
    struct section *sections;
    struct section *last_section;
    size_t section_count;
    const char *path;         /* of the file that it was read from, borrowed; or NULL */
    const char *directory;    /* where relative paths start; NULL for the working directory */
    struct json_t *overrides; /* borrowed, for what nodes.h reads there; or NULL */
    struct memory_pool pool;
};

void document_free(struct document *document);

/* Both copy the text and borrow the source's name. If memory runs out they set `pool.failed`; the
 * section is then NULL, and adding to it does nothing. */
struct section *document_add_section(struct document *document, struct span kind, struct span name,
                                     struct span pattern, struct source_location source);
void document_add_entry(struct document *document, struct section *section, struct span key,
                        struct span value, struct source_location source);

/* The first entry with this key in any letter case, or NULL. `section` may be NULL. */
struct entry *section_find_entry(const struct section *section, const char *key);
