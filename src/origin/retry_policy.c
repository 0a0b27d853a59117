#include "origin/retry_policy.h"

#include "origin/client/transfer.h"

#define UNAVAILABLE LOCAL_RESPONSE(502, "origin-unavailable", "The origin server is unavailable.")
#define REFUSED LOCAL_RESPONSE(502, "parent-refused", "A parent cache refused the request.")
#define NODE_REFUSED LOCAL_RESPONSE(502, "node-refused", "Another node refused the request.")

struct retry_verdict judge_origin_response(const struct response *response)
{
    if (response->status == 502)
        return (struct retry_verdict){UNAVAILABLE, "It answered 502.", .unhealthy = true};
    if (response->status == 503)
        return (struct retry_verdict){UNAVAILABLE, "It answered 503.", .unhealthy = true};
    return (struct retry_verdict){0};
}

/* What the nearest cache says that it did (RFC 9211). */
struct testimony {
    bool local; /* it made the response itself, and asked nobody */
    struct span detail;
};

static struct testimony read_testimony(const struct fields *fields)
{
    struct field_cursor cursor = fields_open_named(fields, SPAN("Cache-Status"));
    struct span last = SPAN_ABSENT;
    for (struct span member; cursor_next_member(&cursor, &member);)
        last = member;
    struct testimony testimony = {.local = last.length > 0};
    span_cut(&last, ';');
    while (last.data) {
        struct span value = span_trim(span_cut(&last, ';'));
        struct span name = span_cut(&value, '=');
        if (span_equal(name, SPAN("fwd")) || span_equal(name, SPAN("hit")))
            testimony.local = false;
        else if (span_equal(name, SPAN("detail")))
            testimony.detail = value;
    }
    return testimony;
}

static bool lost_its_origin(struct span detail)
{
    return span_equal(detail, span_of(origin_unreachable.detail)) ||
           span_equal(detail, span_of(origin_timeout.detail)) ||
           span_equal(detail, span_of(origin_tls.detail));
}

/* A 421 or a 508 concerns one host or one route, and any client could provoke it: it must not take
 * the cache away from other requests. */
struct retry_verdict judge_parent_response(const struct response *response)
{
    int status = response->status;
    if (status != 421 && status < 500)
        return (struct retry_verdict){0};
    struct testimony testimony = read_testimony(&response->fields);
    if (status == 421)
        return (struct retry_verdict){REFUSED, "It does not serve this host.", false,
                                      testimony.local};
    if (status == 508)
        return (struct retry_verdict){REFUSED, "It found a loop.", false, testimony.local};
    if (status == 503 && testimony.local)
        return (struct retry_verdict){REFUSED, "It is overloaded.", true, true};
    if (lost_its_origin(testimony.detail))
        return (struct retry_verdict){&origin_unreachable, "It cannot reach the origin.", false,
                                      false};
    return (struct retry_verdict){0};
}

/* What a node says of its origin stands: this node would reach the same one. */
struct retry_verdict judge_peer_response(const struct response *response)
{
    if (response->status != 421 && response->status != 503)
        return (struct retry_verdict){0};
    struct testimony testimony = read_testimony(&response->fields);
    if (!testimony.local)
        return (struct retry_verdict){0};
    const char *cause = response->status == 503 ? "It is overloaded."
                        : span_equal(testimony.detail, SPAN(PEER_FORWARD_REFUSED))
                            ? "It has restarted, or its clock differs by over a minute."
                            : "It does not know this host yet.";
    return (struct retry_verdict){NODE_REFUSED, cause, .unprocessed = true};
}

const struct local_response move_source_lacks_copy =
    LOCAL_RESPONSE_INIT(504, "no-copy", "The old node has no usable copy.");

struct retry_verdict judge_move_source_response(const struct response *response)
{
    if (fields_have(&response->fields, FIELD_LARDER_FORWARD))
        return (struct retry_verdict){0};
    return (struct retry_verdict){&move_source_lacks_copy, "It has no usable copy.",
                                  .unprocessed = true};
}
