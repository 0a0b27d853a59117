#include "cluster/state/overrides_backup.h"

#include <errno.h>
#include <stdio.h>

#include "base/log.h"

#define STEM "overrides.before-joining"

/* Returns 0 or an errno, which is EEXIST if the file holds something else. A file with the same
 * text is from an earlier attempt at this join, and counts as success. */
static int save_as(struct state_dir *state_dir, const char *name, struct span text)
{
    struct buffer found = {0};
    int error = state_dir_load(state_dir_path(state_dir), name, &found);
    if (error == 0 && !span_equal(buffer_span(&found), text))
        error = EEXIST;
    buffer_free(&found);
    if (error != ENOENT)
        return error;
    error = state_dir_save(state_dir, name, text);
    if (error == 0)
        log_line("adding this node's overrides to the cluster's table; a copy is in %s/%s",
                 state_dir_path(state_dir), name);
    return error;
}

bool overrides_backup_save(struct state_dir *state_dir, json_t *overrides, struct buffer *problem)
{
    struct buffer text = {0};
    json_append(&text, overrides, JSON_INDENT(2));
    char name[64] = STEM ".json";
    int error = text.failed ? ENOMEM : save_as(state_dir, name, buffer_span(&text));
    for (unsigned number = 2; error == EEXIST; number++) {
        snprintf(name, sizeof name, STEM ".%u.json", number);
        error = save_as(state_dir, name, buffer_span(&text));
    }
    buffer_free(&text);
    if (error != 0)
        buffer_printf(problem, "cannot save a copy of this node's overrides in %s/%s: %s",
                      state_dir_path(state_dir), name, strerror(error));
    return error == 0;
}
