/* Purges as operators and their tools ask for them. */
#pragma once

#include "proxy/generation.h"
#include "proxy/purge_bus.h"
#include "rules/purge_request.h"

/* Where purges go: to one site, on this node and all others. */
struct purge_target {
    struct purge_bus *purge_bus;
    const struct site *site;
    struct tenant *tenant;
};

/* `text` is a path or a full URL, a prefix of either, or tags apart by blanks or commas. The purge
 * is in force here on return; purge_bus_await tells when it is safe. Returns NULL or a fault, whose
 * status is 400 if the text is to blame. A pattern that cannot be honoured is such a fault, but its
 * literal text is purged: see purge_is_warning. */
const struct local_response *purge_site(const struct purge_target *purge_target,
                                        enum purge_kind kind, struct span text, bool soft);

/* The same for a PURGE request. */
const struct local_response *purge_by_request(const struct purge_target *purge_target,
                                              const struct request *request);

/* Reads a path or a full URL into a lower-case host, empty for a path, and a target as keys have
 * it, both in `storage`. */
const struct local_response *purge_locate(struct purge *purge, const struct site *site,
                                          struct span url, struct buffer *storage);
