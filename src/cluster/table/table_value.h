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
#include "site/ini/faults.h"

struct table_mark {
    char lineage[17]; /* empty if the table has never been changed in a cluster */
    int64_t version;
    int64_t changed;
};

/* From a table, or from the "table" member alone. */
struct table_mark table_mark_of(json_t *table);
struct table_mark table_mark_read(json_t *member);

static inline bool table_marks_are_kin(const struct table_mark *a, const struct table_mark *b)
{
    return strcmp(a->lineage, b->lineage) == 0;
}

/* Whether it has no lineage and no sites, and so may give way to any other. */
bool table_is_blank(json_t *table);

/* Whether a node that has `table` should take one with this mark instead. */
bool table_gives_way_to(json_t *table, const struct table_mark *other);

/* NULL, or what is wrong with a value from elsewhere. */
const char *table_check_form(json_t *table);

/* Marks a table that is not yet shared as the successor of `base`. False if memory ran out. */
bool table_succeed(json_t *table, json_t *base, int64_t now);

/* The rest is for changing a table that is not yet shared. Each fails the faults' pool if memory
 * runs out. */

/* The object under this name, which is made if it is missing. */
json_t *table_section(json_t *table, const char *name, struct faults *faults);

/* Takes over the result of one of overrides.h's edits to `table`, which may be NULL. */
void table_take_overrides(json_t *table, json_t *overrides, struct faults *faults);

/* Sets a site's `nodes` to an array of names, which is taken over. */
void table_assign(json_t *table, const char *site, json_t *nodes, struct faults *faults);
