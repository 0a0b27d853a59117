/* One address of an origin or of a parent, and what is known of its health. All workers share it,
 * and it lasts from one configuration to the next. */
#pragma once

#include "base/address.h"
#include "http/local_response.h"
#include "origin/pool/parent_purges.h"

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
    bool named;  /* the URL has a name, and not this address */
    char *url;   /* as configured, `unix:/path` included */
    char *label; /* the URL, and the address too if the URL has a name */
    char *title; /* the label after its owner's, for the log */
    uint64_t url_hash;
    uint64_t address_hash;
    struct parent_purges purges;

    atomic_bool down;
    _Atomic int64_t trial_due;        /* while it is down, when a request may next try it */
    atomic_uint consecutive_failures; /* failed requests since the last that succeeded */
    atomic_uint waiting;              /* requests that it has yet to answer */
    _Atomic uint64_t requests;
    _Atomic uint64_t failures;
    const struct local_response *_Atomic last_error;
    _Atomic int64_t no_reuse_until; /* since it has sent stray bytes */

    pthread_mutex_t lock; /* for going down and coming up */
    int64_t backoff;
    unsigned failed_checks;

    /* The monitor's own. */
    int64_t check_due;
    int64_t purge_due;
    bool checking;
    bool notifying;
    bool refused_purge;
};

/* `owner` is as "site shop: origin". NULL if memory ran out. */
struct endpoint *endpoint_create(const char *owner, const char *url, const struct address *address,
                                 bool named);
struct endpoint *endpoint_retain(struct endpoint *endpoint);
void endpoint_release(struct endpoint *endpoint);

/* The fate of a request. `connected`: the failure came after the connection was made. */
void endpoint_note_success(struct endpoint *endpoint);
void endpoint_note_failure(struct endpoint *endpoint, const struct local_response *error,
                           const char *cause, bool connected);

/* It has sent bytes that no request asked for. The next such bytes might come just after a request
 * and pass for its response, so for a while none of its connections may be reused. */
void endpoint_note_stray_bytes(struct endpoint *endpoint);
bool endpoint_allows_reuse(const struct endpoint *endpoint);

/* The fate of a health check. `error` is NULL if it passed. */
void endpoint_note_check(struct endpoint *endpoint, const struct local_response *error,
                         const char *cause);

/* For when there are to be no more checks: requests alone decide from now on. */
void endpoint_forget_checks(struct endpoint *endpoint);

/* Puts off the next trial of an endpoint that is down, since one is beginning. */
void endpoint_begin_trial(struct endpoint *endpoint);
