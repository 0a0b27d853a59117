/* A request as the proxy sees it: routed, keyed, and with its settings. An exchange has one, and a
 * fetch, which may outlive the exchange, has its own copy. */
#pragma once

#include "proxy/errand/referral.h"
#include "proxy/errand/rewrite.h"
#include "proxy/proxy.h"
#include "rules/demand.h"

struct errand {
    struct proxy_worker *worker;
    struct lease *lease; /* keeps the site, the tenant and the policy alive */
    struct request request;

    /* Once it is routed. */
    const struct site *site;
    struct tenant *tenant;
    struct demand demand;
    struct key key;
    struct range slice; /* what to ask the origin for; empty for the whole */
    enum coding coding; /* that the client likes best, with `compress` */
    enum referral referral;
    node_set elsewhere; /* the nodes to forward it to; none if it is answered here */
};

/* Checks that the request may be served, routes it and applies its header rules. Its key's text is
 * put in `key_storage`. */
const struct fault *errand_route(struct errand *errand, struct buffer *key_storage,
                                 struct rewriting *rewriting);

static inline struct proxy *errand_proxy(const struct errand *errand)
{
    return errand->worker->proxy;
}

static inline const struct config *errand_config(const struct errand *errand)
{
    return errand->lease->generation->config;
}

static inline bool errand_has_slice(const struct errand *errand)
{
    return errand->slice.end > 0;
}

static inline struct board *errand_lock_board(const struct errand *errand)
{
    return board_lock(errand_proxy(errand)->flights, errand->key);
}

/* Whether it tells the origin who is asking. That such a request's response could not be shared
 * says nothing of a stranger's, so a board keeps its notes on the two apart. */
bool errand_names_user(const struct errand *errand);

static inline struct counts *errand_counts(const struct errand *errand)
{
    return counters_of_worker(errand->tenant->counters, errand->worker->index);
}

static inline void errand_count(const struct errand *errand, enum counter counter, uint64_t amount)
{
    tally_add(&errand_counts(errand)->of[counter], amount);
}

/* Appends the fields that go to the origin or to a cache before it, less those in `except`. */
void errand_append_fields(const struct errand *errand, const struct stage *stage, field_set except,
                          struct buffer *out);

/* Whether a field of the response, such as Content-Location, names the errand's own URL. */
bool errand_is_named_by(const struct errand *errand, const struct fields *response,
                        enum field_id id);

/* Appends the key of the URL in such a field, if it has one on the errand's own origin. */
bool errand_key_named_by(const struct errand *errand, const struct fields *response,
                         enum field_id id, struct buffer *key);
