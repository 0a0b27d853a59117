/* Reads and writes overrides.json, which holds what was set through the admin API. Main thread
 * only.
 *
 * An operator may copy a backup over the file, and a backup is never overwritten. A lone server
 * applies it at the next reload, and refuses changes until then. A node of a cluster must follow
 * the cluster's state, so it refuses to reload, and renames the backup when a new state arrives. */
#pragma once

#include "proxy/proxy.h"
#include "site/overrides.h"

/* The overrides that a server with `config` starts with, or NULL after adding an error. Takes no
 * lock. */
json_t *overrides_file_load(const struct config *config, struct config_errors *errors);

/* The overrides that a reload uses, or NULL after adding an error. Saves `in_force` again if the
 * file is gone. */
json_t *overrides_file_reload(struct proxy *proxy, json_t *in_force, struct config_errors *errors);

/* Checks that saving `next` would overwrite only what the server has itself read or written.
 * Returns 0, or adds an error and returns an errno, which is EEXIST for a backup that awaits a
 * reload. */
int overrides_file_protect_backup(struct proxy *proxy, json_t *in_force, json_t *next,
                                  struct config_errors *errors);

/* Returns false after adding an error. */
bool overrides_file_save(struct proxy *proxy, json_t *overrides, struct config_errors *errors);
