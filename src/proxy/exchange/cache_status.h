/* How the cache dealt with a request: for the Cache-Status header (RFC 9211) and the access log. */
#pragma once

#include "site/counters.h"

enum result {
    RESULT_ERROR,
    RESULT_HIT,
    RESULT_STALE,
    RESULT_REVALIDATED,
    RESULT_COLLAPSED,
    RESULT_MISS,
    RESULT_PASS,
    RESULT_FORWARDED,
    RESULT_LOCAL,
};

/* Why the request went towards the origin. */
enum forward {
    FORWARD_NONE,
    FORWARD_BYPASS,
    FORWARD_METHOD,
    FORWARD_URI_MISS,
    FORWARD_VARY_MISS,
    FORWARD_REQUEST,
    FORWARD_STALE,
};

struct cache_status {
    enum result result;
    enum forward forward;
    int origin_status; /* 0 if there was none */
    int64_t ttl;       /* seconds; for hits and stale copies */
    enum miss_kind miss_kind;
    bool from_disk;
    bool stored;
    bool collapsed;
    const char *detail; /* a token, or NULL */
};

const char *result_name(enum result result);

/* Whether a stored copy was served without asking the origin. */
static inline bool result_is_from_store(enum result result)
{
    return result == RESULT_HIT || result == RESULT_STALE;
}

void cache_status_append(struct buffer *out, struct span node, const struct cache_status *status);

/* Whether it counts as a hit, or as a miss of any kind but MISS_OTHER. */
bool cache_status_is_cacheable(const struct cache_status *status);

/* Counts a request whose reply, with this HTTP status, was ready after so long. */
void cache_status_count(const struct cache_status *status, struct counts *counts, int http_status,
                        int64_t microseconds);
