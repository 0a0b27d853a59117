/* One call to an HTTP API, with the whole request and the whole answer in memory. */
#pragma once

#include "base/buffer.h"

struct http_call {
    const char *address; /* HOST:PORT, unix:PATH, or an http or https URL with no path */
    const char *method;
    const char *target;
    const char *token;   /* sent as a bearer token; or NULL */
    struct span json;    /* the body; or absent */
    int64_t timeout;     /* for the whole call */
    size_t answer_limit; /* in bytes */
};

/* A zeroed answer is empty and ready. */
struct http_answer {
    int status;
    struct buffer body;
    char error[256]; /* why there is no answer */
};

/* Blocks until the call has ended, so it is not for a loop. Returns whether there was an answer,
 * whatever its status. origin_library_start must have been called. */
bool http_call_perform(const struct http_call *call, struct http_answer *answer);
