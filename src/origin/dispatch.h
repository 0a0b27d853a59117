/* One request's way to an answer. It goes through an itinerary of pools, caches first and origins
 * last, and tries their endpoints until one answers. To its listener it looks like one transfer. */
#pragma once

#include "origin/course.h"

/* Called on the client's loop. Only `end` may destroy the dispatch, and it must. */
struct dispatch_listener {
    /* Before each try, and so perhaps from within dispatch_start: appends the fields to send. */
    void (*prepare)(void *context, const struct stage *stage, bool again, struct buffer *fields);

    /* After each failure. `endpoint` is NULL if none was asked. `cause` is for the operator. */
    void (*setback)(void *context, const struct stage *stage, const struct endpoint *endpoint,
                    const struct fault *fault, const char *cause);

    /* As for a transfer. Each byte is read and delivered once, however many tries there are. */
    enum upload_state (*upload)(void *context, char *out, size_t *size);
    void (*head)(void *context, const struct response *response);
    bool (*data)(void *context, struct span bytes);
    void (*end)(void *context, const struct fault *fault);
};

struct dispatch;

/* The message's text must outlive the dispatch. NULL if memory ran out. */
struct dispatch *dispatch_start(struct origin_client *client, const struct itinerary *itinerary,
                                const struct message *message,
                                const struct dispatch_listener *listener, void *context);

/* As transfer_resume. */
void dispatch_resume(struct dispatch *dispatch, bool receive);

/* As transfer_abandon, for the try under way. Another follows, if that is safe. */
void dispatch_abandon_try(struct dispatch *dispatch, const char *cause);

/* As transfer_is_doubtful. */
bool dispatch_is_doubtful(const struct dispatch *dispatch);

/* As transfer_take_channel. */
struct channel *dispatch_take_channel(struct dispatch *dispatch);

/* Where the response comes from, for the listener's `head` and `data`. */
const struct stage *dispatch_stage(const struct dispatch *dispatch);
const struct endpoint *dispatch_endpoint(const struct dispatch *dispatch);

void dispatch_destroy(struct dispatch *dispatch);
