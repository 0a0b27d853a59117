/* Response heads, from the HTTP/1.1 form in which they are stored to the list that nghttp2 takes.
 * Private to this folder. */
#pragma once

#include "front/http2_stream.h"
#include "proxy/exchange/exchange.h"

/* Queues a reply's head. `body` is NULL if none follows. */
bool http2_submit_reply(struct http2_streams *streams, int32_t stream,
                        const struct reply_head *reply, const nghttp2_data_provider *body);

/* Queues 1xx heads, each of which ends in an empty line. */
bool http2_submit_interim(struct http2_streams *streams, int32_t stream, struct span heads);
