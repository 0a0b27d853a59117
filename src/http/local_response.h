/* Why Larder answers a request with an error of its own. */
#pragma once

struct local_response {
    int status;
    const char *detail;  /* a token, for Cache-Status and the log */
    const char *message; /* a sentence for the body, naming the cause */
};

/* A pointer to a fault that lives as long as the program. */
#define LOCAL_RESPONSE(status, detail, message)                                  \
    __extension__({                                                              \
        static const struct local_response constant = {status, detail, message}; \
        &constant;                                                               \
    })

#define BAD_REQUEST(message) LOCAL_RESPONSE(400, "bad-request", message)
#define OUT_OF_MEMORY LOCAL_RESPONSE(503, "out-of-memory", "The server is out of memory.")
