/* A scenario file, read, checked and placed in a model. */
#pragma once

#include "base/memory_pool.h"
#include "base/string_list.h"
#include "model/model.h"

struct scenario_file {
    struct scenario scenario;
    struct model_placement *assignment;
    double move_cost;
    struct model *model;
    struct memory_pool pool;
};

/* Each override is KEY=VALUE, and replaces that setting in every section that can have it. Returns
 * false after appending `file:line: cause` lines to `error_text`. Free the file either way. */
bool scenario_file_load(struct scenario_file *file, const char *path,
                        const struct string_list *overrides, struct buffer *error_text);
void scenario_file_free(struct scenario_file *file);
