/* The cache's side of a fetch: its place among the flights, its room in the store, and who may
 * share it. Belongs to the fetch's worker. */
#pragma once

#include "proxy/fetch/result.h"
#include "proxy/request/context.h"
#include "store/writer.h"

struct fill {
    struct inflight_entry inflight_entry;
    size_t followers; /* under the board's lock */

    const struct request_context *ctx;
    struct object *stale; /* the copy that this will replace, or NULL */
    struct store_writer store_writer;
};

/* Puts the fill on its board, which the caller has locked. */
void fill_register(struct fill *fill, struct inflight_shard *shard, struct span variant, bool open);

/* Moves a slice's fill to the key that its errand has now, which is the URL's own. */
void fill_move_to_url_key(struct fill *fill, int status);

/* Given a response's head, stores a renewal or reserves room for the body, and completes the
 * outcome's `refusal` and `shared`. */
void fill_decide(struct fill *fill, struct fetch_result *result, int64_t now);

/* Before `count` more bytes are added to the body. Gives up on storing it if they do not fit. */
void fill_grow(struct fill *fill, size_t count);

/* Stores the object if its body came whole, and leaves the board. */
void fill_end(struct fill *fill, bool whole);
