/* Making compressed copies, on a few threads that start when they are first needed.
 *
 * A copy is an object under a key of its own, with the variant and the tags of its original and a
 * digest of the original's bytes. It is never used by itself: a request finds the original, which
 * gives the freshness and the head, and only then a copy whose digest agrees. So no copy outlasts
 * its original's right to be served, and one is good for as long as the bytes stay the same. */
#pragma once

#include "proxy/request/context.h"

/* The status of a copy with no body, which records that compressing gains too little. */
#define STATUS_INCOMPRESSIBLE 204

struct compressor *compressor_create(struct inflight_table *inflight, size_t worker_count);

/* Drops what is queued, and waits for what is under way. No worker may be running. */
void compressor_destroy(struct compressor *compressor);

/* The key of the original's copy in the errand's coding, with its text in `storage`. */
struct key compressed_variant_key(const struct request_context *ctx, const struct object *original,
                                  struct buffer *storage);

/* Whether `compressed`, which may be NULL, was made from the bytes of an original that are at hand.
 */
bool compressed_variant_matches(const struct object *compressed, const struct object *original);

/* The copy that RAM has of such an original, retained, or NULL. */
struct object *compressed_variant_find(struct key key, const struct object *original);

/* Has a copy in the errand's coding made of a stored response, if that is compressible. Does
 * nothing if RAM has one, one is being made, or the queue is full. No board may be locked. */
void compressor_request(const struct request_context *ctx, struct object *original);
