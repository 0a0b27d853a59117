/* The purges that a change of configuration calls for. Main thread only, and all may block. */
#pragma once

#include "proxy/proxy.h"

/* The settings under which every site's content was stored (rules/provenance.h). With a disk tier
 * they are also kept in a file, so that a change between two runs is noticed too. */
struct provenance_record {
    struct buffer text;
    struct buffer next_text; /* from purge_outdated until provenance_record_settle */
    bool has_unsynced_purges;
};

/* Both do nothing without a disk tier, and log a failure. The record is saved only once its purges
 * would survive a crash, so that otherwise the next start makes them again. */
void provenance_record_load(struct provenance_record *record, struct proxy *proxy);
void provenance_record_save(struct provenance_record *record, struct proxy *proxy);

/* Purges what the settings of `next` would never have stored, and stops earlier generations from
 * storing more for those sites. False if memory ran out, and then `next` must not serve. */
bool purge_outdated(struct provenance_record *record, struct proxy *proxy,
                    const struct generation *next);

/* Must follow purge_outdated. Records that generation's settings if it `serves`, and otherwise lets
 * the one in force go on. */
void provenance_record_settle(struct provenance_record *record, struct proxy *proxy, bool serves);

/* Once the generation after `previous` is in force: purges the sites that have been removed, or
 * taken off this node, and marks a site's objects for revalidation if its key settings have
 * changed. `previous` is NULL at the start. `joining` is set on a node that has had no cluster
 * state so far. */
void purge_removed_and_rekeyed(struct proxy *proxy, const struct generation *previous,
                               bool joining);
