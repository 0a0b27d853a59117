/* The sections and settings that one kind of INI file can have: larder.ini, or a scenario. Each
 * kind of section is a scope, which is one bit. */
#pragma once

#include "site/ini/value.h"

#define ANY_SCOPE (~0U)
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

struct section_kind {
    const char *word; /* NULL if it begins as another kind does */
    unsigned scope;
    const char *heading; /* as messages show it */
};

struct grammar {
    const struct section_kind *kinds;
    size_t kind_count;
    const struct setting *settings;
    size_t setting_count;
    const char *manual; /* the page that lists the settings */
};

/* A family is a setting named as `request_header.NAME`. Each NAME is a key of its own, set,
 * inherited and overridden apart from the others, and its field holds them all as field lines. */
bool setting_is_family(const struct setting *setting);

/* Whether its values are never shown. */
bool setting_is_secret(const struct setting *setting);

/* Appends the setting's value in `owner`, the struct that has its field. */
void setting_format(const struct setting *setting, const void *owner, struct buffer *out);

/* The first setting in one of `scopes` that takes this key, in any letter case; or NULL. */
const struct setting *grammar_find_setting(const struct grammar *grammar, struct span key,
                                           unsigned scopes);

/* The part of a malformed line that is safe to quote: up to the end of any word that is a secret
 * setting's name, or is one typo from it. */
struct span grammar_cut_secret(const struct grammar *grammar, struct span line);

/* Appends the sections' headings, as "[defaults] or [site NAME]". */
void grammar_describe_scopes(const struct grammar *grammar, unsigned scopes, struct buffer *out);
