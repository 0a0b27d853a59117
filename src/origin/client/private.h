/* Runs a libcurl easy handle in one of a client's multi handles. client.c implements it.
 * Private to this folder. */
#pragma once

#include <curl/curl.h>

#include "origin/client/client.h"

struct endpoint;
struct keepalive_connection;
struct multi;

/* An easy handle in a multi handle. Joining sets its share, and its callbacks for opening a socket,
 * starting a request, seeking and tracing. */
struct multi_member {
    CURL *handle;
    struct endpoint *endpoint; /* told of bytes that no request asked for; or NULL */

    /* How long its connection may be idle, before this request and after it. With 0 the
     * connection serves this request alone. It may be lowered until libcurl is done. */
    int64_t idle_limit;

    void (*done)(struct multi_member *member, CURLcode result);

    /* Optional. The request is about to be sent. */
    void (*sending)(struct multi_member *member);

    /* Optional. A kept connection has died under the request. Returns whether to send it again from
     * its start, on a new one. Without this, no request is sent twice. */
    bool (*rewind)(struct multi_member *member);

    /* The owner only reads the rest. */
    struct multi *multi;
    struct keepalive_connection *connection;
    bool paused;
    bool sent;             /* the server may have the request */
    bool lacks_descriptor; /* which libcurl reports as a failure to connect */
    bool suspect; /* more followed the response on a reused connection, perhaps the real one */
};

/* Starts the member's handle. Only members with the same `affinity` share a multi handle. */
bool multi_join(struct origin_client *client, uint64_t affinity, struct multi_member *member);

/* While a member is paused, libcurl is not told that its socket can be read. */
void multi_pause_reading(struct multi_member *member, bool paused);

/* May not be called from one of libcurl's callbacks, but may from `done`. */
void multi_leave(struct multi_member *member);
