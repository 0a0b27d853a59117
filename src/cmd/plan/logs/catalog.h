/* Every object that a log has shown so far, and its size. A zeroed catalog is empty and ready. */
#pragma once

#include "cmd/plan/logs/key_map.h"
#include "cmd/plan/logs/log_formats.h"

struct catalog {
    struct key_map sizes;
    double unique_bytes; /* each object at its latest size */
};

/* A request, classified by what earlier lines showed of its object. */
struct classified_request {
    enum {
        REQUEST_UNCACHEABLE,
        REQUEST_FIRST,
        REQUEST_SAME,
        REQUEST_CHANGED, /* in size, which is all that a log can show */
    } kind;
    uint64_t key;
    uint64_t size;
    uint64_t sent;
};

struct classified_request catalog_add(struct catalog *catalog,
                                      const struct logged_request *request);

void catalog_free(struct catalog *catalog);
