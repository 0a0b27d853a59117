/* One address of an origin, a parent or another node, and its health. All workers share it, and it
 * outlasts reloads. */
#pragma once

#include "base/address.h"
#include "base/holdoff.h"
#include "http/local_response.h"
#include "origin/pool/parent_purge_queue.h"

/* How to connect to an endpoint, and how long to wait for it. */
struct connect_options {
    const char *tls_name; /* with any port, for a server that is given by address; or NULL */
    const char *ca;       /* NULL for the system's certificates */
    uint64_t ca_version;  /* changes when the file does; a pool sets it */
    int64_t connect_timeout;
    int64_t read_timeout;
    int64_t idle_timeout; /* of a kept connection; with 0, each request has a new one */
};

struct endpoint {
    atomic_uint references;
    uint64_t id; /* never used again in this process */
    struct address address;
    bool named;  /* the URL has a host name rather than an address */
    char *url;   /* as configured, `unix:/path` included */
    char *label; /* the URL, and the address too if the URL has a name */
    char *title; /* the owner and the label, for the log */
    uint64_t url_hash;
    uint64_t address_hash;
    struct parent_purges purges;

    atomic_bool down;
    struct holdoff trial_holdoff;     /* while it is down, between the requests that try it */
    atomic_uint consecutive_failures; /* failed requests since the last that succeeded */
    atomic_uint waiting;              /* requests that it has yet to answer */
    _Atomic uint64_t requests;
    _Atomic uint64_t failures;
    const struct local_response *_Atomic last_error;
    struct holdoff reuse_holdoff; /* after it has sent stray bytes */

    pthread_mutex_t lock; /* for going down and coming up */
    int64_t backoff;
    unsigned failed_checks;

    /* Only the monitor's thread uses these. */
    int64_t check_due;
    struct holdoff purge_holdoff;
    bool checking;
    bool purging;
    bool refused_purge;
};

/* `owner` is for the log, such as "site shop: origin". NULL if memory ran out. */
struct endpoint *endpoint_create(const char *owner, const char *url, const struct address *address,
                                 bool named);
struct endpoint *endpoint_retain(struct endpoint *endpoint);
void endpoint_release(struct endpoint *endpoint);

/* Record how a request ended. `has_checks`: its pool has health checks. `connected`: the failure
 * came after the connection was made. */
void endpoint_note_success(struct endpoint *endpoint, bool has_checks);
void endpoint_note_failure(struct endpoint *endpoint, const struct local_response *error,
                           const char *cause, bool connected);

/* Records that the endpoint sent bytes that no request asked for. The next such bytes might be
 * taken for a response, so for a while none of its connections may be reused. */
void endpoint_note_stray_bytes(struct endpoint *endpoint);
bool endpoint_allows_reuse(const struct endpoint *endpoint);

/* Records how a health check ended. `error` is NULL if it passed. */
void endpoint_note_check(struct endpoint *endpoint, const struct local_response *error,
                         const char *cause);

/* Records that a request is about to try an endpoint that is down, and doubles the back-off. */
void endpoint_begin_trial(struct endpoint *endpoint);
