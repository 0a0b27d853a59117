/* A response that Larder makes itself: an error, a redirect, or the answer to a purge. */
#pragma once

#include "base/span.h"

struct local_response {
    int status;
    const char *detail;  /* a token, for Cache-Status and the log */
    const char *message; /* a sentence for the body, naming the cause */
    struct span headers; /* whole lines, besides those that every local response has */
};

/* The initializer of one with no headers of its own. */
#define LOCAL_RESPONSE_INIT(code, token, text)                 \
    {                                                          \
        .status = (code), .detail = (token), .message = (text) \
    }

/* A pointer to such a response, which lives as long as the program. */
#define LOCAL_RESPONSE(code, token, text)                                                     \
    __extension__({                                                                           \
        static const struct local_response constant = LOCAL_RESPONSE_INIT(code, token, text); \
        &constant;                                                                            \
    })

#define BAD_REQUEST(message) LOCAL_RESPONSE(400, "bad-request", message)
#define OUT_OF_MEMORY LOCAL_RESPONSE(503, "out-of-memory", "The server is out of memory.")
