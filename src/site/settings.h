/* Every setting, declared once. The parser, the defaults and larder.ini(5) all come from this
 * table, so a new setting is a field in config.h and a row in settings.c. */
#pragma once

#include "site/values/value.h"

/* The kinds of section, as bits. */
enum scope {
    SCOPE_SERVER = 1 << 0,
    SCOPE_CACHE = 1 << 1,
    SCOPE_ADMIN = 1 << 2,
    SCOPE_DEFAULTS = 1 << 3,
    SCOPE_SITE = 1 << 4,
    SCOPE_PATH = 1 << 5,
    SCOPE_CLUSTER = 1 << 6,
    SCOPE_NODE = 1 << 7,
};

/* Settings in these scopes are fields of struct config. Those of a [node] are fields of struct
 * node_settings, and all others of struct site. */
#define SCOPES_OF_CONFIG (SCOPE_SERVER | SCOPE_CACHE | SCOPE_ADMIN | SCOPE_CLUSTER)

#define SETTINGS_LIMIT 128

struct setting {
    const char *name;
    unsigned scopes; /* where it may stand */
    bool required;
    bool needs_restart;
    size_t offset; /* of its field */
    const struct value_type *type;
    const char *default_text; /* NULL if `help` tells what happens without it */
    struct value_range range;
    const char *help; /* plain sentences, with `literal text` in backquotes */
};

extern const struct setting settings[];
extern const size_t setting_count;

/* A family is a setting named as `request_header.NAME`. Each NAME is a key of its own, set,
 * inherited and overridden apart from the others, and its field holds them all as field lines. */
bool setting_is_family(const struct setting *setting);

/* Whether `key`, in any letter case, is the setting's name or that of one of its family. */
bool setting_has_key(const struct setting *setting, struct span key);

/* Whether its values are never shown. */
bool setting_is_secret(const struct setting *setting);

/* The first setting with this name, in any letter case, in one of `scopes`; or NULL. */
const struct setting *setting_find(struct span name, unsigned scopes);

/* Appends the setting's value in `owner`, the struct that has its field. */
void setting_format(const struct setting *setting, const void *owner, struct buffer *out);

/* The part of a malformed line that is safe to quote: up to the end of any word that is a secret
 * setting's name, or one slip from it. */
struct span settings_cut_secret(struct span line);

/* Appends the sections' headings, as "[defaults] or [site NAME]". */
void scopes_describe(unsigned scopes, struct buffer *out);
