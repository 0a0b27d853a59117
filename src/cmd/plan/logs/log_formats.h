/* Parses one line of a trace or an access log. larder-plan(1) describes the formats. */
#pragma once

#include "cmd/plan/logs/columns.h"
#include "http/uri.h"

enum use {
    USE_WHOLE,      /* the object was sent, so `bytes` is its size */
    USE_PART,       /* a range, a HEAD or a 304, which does not tell the size */
    USE_UNCACHEABLE /* a cache could not have answered */
};

#define LOGGED_SITE_LIMIT (HOST_LIMIT + 1)

struct logged_request {
    uint64_t key; /* a hash of the object's name: never 0, and the same in every run */
    uint64_t bytes;
    enum use use;
    char site[LOGGED_SITE_LIMIT]; /* or else the host; empty if the line has neither */
    char time[40];                /* as it was written */
};

/* What a file's earlier lines say of how to read the next. A zeroed one is for its first. */
struct log_file {
    struct columns header;
    bool has_requests;
};

/* Returns NULL, or what is wrong with the line. One that is valid but has no request, such as a
 * comment or a header, gives the key 0. */
const char *log_parse(struct log_file *file, struct span line, struct logged_request *request);

/* In seconds from some fixed moment, or NAN if the time cannot be read. */
double log_time(const struct logged_request *request);
