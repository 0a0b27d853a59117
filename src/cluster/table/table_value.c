#include "cluster/table/table_value.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/hash.h"
#include "site/overrides.h"

struct table_mark table_mark_read(json_t *member)
{
    struct table_mark mark = {.version = json_integer_value(json_object_get(member, "version")),
                              .changed = json_integer_value(json_object_get(member, "changed"))};
    const char *lineage = json_string_value(json_object_get(member, "lineage"));
    snprintf(mark.lineage, sizeof mark.lineage, "%s", lineage ? lineage : "");
    return mark;
}

struct table_mark table_mark_of(json_t *table)
{
    return table_mark_read(json_object_get(table, "table"));
}

bool table_is_blank(json_t *table)
{
    return !json_object_get(table, "table") &&
           json_object_size(json_object_get(table, "sites")) == 0;
}

bool table_gives_way_to(json_t *table, const struct table_mark *other)
{
    struct table_mark mark = table_mark_of(table);
    return other->changed > mark.changed &&
           (table_is_blank(table) || table_marks_are_kin(&mark, other));
}

static bool is_in_range(int64_t number)
{
    return number > 0 && number < INT64_MAX / 2;
}

const char *table_check_form(json_t *table)
{
    json_t *member = json_object_get(table, "table");
    json_t *moves = json_object_get(table, "moves");
    struct table_mark mark = table_mark_read(member);
    if (overrides_are_a_newer_table(table))
        return "it is in the format of a newer Larder";
    if (!overrides_are_well_formed(table) || (moves && !json_is_object(moves)) ||
        (member && (!mark.lineage[0] || !is_in_range(mark.version) || !is_in_range(mark.changed))))
        return "it is damaged";
    return NULL;
}

bool table_succeed(json_t *table, json_t *base, int64_t now)
{
    struct table_mark mark = table_mark_of(base);
    if (!mark.lineage[0])
        snprintf(mark.lineage, sizeof mark.lineage, "%016" PRIx64, random_number());
    json_t *member = json_pack("{s:i, s:s, s:I, s:I}", "format", TABLE_FORMAT, "lineage",
                               mark.lineage, "version", (json_int_t)mark.version + 1, "changed",
                               (json_int_t)MAX(now, mark.changed + 1));
    return json_object_set_new(table, "table", member) == 0;
}

json_t *table_section(json_t *table, const char *name, struct faults *faults)
{
    if (!json_object_get(table, name) && json_object_set_new(table, name, json_object()) != 0)
        faults->pool.failed = true;
    return json_object_get(table, name);
}

void table_take_overrides(json_t *table, json_t *overrides, struct faults *faults)
{
    if (overrides && json_object_set(table, "sites", json_object_get(overrides, "sites")) != 0)
        faults->pool.failed = true;
    json_decref(overrides);
}

void table_assign(json_t *table, const char *site, json_t *nodes, struct faults *faults)
{
    json_t *changes = json_pack("{s:o}", "nodes", nodes);
    faults->pool.failed |= !changes;
    table_take_overrides(table, overrides_patch(table, site, changes, faults), faults);
    json_decref(changes);
}
