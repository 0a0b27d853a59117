/* What operators have changed on top of the configuration file, as one JSON value:
 *
 * {"sites": {"shop": {"kind": "changed", "settings": {"ttl": "1h"}, "paths": {"*.css": {...}}},
 *            "blog": {"kind": "deleted"}}}
 *
 * Every setting is text, as it would stand in the file. A value is never altered: an edit returns a
 * new one, or NULL after adding errors. Only the form is checked here, and layers.h does the rest.
 * Sites' names match in any letter case. */
#pragma once

#include <jansson.h>

#include "site/ini/errors.h"

/* Where the value is stored, in the state directory. */
#define OVERRIDES_FILE "overrides.json"

/* In a cluster the value is the whole cluster state, whose other members every edit keeps. This
 * member marks a value in which this node alone has set sites aside. */
#define OVERRIDES_UNSHARED "unshared"

/* The "format" of the cluster state's member "table". */
#define TABLE_FORMAT 1

enum override_kind {
    OVERRIDE_CHANGED, /* in force only while the file defines the site */
    OVERRIDE_CREATED, /* the site exists with or without the file's section */
    OVERRIDE_DELETED, /* hides the file's sections */
};

/* One site's part of the value, which it borrows from. */
struct override {
    const char *name;
    enum override_kind kind;
    bool set_aside; /* kept, but not in force */
    json_t *settings;
    json_t *paths;
};

json_t *overrides_none(void);

/* Whether a value from elsewhere, such as a file, has the form above. */
bool overrides_are_well_formed(json_t *overrides);

/* Whether this is a cluster state in a later format, which even a lone server must not change. */
static inline bool overrides_are_a_newer_table(json_t *overrides)
{
    json_t *format = json_object_get(json_object_get(overrides, "table"), "format");
    return json_integer_value(format) > TABLE_FORMAT;
}

/* Steps through the sites. `*cursor` starts as NULL. */
bool overrides_next(json_t *overrides, void **cursor, struct override *override);
bool overrides_find(json_t *overrides, const char *name, struct override *override);

/* `changes` holds settings by name, and under "paths" an object of them for each pattern. Numbers,
 * booleans and arrays become text, and null removes. `in_file`: the file defines the site.
 * A put starts from nothing, and a patch from the site's overrides, which it brings back if they
 * were set aside. */
json_t *overrides_put(json_t *overrides, const char *name, json_t *changes, bool in_file,
                      struct config_errors *errors);
json_t *overrides_patch(json_t *overrides, const char *name, json_t *changes,
                        struct config_errors *errors);
json_t *overrides_delete(json_t *overrides, const char *name, bool in_file,
                         struct config_errors *errors);

/* Drops all that is held for a site, a deletion included. */
json_t *overrides_forget(json_t *overrides, const char *name, struct config_errors *errors);

/* `names` is a list of sites, separated by commas or blanks. */
json_t *overrides_set_aside(json_t *overrides, struct span names, struct config_errors *errors);

/* A copy that is safe to show, or NULL. */
json_t *overrides_masked(json_t *overrides);
