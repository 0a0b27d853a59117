/* HTTP/2 on a connection (RFC 9113), through nghttp2. */
#pragma once

#include "front/connection.h"

/* The start of a client's preface, which looks like an HTTP/1 head. */
#define HTTP2_PREFACE_START SPAN("PRI * HTTP/2.0\r\n\r\n")

/* Switches the connection to HTTP/2, or else closes it. `input` is what has been read already. */
void http2_begin(struct connection *connection, struct span input);
