/* A parser for HAProxy's PROXY protocol, versions 1 and 2: the header in which a load balancer
 * names the client at the start of a connection. */
#pragma once

#include "base/buffer.h"

/* Version 2 allows 64 KB, but load balancers send far less. */
#define PROXY_HEADER_LIMIT (4 * KIB)

struct proxy_header {
    size_t length;
    int ip_version;      /* 4 or 6; 0 if no client is named, as in a health check */
    struct span address; /* the client's: unchecked text in version 1, bytes in version 2 */
    bool is_text;
    bool secure; /* the client spoke TLS to the load balancer */
};

enum proxy_header_verdict {
    PROXY_HEADER_WHOLE,
    PROXY_HEADER_PARTIAL,
    PROXY_HEADER_MALFORMED,
};

/* `input` is all that has come so far, and may go on past the header. */
enum proxy_header_verdict proxy_header_parse(struct span input, struct proxy_header *header);
