/* The stored overrides. Main thread only.
 *
 * Somebody may put a backup in their place, and it is never overwritten. A lone server applies it
 * at the next reload, and takes no change until then. A node of a cluster must follow the table, so
 * it refuses to reload, and renames the backup when a new table comes. */
#pragma once

#include "proxy/proxy.h"
#include "site/overrides.h"

/* What a server with `config` starts from, or NULL after adding a fault. Takes no lock. */
json_t *overrides_file_load(const struct config *config, struct config_errors *errors);

/* What a reload starts from, or NULL after adding a fault. Saves `in_force` if the file is gone. */
json_t *overrides_file_reload(struct proxy *proxy, json_t *in_force, struct config_errors *errors);

/* Makes sure that to save `next` would overwrite only what the server has read or written. Returns
 * 0, or adds a fault and returns an errno, which is EEXIST for a backup that awaits a reload. */
int overrides_file_protect_backup(struct proxy *proxy, json_t *in_force, json_t *next,
                                  struct config_errors *errors);

/* Returns false after adding a fault. */
bool overrides_file_save(struct proxy *proxy, json_t *overrides, struct config_errors *errors);
