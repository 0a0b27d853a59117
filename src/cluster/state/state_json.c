#include "cluster/state/state_json.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/hash.h"
#include "site/overrides.h"

struct state_version state_version_read(json_t *member)
{
    struct state_version version = {
        .number = json_integer_value(json_object_get(member, "version")),
        .changed = json_integer_value(json_object_get(member, "changed"))};
    snprintf(version.lineage, sizeof version.lineage, "%s", json_text_in(member, "lineage"));
    return version;
}

struct state_version state_version_of(json_t *state)
{
    return state_version_read(json_object_get(state, "table"));
}

bool state_is_blank(json_t *state)
{
    return !json_object_get(state, "table") &&
           json_object_size(json_object_get(state, "sites")) == 0;
}

bool state_is_superseded_by(json_t *state, const struct state_version *other)
{
    return other->changed > state_version_of(state).changed &&
           (state_is_blank(state) || state_is_of_lineage(state, other));
}

static bool is_in_range(int64_t number)
{
    return number > 0 && number < INT64_MAX / 2;
}

const char *state_validate(json_t *state)
{
    json_t *member = json_object_get(state, "table");
    json_t *moves = json_object_get(state, "moves");
    struct state_version version = state_version_read(member);
    if (overrides_are_a_newer_table(state))
        return "it is in the format of a newer Larder";
    if (!overrides_are_well_formed(state) || (moves && !json_is_object(moves)) ||
        (member &&
         (!version.lineage[0] || !is_in_range(version.number) || !is_in_range(version.changed))))
        return "it is damaged";
    return NULL;
}

bool state_set_next_version(json_t *state, json_t *base, int64_t now)
{
    struct state_version version = state_version_of(base);
    if (!version.lineage[0])
        snprintf(version.lineage, sizeof version.lineage, "%016" PRIx64, random_number());
    json_t *member = json_pack("{s:i, s:s, s:I, s:I}", "format", TABLE_FORMAT, "lineage",
                               version.lineage, "version", (json_int_t)version.number + 1,
                               "changed", (json_int_t)MAX(now, version.changed + 1));
    return json_object_set_new(state, "table", member) == 0;
}

json_t *state_section(json_t *state, const char *name, struct config_errors *errors)
{
    if (!json_object_get(state, name) && json_object_set_new(state, name, json_object()) != 0)
        errors->pool.failed = true;
    return json_object_get(state, name);
}

void state_take_overrides(json_t *state, json_t *overrides, struct config_errors *errors)
{
    if (overrides && json_object_set(state, "sites", json_object_get(overrides, "sites")) != 0)
        errors->pool.failed = true;
    json_decref(overrides);
}

void state_assign_nodes(json_t *state, const char *site, json_t *nodes,
                        struct config_errors *errors)
{
    json_t *changes = json_pack("{s:o}", "nodes", nodes);
    errors->pool.failed |= !changes;
    state_take_overrides(state, overrides_patch(state, site, changes, errors), errors);
    json_decref(changes);
}
