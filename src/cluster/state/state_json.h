/* The table as a value. It is the overrides (site/overrides.h), with further members:
 *
 *   "moves"   the moves under way (site/nodes.h)
 *   "table"   {"format": 1, "lineage": "5f0c...", "version": 7, "changed": 1700000000000}
 *
 * and any that other modules keep. A site's nodes are its `nodes` setting.
 *
 * The lineage is chosen by the first change, and tells one cluster's tables from another's. Within
 * it `changed` orders the tables: the time of the change, or just after the one before. Unlike the
 * version, it cannot repeat when a store has been restored from a copy that was behind.
 * A table is never altered once it is shared. */
#pragma once

#include "base/json.h"
#include "site/ini/errors.h"

struct state_version {
    char lineage[17]; /* empty if the table has never been changed in a cluster */
    int64_t number;
    int64_t changed;
};

/* From a table, or from the "table" member alone. */
struct state_version state_version_of(json_t *state);
struct state_version state_version_read(json_t *member);

static inline bool state_same_lineage(const struct state_version *a, const struct state_version *b)
{
    return strcmp(a->lineage, b->lineage) == 0;
}

/* Whether it has no lineage and no sites, and so may give way to any other. */
bool state_is_blank(json_t *state);

/* Whether a node that has `state` should take one with this mark instead. */
bool state_is_superseded_by(json_t *state, const struct state_version *other);

/* NULL, or what is wrong with a value from elsewhere. */
const char *state_validate(json_t *state);

/* Marks a table that is not yet shared as the successor of `base`. False if memory ran out. */
bool state_set_next_version(json_t *state, json_t *base, int64_t now);

/* The rest is for changing a table that is not yet shared. Each fails the faults' pool if memory
 * runs out. */

/* The object under this name, which is made if it is missing. */
json_t *state_section(json_t *state, const char *name, struct config_errors *errors);

/* Takes over the result of one of overrides.h's edits to `state`, which may be NULL. */
void state_take_overrides(json_t *state, json_t *overrides, struct config_errors *errors);

/* Sets a site's `nodes` to an array of names, which is taken over. */
void state_assign_nodes(json_t *state, const char *site, json_t *nodes,
                        struct config_errors *errors);
