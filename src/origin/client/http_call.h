/* One call to an HTTP API, such as etcd's or another node's, with the whole request and the whole
 * answer in memory. */
#pragma once

#include "base/buffer.h"
#include "origin/client/client.h"
#include "origin/pool/pool.h"

struct http_field {
    const char *name; /* NULL ends a list */
    const char *value;
};

struct http_call {
    const char *address; /* HOST:PORT, unix:PATH, or an http or https URL with no path */
    const char *method;
    const char *target;
    const char *token;               /* sent as a bearer token; or NULL */
    const struct http_field *fields; /* or NULL */
    struct span body;                /* or absent */
    const char *type;                /* of the body; NULL for JSON */
    const char *ca;                  /* NULL for the system's certificates */
    const char *certificate, *key;   /* files of the client certificate; or NULL */
    int64_t timeout;                 /* for the whole call; 0 for none */
    size_t answer_limit;             /* in bytes */

    /* For a call on a loop whose address has a name: a pool of that one server. libcurl would look
     * the name up itself, and block the loop when it gives up on a lookup. */
    struct pool *names;

    /* Whether it may go again when a kept connection closes before any answer. */
    bool is_repeatable;
};

/* A zeroed answer is empty and ready. */
struct http_answer {
    int status;
    struct buffer body;
    char error[256]; /* why there is no answer */
    bool refused;    /* nothing listens there */
    bool unsent;     /* no part of the request left */
    void *handle;    /* for http_answer_field */
};

/* Blocks until the call has ended, so it is not for a loop. Returns whether there was an answer,
 * whatever its status. origin_library_start must have been called. */
bool http_call_perform(const struct http_call *call, struct http_answer *answer);

/* A call on a loop. */
struct http_async_call;

/* The answer lasts until this returns, and its status is 0 if there is none. */
typedef void http_callback(void *context, struct http_answer *answer);

/* Only the call's body is borrowed. `done` runs once, on a later turn, and the call is gone after
 * that. `progress`, if given, runs as the answer arrives; it may take from the front of the body,
 * and must not cancel the call. NULL if memory ran out. */
struct http_async_call *http_call_start(struct origin_client *client, const struct http_call *call,
                                        http_callback *progress, http_callback *done,
                                        void *context);

/* No callback will run. Harmless on NULL. */
void http_call_cancel(struct http_async_call *async);

/* From within a callback. Empty if the answer has no such field. */
struct span http_answer_field(const struct http_answer *answer, const char *name);
