/* Makes compressed variants of stored responses, on a few threads that start at first use.
 *
 * A compressed variant is an object under a key of its own. It has its original's Vary values and
 * tags, and a digest of the original's body. It is never used by itself: a request finds the
 * original, which supplies the freshness and the head, and then a compressed variant with the same
 * digest. So it is served only while its original may be, and it stays valid for as long as the
 * original's body is unchanged. */
#pragma once

#include "proxy/request/context.h"

/* The status of a variant with no body, which records that compressing gains too little. */
#define STATUS_INCOMPRESSIBLE 204

struct compressor *compressor_create(struct inflight_table *inflight, size_t worker_count);

/* Drops what is queued, and waits for what is under way. No worker may be running. */
void compressor_destroy(struct compressor *compressor);

/* The key of the original's variant in the request's coding. Its text goes in `storage`. */
struct key compressed_variant_key(const struct request_context *ctx, const struct object *original,
                                  struct buffer *storage);

/* Whether `compressed`, which may be NULL, was made from `original`, whose body is in memory. */
bool compressed_variant_matches(const struct object *compressed, const struct object *original);

/* Looks in RAM for a variant that matches `original`. Returns it retained, or NULL. */
struct object *compressed_variant_find(struct key key, const struct object *original);

/* Queues a stored response to be compressed in the request's coding, if it is compressible. Does
 * nothing if RAM has that variant, it is being made, or the queue is full. The caller must hold no
 * lock of the in-flight table. */
void compressor_request(const struct request_context *ctx, struct object *original);
