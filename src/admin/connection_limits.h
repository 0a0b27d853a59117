/* Limits the connections to the admin port, and the memory of their requests. evhttp reads a whole
 * request before its token is checked, and counts neither connections nor bytes.
 *
 * At a limit an existing connection is closed rather than the new one refused, so that idle
 * strangers cannot lock an operator out. */
#pragma once

#include <event2/bufferevent.h>
#include <event2/http.h>

#include "base/loop.h"

#define SPARE_DESCRIPTORS 8

struct admin_limits {
    struct loop *loop;
    TAILQ_HEAD(, admin_connection) connections; /* least recently used first */
    size_t count;
    size_t bytes; /* of requests that are not yet whole */

    int spare_fds[SPARE_DESCRIPTORS]; /* closed when accept finds no free descriptor */
    size_t spare_count;
    struct timer reopen_spares;
};

void admin_limits_init(struct admin_limits *limits, struct loop *loop);

/* Call it from evhttp's bevcb, with the stream that is about to be returned. */
void admin_limits_add_connection(struct admin_limits *limits, struct bufferevent *stream);

void admin_limits_note_request(struct admin_limits *limits, struct evhttp_request *request);

/* Closes a spare descriptor or else the least recently used connection, if there is either. */
bool admin_limits_free_descriptor(struct admin_limits *limits);

/* Call it before evhttp's servers are freed. */
void admin_limits_free(struct admin_limits *limits);
