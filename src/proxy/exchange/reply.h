/* The response for one client: an object with the client's conditions and ranges applied, or a
 * local response. The front end adds the framing of its protocol. */
#pragma once

#include "http/range.h"
#include "http/request.h"
#include "rules/header_rules.h"
#include "store/ram/object.h"

/* A run of the reply's body: from the object's body, or from the reply's own text. */
struct segment {
    uint64_t start;
    uint64_t end; /* UINT64_MAX for wherever the object's body turns out to end */
    bool is_text;
};

struct reply {
    int status;
    struct span head;    /* the status line and most headers, in HTTP/1.1 form */
    struct buffer extra; /* the header lines that follow, which differ with each response */
    int64_t length;      /* of the body that a GET would get, or LENGTH_UNKNOWN */
    bool has_length;     /* whether to send Content-Length, if that is known */
    bool has_body;
    uint64_t sent;

    struct object *object;
    int source_status; /* of the response that the object holds */
    struct body_reader reader;
    bool ignores_range;
    struct buffer own_head;
    struct buffer text;
    size_t segment;
    size_t segment_count;

    /* Not cleared between uses. */
    struct segment segments[2 * RANGE_COUNT_LIMIT + 1];
    char extra_storage[256];
};

void reply_init(struct reply *reply);
void reply_free(struct reply *reply);

/* Takes over a reference to the object. Its body is read through `reader`, which stays as it is if
 * it is attached to that body already. */
void reply_take_object(struct reply *reply, struct object *object, struct task *wake);
void reply_drop_object(struct reply *reply);

enum range_result {
    REPLY_READY,
    REPLY_PENDING,      /* for something that will wake the exchange */
    REPLY_NEEDS_LENGTH, /* which the body's end will tell; the reader will be woken */
    REPLY_NEEDS_FETCH,  /* the object lacks the range, or the origin would be quicker */
};

/* Answers the request's conditions and ranges from the object. */
enum range_result reply_apply_conditions(struct reply *reply, const struct request *request);

/* The same for a slice, as if it held all `total` bytes. The reply must have no reader, and the
 * caller finds the bytes of the segments. */
void reply_apply_conditions_as_whole(struct reply *reply, const struct request *request,
                                     uint64_t total);

/* Makes the reply's body just these bytes of the object's. */
void reply_select(struct reply *reply, uint64_t start, uint64_t end);

/* Sends the object as it is. */
void reply_pass(struct reply *reply, const struct request *request);

void reply_local(struct reply *reply, const struct request *request,
                 const struct local_response *response, int64_t now);

/* For a reply whose head and `extra` are complete but for framing. */
void reply_apply_rules(struct reply *reply, const struct header_rules *rules);

/* Whether its object is an event stream or the like, with no end in sight. */
bool reply_is_endless(const struct reply *reply);

/* The next bytes of the body. Returns BODY_OPEN unless the reply ends with them. */
enum body_state reply_peek(struct reply *reply, struct view *view);
void reply_consume(struct reply *reply, size_t count);

/* For a reader that its stream has dropped: goes on from the disk. False if it is not there. */
bool reply_resume_from_disk(struct reply *reply);

/* Goes on from where it was, with `reader` attached to another body of the same bytes. */
void reply_resume(struct reply *reply);

static inline bool reply_failed(const struct reply *reply)
{
    return reply->extra.failed || reply->own_head.failed || reply->text.failed;
}
