#include "proxy/cache_status.h"

const char *result_name(enum result result)
{
    static const char *const names[] = {
        [RESULT_ERROR] = "error",         [RESULT_HIT] = "hit",
        [RESULT_STALE] = "stale",         [RESULT_REVALIDATED] = "revalidated",
        [RESULT_COLLAPSED] = "collapsed", [RESULT_MISS] = "miss",
        [RESULT_PASS] = "pass",
    };
    return names[result];
}

static void append_forward(struct buffer *out, const struct cache_status *status)
{
    static const char *const names[] = {
        [FORWARD_BYPASS] = "bypass",     [FORWARD_METHOD] = "method",
        [FORWARD_URI_MISS] = "uri-miss", [FORWARD_VARY_MISS] = "vary-miss",
        [FORWARD_REQUEST] = "request",   [FORWARD_STALE] = "stale",
    };
    buffer_append(out, SPAN("; fwd="));
    buffer_append(out, span_of(names[status->forward]));
    bool had_copy = status->forward == FORWARD_STALE || status->forward == FORWARD_REQUEST;
    if (had_copy && status->origin_status != 0) {
        buffer_append(out, SPAN("; fwd-status="));
        buffer_append_number(out, status->origin_status);
    }
}

void cache_status_append(struct buffer *out, struct span node, const struct cache_status *status)
{
    bool from_store = status->result == RESULT_HIT || status->result == RESULT_STALE;
    buffer_append(out, SPAN("Cache-Status: "));
    buffer_append(out, node);
    if (status->forward != FORWARD_NONE)
        append_forward(out, status);
    else if (from_store)
        buffer_append(out, SPAN("; hit"));
    if (from_store) {
        buffer_append(out, SPAN("; ttl="));
        buffer_append_number(out, status->ttl);
    }
    if (status->stored)
        buffer_append(out, SPAN("; stored"));
    if (status->collapsed)
        buffer_append(out, SPAN("; collapsed"));
    if (status->detail) {
        buffer_append(out, SPAN("; detail="));
        buffer_append(out, span_of(status->detail));
    }
    buffer_append(out, SPAN("\r\n"));
}
