/* One reply's body, joined from slices. Private to this folder.
 *
 * The reply takes its head from one slice, and is shaped as if that were the whole. Its bytes come
 * from pieces: inner exchanges that find a slice as any request finds an object. There is one at a
 * time, begun when the client is ready for its first byte. */
#pragma once

#include "proxy/exchange/exchange.h"

/* reply_apply_conditions, for a reply that has taken a slice. With REPLY_PENDING the exchange has
 * gone on to a better slice. */
enum range_result slice_reader_start(struct exchange *exchange);

/* reply_peek, for an exchange that has a stitch. */
enum body_state slice_reader_peek(struct exchange *exchange, struct view *view);

void slice_reader_end(struct exchange *exchange);

/* The inner exchange of one that has a stitch. */
const struct exchange *slice_reader_subrequest(const struct exchange *exchange);
