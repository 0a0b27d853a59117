/* Why Larder answers a request with an error of its own. */
#pragma once

struct fault {
    int status;
    const char *detail;  /* a token, for Cache-Status and the log */
    const char *message; /* a sentence for the body, naming the cause */
};

/* A pointer to a fault that lives as long as the program. */
#define FAULT(status, detail, message)                                  \
    __extension__({                                                     \
        static const struct fault constant = {status, detail, message}; \
        &constant;                                                      \
    })

#define BAD_REQUEST(message) FAULT(400, "bad-request", message)
#define OUT_OF_MEMORY FAULT(503, "out-of-memory", "The server is out of memory.")
