/* Calls to etcd's v3 JSON gateway, at whichever of its endpoints answers. */
#pragma once

#include "cluster/peers/members.h"
#include "origin/client/http_call.h"

#define ETCD_STATE_KEY "/table"

struct etcd {
    struct cluster *cluster;
    size_t endpoint;     /* the one to try first */
    struct pool **names; /* for each endpoint: see peers/dns_refresh.h */
    size_t endpoint_count;
};

/* False if memory ran out. It must be freed either way. */
bool etcd_init(struct etcd *etcd, struct cluster *cluster);
void etcd_free(struct etcd *etcd);

/* Valid until the callback returns. */
struct etcd_reply {
    json_t *json;      /* NULL if the call failed */
    const char *error; /* NULL if it succeeded */
    bool undecided;    /* it failed, but may have taken effect or may yet do so */
    bool answered;     /* it failed with an answer from etcd */
};

static inline const char *etcd_failure_phrase(bool answered)
{
    return answered ? "cannot be used" : "is unreachable";
}

struct etcd_call;
typedef void etcd_done(struct etcd_call *call, const struct etcd_reply *reply);

/* The caller embeds it. It is idle when zeroed, and again once its callback has begun. */
struct etcd_call {
    struct etcd *etcd; /* NULL while idle */
    const char *path;
    bool is_repeatable;
    etcd_done *done;
    struct buffer body;
    size_t endpoint;
    size_t attempts;
    struct buffer error; /* of the first endpoint that answered, or else of the last */
    bool answered;
    struct http_async_call *http;
    struct task failure;
};

/* Takes `request` over. `done` runs once, on a later turn. A failed call moves on to the next
 * endpoint if it is repeatable or was never sent. */
void etcd_call_start(struct etcd_call *call, struct etcd *etcd, const char *path, json_t *request,
                     bool is_repeatable, etcd_done *done);
void etcd_call_cancel(struct etcd_call *call);

/* Starts a call with a streamed answer, at the current endpoint. The body is borrowed. */
struct http_async_call *etcd_stream_start(struct etcd *etcd, const char *path, struct span body,
                                          http_callback *progress, http_callback *done,
                                          void *context);

/* The gateway writes keys and values in base64, and 64-bit numbers as strings. It leaves out
 * whatever is empty or 0. */
json_t *etcd_encode(struct span bytes);
bool etcd_decode(json_t *text, struct buffer *out);
json_t *etcd_number(int64_t number);
int64_t etcd_read_number(json_t *object, const char *name);

/* The encoded key that consists of the prefix and this text. */
json_t *etcd_key(const struct etcd *etcd, const char *format, ...) PRINTF_LIKE(2);

/* The setting etcd_prefix, with no slash at its end. */
struct span etcd_prefix(const struct etcd *etcd);
