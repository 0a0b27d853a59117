/* Stores a fetch's response in the cache. A fill lists the fetch in the inflight table, reserves
 * room for the body, and decides whether other clients may share it. It runs on the fetch's
 * worker. */
#pragma once

#include "proxy/fetch/result.h"
#include "store/store_writer.h"

struct fill {
    struct inflight_entry entry; /* listed for as long as the response may be stored */
    size_t joined;               /* requests that have joined; under the shard's lock */

    const struct request_context *ctx;
    struct object *stale; /* the copy that this will replace, or NULL */
    struct store_writer writer;
};

/* Whether some tier has room reserved for the body. */
static inline bool fill_is_storing(const struct fill *fill)
{
    return fill->writer.object != NULL;
}

/* Lists the fill under its context's key. The caller has locked that key's shard. */
void fill_register(struct fill *fill, struct inflight_shard *shard, struct span variant,
                   bool joinable);

/* Lists the fill of a POST, if the response may be stored as the URL's. */
void fill_register_post(struct fill *fill, const struct fetch_result *result,
                        const struct response *response);

/* Moves a slice's fill to its context's key, which the caller has changed to the URL's. */
void fill_move_to_url_key(struct fill *fill, int status);

/* When the head has come: freshens the stale copy or reserves room for the body, and completes the
 * result's `refusal` and `shared`. */
void fill_decide(struct fill *fill, struct fetch_result *result);

/* Before `count` more bytes are added to the body. Gives up on storing it if they do not fit. */
void fill_grow(struct fill *fill, size_t count);

/* Stores the object if its body came whole, and leaves the inflight table. */
void fill_end(struct fill *fill, bool whole);
