/* Bounds what the admin port's clients can make the server hold. evhttp reads a whole request
 * before anybody has looked at its token, and counts neither connections nor bytes.
 *
 * Room is made by closing other connections, so that idle strangers cannot lock an operator out. */
#pragma once

#include <event2/bufferevent.h>
#include <event2/http.h>

#include "base/loop.h"

#define SPARE_DESCRIPTORS 8

struct lobby {
    struct loop *loop;
    TAILQ_HEAD(, caller) callers; /* the one that has gone longest without a request first */
    size_t count;
    size_t bytes; /* of requests that are not yet whole */

    int spares[SPARE_DESCRIPTORS]; /* held only to be given up when the process has no other */
    size_t spare_count;
    struct timer restock;
};

void lobby_init(struct lobby *lobby, struct loop *loop);

/* From evhttp's bevcb, for what that is about to return. */
void lobby_enter(struct lobby *lobby, struct bufferevent *stream);

void lobby_note_request(struct lobby *lobby, struct evhttp_request *request);

/* Gives up a spare descriptor, or else a caller's. False if there is neither. */
bool lobby_free_descriptor(struct lobby *lobby);

/* Before the servers are freed. */
void lobby_clear(struct lobby *lobby);
