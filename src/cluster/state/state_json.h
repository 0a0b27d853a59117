/* The cluster state as a JSON value, which the manual and the API call the table. It is the
 * overrides (site/overrides.h), with further members:
 *
 *   "moves"   the moves under way (site/nodes.h)
 *   "table"   {"format": 1, "lineage": "5f0c...", "version": 7, "changed": 1700000000000}
 *
 * and any that other modules add. A site's nodes are its `nodes` setting.
 *
 * The first change chooses the lineage, which distinguishes one cluster's states from another's.
 * Within a lineage, `changed` orders them: it is the time of the change, or just after the previous
 * one. Unlike the version number, it cannot repeat after the store is restored from an old copy. A
 * value is never altered once it is shared. */
#pragma once

#include "base/json.h"
#include "site/ini/errors.h"

struct state_version {
    char lineage[17]; /* empty if the state has never been changed in a cluster */
    int64_t number;
    int64_t changed;
};

/* Reads the version from a whole state, or from its "table" member. */
struct state_version state_version_of(json_t *state);
struct state_version state_version_read(json_t *member);

static inline bool state_is_of_lineage(json_t *state, const struct state_version *version)
{
    return strcmp(state_version_of(state).lineage, version->lineage) == 0;
}

/* Whether the state has no lineage and no sites, so that any other may replace it. */
bool state_is_blank(json_t *state);

/* Whether a node that has `state` should replace it with one of this version. */
bool state_is_superseded_by(json_t *state, const struct state_version *other);

/* Returns what is wrong with a value from another node or etcd, or NULL. */
const char *state_validate(json_t *state);

/* Gives a state that is not yet shared the version after `base`'s. False if out of memory. */
bool state_set_next_version(json_t *state, json_t *base, int64_t now);

/* The rest changes a state that is not yet shared. Lack of memory is recorded in `errors`. */

/* The object under this name, which is created if it is missing. */
json_t *state_section(json_t *state, const char *name, struct config_errors *errors);

/* Sets the state's sites from the result of an edit in site/overrides.h. Takes over `overrides`,
 * which may be NULL. */
void state_take_overrides(json_t *state, json_t *overrides, struct config_errors *errors);

/* Sets a site's `nodes` to an array of names, which is taken over. */
void state_assign_nodes(json_t *state, const char *site, json_t *nodes,
                        struct config_errors *errors);
