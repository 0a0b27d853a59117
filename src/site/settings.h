/* Every setting, declared once. The parser, the defaults and larder.ini(5) all come from this
 * table, so a new setting is a field in config.h and a row in settings.c. */
#pragma once

#include "site/ini/grammar.h"
#include "site/values/types.h"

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

extern const struct setting settings[];
extern const size_t setting_count;

/* larder.ini's sections, with that table. */
extern const struct grammar config_grammar;

static inline const struct setting *setting_find(struct span name, unsigned scopes)
{
    return grammar_find_setting(&config_grammar, name, scopes);
}
