/* Streams the requests in a list of traces and access logs. */
#pragma once

#include "base/string_list.h"
#include "cmd/plan/logs/log_formats.h"

struct log_totals {
    uint64_t requests;
    uint64_t bad_lines;
    bool complete; /* every file was read to its end */
};

typedef void log_visit(const struct logged_request *request, void *context);

/* Reads the files in order, and reports the first few bad lines and any file that fails. Exits
 * with a message if a file is unreadable from the start, or if there is no request at all. */
struct log_totals log_read(struct string_list paths, log_visit *visit, void *context);

/* A first pass, which leaves bad lines for log_read to report. Exits if a file cannot be read
 * twice. */
void log_prescan(struct string_list paths, log_visit *visit, void *context);
