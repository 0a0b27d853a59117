/* Bounds what the admin port's clients can make the server hold. evhttp reads a whole request
 * before anybody has looked at its token, and counts neither connections nor bytes.
 *
 * Room is made by closing other connections, so that idle strangers cannot lock an operator out. */
#pragma once

#include <event2/bufferevent.h>
#include <event2/http.h>

#include "base/loop.h"

#define SPARE_DESCRIPTORS 8

struct admin_limits {
    struct loop *loop;
    TAILQ_HEAD(, admin_connection)
    connections; /* the one that has gone longest without a request first */
    size_t count;
    size_t bytes; /* of requests that are not yet whole */

    int spare_fds[SPARE_DESCRIPTORS]; /* held only to be given up when the process has no other */
    size_t spare_count;
    struct timer restock;
};

void admin_limits_init(struct admin_limits *limits, struct loop *loop);

/* From evhttp's bevcb, for what that is about to return. */
void admin_limits_add_connection(struct admin_limits *limits, struct bufferevent *stream);

void admin_limits_note_request(struct admin_limits *limits, struct evhttp_request *request);

/* Gives up a spare descriptor, or else a caller's. False if there is neither. */
bool admin_limits_free_descriptor(struct admin_limits *limits);

/* Before the servers are freed. */
void admin_limits_free(struct admin_limits *limits);
