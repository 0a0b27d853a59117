/* The purges that a change of configuration calls for. Main thread only; each function may block.
 *
 * `provenance` is the text (rules/provenance.h) of the settings under which every site's content
 * was stored. With a disk tier it is also kept in a file, so that a change between two runs is
 * noticed too. */
#pragma once

#include "proxy/proxy.h"

/* Both do nothing without a disk tier, and log a failure. */
void provenance_file_load(struct proxy *proxy, struct buffer *provenance);
void provenance_file_save(struct proxy *proxy, const struct buffer *provenance);

/* Before `next` serves any request: purges what its settings would never have stored, and then
 * replaces and saves `provenance`. */
void purge_outdated(struct proxy *proxy, const struct generation *next, struct buffer *provenance);

/* Once the generation after `previous` is in force: purges the sites that have been removed, or
 * taken off this node, and marks a site's objects for revalidation if its key settings have
 * changed. `previous` is NULL at the start. `joining` is set on a node that has had no cluster
 * state so far. */
void purge_removed_and_rekeyed(struct proxy *proxy, const struct generation *previous,
                               bool joining);
