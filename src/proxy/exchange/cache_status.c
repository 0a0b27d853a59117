#include "proxy/exchange/cache_status.h"

const char *result_name(enum result result)
{
    static const char *const names[] = {
        [RESULT_ERROR] = "error",         [RESULT_HIT] = "hit",
        [RESULT_STALE] = "stale",         [RESULT_REVALIDATED] = "revalidated",
        [RESULT_COLLAPSED] = "collapsed", [RESULT_MISS] = "miss",
        [RESULT_PASS] = "pass",           [RESULT_LOCAL] = "local",
        [RESULT_FORWARDED] = "forwarded",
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
    bool from_store = result_is_from_store(status->result);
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

bool cache_status_is_cacheable(const struct cache_status *status)
{
    if (status->forward == FORWARD_NONE)
        return result_is_from_store(status->result);
    return status->forward == FORWARD_STALE || status->miss_kind != MISS_OTHER;
}

void cache_status_count(const struct cache_status *status, struct counts *counts, int http_status,
                        int64_t microseconds)
{
    static const enum counter by_result[RESULT_LOCAL + 1] = {
        [RESULT_ERROR] = COUNTER_ERRORS,
        [RESULT_STALE] = COUNTER_STALE,
        [RESULT_REVALIDATED] = COUNTER_REVALIDATED,
        [RESULT_COLLAPSED] = COUNTER_COLLAPSED,
        [RESULT_PASS] = COUNTER_PASSES,
        [RESULT_FORWARDED] = COUNTER_FORWARDED,
    };
    tally_add(&counts->of[COUNTER_REQUESTS], 1);
    tally_add(&counts->status_classes[http_status < 600 ? http_status / 100 : 0], 1);
    if (by_result[status->result] != COUNTER_REQUESTS)
        tally_add(&counts->of[by_result[status->result]], 1);
    if (status->forward != FORWARD_NONE) {
        tally_add(&counts->of[COUNTER_MISSES], 1);
        tally_add(&counts->miss_kinds[status->forward == FORWARD_STALE ? MISS_CONSISTENCY
                                                                       : status->miss_kind],
                  1);
        latencies_add(&counts->latencies[HISTOGRAM_MISS], microseconds);
    } else if (result_is_from_store(status->result)) {
        tally_add(&counts->of[status->from_disk ? COUNTER_DISK_HITS : COUNTER_RAM_HITS], 1);
        latencies_add(&counts->latencies[HISTOGRAM_HIT], microseconds);
        if (status->from_disk)
            tally_add(&counts->disk_hit_microseconds, (uint64_t)microseconds);
    }
}
