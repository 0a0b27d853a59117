/* Whether a response may be stored, and if not, why (RFC 9111 section 3). */
#pragma once

#include "rules/freshness.h"

/* Each reason has a name for Cache-Status; docs/caching.md explains them. */
#define REFUSALS(X)                         \
    X(NO_STORE, "no-store")                 \
    X(PRIVATE, "private")                   \
    X(REQUEST_NO_STORE, "request-no-store") \
    X(AUTHORIZATION, "authorization")       \
    X(SET_COOKIE, "set-cookie")             \
    X(VARY, "vary")                         \
    X(STATUS, "status")                     \
    X(NO_LIFETIME, "no-lifetime")           \
    X(NO_LENGTH, "no-length")               \
    X(TOO_LARGE, "too-large")               \
    X(NO_ROOM, "no-room")                   \
    X(ORIGIN_ERROR, "origin-error")         \
    X(INVALIDATED, "invalidated")           \
    X(METHOD, "method")                     \
    X(HEAD, "head")                         \
    X(RANGE, "range")                       \
    X(COOKIE, "cookie")                     \
    X(CREDENTIALS, "credentials")           \
    X(OPT_OUT, "opt-out")                   \
    X(MALFORMED_HEADER, "malformed-header") \
    X(STREAM, "stream")                     \
    X(IGNORED_QUERY, "ignored-query")       \
    X(REDIRECT_LOOP, "redirect-loop")

enum refusal {
    REFUSAL_NONE,
#define X(id, name) REFUSAL_##id,
    REFUSALS(X)
#undef X
    REFUSAL_COUNT
};

/* NULL for REFUSAL_NONE. */
const char *refusal_name(enum refusal refusal);

/* Judges the response to a GET, or to a POST whose response may serve a GET, as of `request_time`.
 * Sets `freshness->forbids_heuristic` if the response may be personal. */
enum refusal storable_judge(const struct response *response, const struct directives *directives,
                            struct freshness *freshness, const struct request *request,
                            const struct cache_request *cache_request, int64_t request_time);

/* Whether a refused response still shows the stored one to be out of date for every client. */
bool refusal_supersedes(enum refusal refusal, int status);
