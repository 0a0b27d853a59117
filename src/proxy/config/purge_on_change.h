/* Purging the content that new settings would never have stored (see rules/provenance.h). */
#pragma once

#include "proxy/generation.h"

/* Before `next` serves any request. With no `previous`, the content is that of the disk tier, whose
 * settings are kept in `state_dir`. Blocks. */
void outdated_purge(const struct generation *next, const struct generation *previous,
                    struct purge_bus *purge_bus, struct state_dir *state_dir);

/* Saves the settings of the disk tier's content again, after another process has had the folder.
 * Blocks. */
void outdated_record(const struct config *config, struct state_dir *state_dir);
