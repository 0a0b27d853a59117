/* Purges as operators and their tools ask for them. */
#pragma once

#include "proxy/generation.h"
#include "proxy/peer_purge_bus.h"
#include "rules/purge_request.h"

/* Where purges go: to one site, on this node and all others. */
struct purge_target {
    struct purge_bus *purge_bus;
    const struct site *site;
    struct tenant *tenant;
};

/* `text` is a path or a full URL, a prefix of either, or tags separated by blanks or commas. The
 * purge is in force here on return; purge_bus_await tells when it is saved and replicated. Returns
 * NULL or an error, whose status is 400 if the text is to blame. A pattern that cannot be honoured
 * is such an error, but its literal text is purged: see purge_is_warning. */
const struct local_response *purge_site(const struct purge_target *to, enum purge_kind kind,
                                        struct span text, bool soft);

/* The same for a PURGE request, which the pipeline has allowed. */
const struct local_response *purge_by_request(const struct purge_target *to,
                                              const struct request *request);

/* The answer to that request, once its waiter has finished. `warning` may be NULL. */
const struct local_response *purge_response(const struct purge_waiter *waiter,
                                            const struct local_response *warning);
