/* The caching settings of a site or of one of its path sections. This is all that the rules see of
 * the configuration. larder.ini(5) describes each member. Durations are milliseconds. */
#pragma once

#include "base/string_list.h"
#include "rules/header_rules.h"

#define DURATION_UNSET INT64_C(-1)

enum coherence {
    COHERENCE_TTL,
    COHERENCE_VALIDATE,
    COHERENCE_INVALIDATE,
};

enum set_cookie_policy {
    SET_COOKIE_BYPASS,
    SET_COOKIE_STRIP,
    SET_COOKIE_STORE,
};

enum client_refresh {
    CLIENT_REFRESH_IGNORE,
    CLIENT_REFRESH_HONOR,
};

struct cache_policy {
    bool cache;
    enum coherence coherence;
    int64_t ttl;         /* or DURATION_UNSET */
    int64_t default_ttl; /* or DURATION_UNSET */
    int64_t max_ttl;     /* or DURATION_UNSET */
    int64_t stale_while_revalidate;
    int64_t stale_if_error;
    int64_t stale_if_unreachable;
    enum set_cookie_policy set_cookie;
    enum client_refresh client_refresh;
    struct string_list bypass_cookies; /* globs */
    struct string_list ignore_cookies; /* globs */
    struct string_list ignore_query;   /* globs */
    bool sort_query;
    uint64_t max_object_size;
    bool store_unframed;
    int64_t coalesce_timeout;
    uint64_t request_buffer;
    uint64_t response_buffer;
    bool origin_via;
    uint64_t slice; /* or 0 */
    bool compress;
    struct header_rules request_rules;
    struct header_rules response_rules;
};
