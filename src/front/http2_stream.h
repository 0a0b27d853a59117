/* One HTTP/2 stream: a request gathered from frames, its exchange, and the reply as frames.
 * Private to this folder. */
#pragma once

#include <nghttp2/nghttp2.h>

#include "front/connection.h"

#define STREAM_LIMIT 128

#define NEVER INT64_MAX
#define HEAD_LIMIT (TARGET_LIMIT + REQUEST_FIELDS_LIMIT)

struct http2_stream;

/* The streams of one connection, and what they share. It is the user data of nghttp2's callbacks.
 * Times are on the steady clock. */
struct http2_streams {
    struct connection *connection;
    nghttp2_session *session;
    LIST_HEAD(, http2_stream) open;
    TAILQ_HEAD(, http2_stream) woken;
    size_t head_bytes; /* held by all the requests together */

    /* An upper bound on nghttp2's copies of replies' heads: the size of all that were queued since
     * its queue was last empty. They stay there even if their streams are reset. */
    size_t queued_heads;

    int32_t prioritized_ahead; /* the last stream to have had a PRIORITY_UPDATE before it opened */
    unsigned early_priorities; /* such frames that came before the client acknowledged SETTINGS */

    int64_t now;       /* read once a turn */
    int64_t last_sent; /* when the client last took any of a body */
    int64_t last_closed;
    unsigned abandoned; /* streams that closed without their whole reply, since `counted_from` */
    int64_t counted_from;

    /* Set only while frames are being gathered for one write. */
    struct buffer *batch;
    struct view *view;
};

/* Sets the nghttp2 callbacks that concern single streams. */
void http2_streams_set_callbacks(nghttp2_session_callbacks *callbacks);

/* Handles a frame that has been received whole. */
void http2_streams_on_frame(struct http2_streams *streams, const nghttp2_frame *frame);

/* Advances every stream that has been woken. */
void http2_streams_run(struct http2_streams *streams);

/* The earliest time at which a stream times out waiting for the client, or NEVER. */
int64_t http2_streams_deadline(const struct http2_streams *streams);

/* Fails the streams that are past their deadlines. False if the connection cannot go on. */
bool http2_streams_expire(struct http2_streams *streams);

/* As a protocol's `memory_use`. */
size_t http2_streams_memory_use(const struct http2_streams *streams);

/* Call this after deleting the nghttp2 session. */
void http2_streams_free(struct http2_streams *streams);
