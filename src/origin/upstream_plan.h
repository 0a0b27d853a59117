/* A request's place in its itinerary: which endpoint it should try next, once it has had its turn
 * at the gate and the names are known. What is sent there is the caller's business. */
#pragma once

#include "origin/limiter.h"
#include "origin/pool/pool.h"

enum upstream_kind {
    UPSTREAM_PEER,        /* of this cluster, which serves the site */
    UPSTREAM_MOVE_SOURCE, /* a node that is asked only for a stored copy */
    UPSTREAM_PARENT,
    UPSTREAM_ORIGIN, /* the last, if there is one; tried when down only if none of it is up */
};

static inline bool upstream_is_peer(enum upstream_kind kind)
{
    return kind == UPSTREAM_PEER || kind == UPSTREAM_MOVE_SOURCE;
}

struct upstream {
    enum upstream_kind kind;
    struct pool *pool;
    size_t node;          /* its index, if it is one */
    int64_t read_timeout; /* 0 for the pool's */
};

#define UPSTREAM_LIMIT 8

/* The pools to try, in order. What it points to must outlive the course. */
struct upstream_plan {
    struct upstream upstreams[UPSTREAM_LIMIT];
    size_t upstream_count;
    uint64_t hash;    /* hash_public of the URL */
    uint64_t retries; /* how often a request that an origin got may be sent to another */
    struct origin_limiter *limiter; /* before the origins */
};

struct picker {
    struct upstream_plan plan;
    const struct upstream *upstream;
    struct endpoint *endpoint; /* being tried, or NULL */
    const struct local_response
        *error; /* with `cause`, why the course ended, if no try is to blame */
    const char *cause;

    struct task *wake;
    struct pool_search search;
    struct limiter_slot slot;
    struct pool_waiter waiter;
    struct timer patience;
    bool at_limiter;
    bool timed_out;
    bool unanswered;      /* counted in the endpoint's `waiting` */
    int64_t desperate_at; /* when it first went to an endpoint that is down, or 0 */
};

enum picker_step {
    PICKER_TRY,  /* `endpoint` */
    PICKER_WAIT, /* until `wake` is posted, then ask again */
    PICKER_END,
};

void picker_init(struct picker *picker, const struct upstream_plan *plan, struct task *wake);
void picker_free(struct picker *picker);

enum picker_step picker_next(struct picker *picker);

/* How the try went, for the endpoint's health. `connected`: it failed after connecting. */
void picker_note_answer(struct picker *picker, bool healthy);
void picker_note_failure(struct picker *picker, const struct local_response *error,
                         const char *cause, bool connected);

/* Whether the itinerary has any other endpoint at all, and whether it has a promising one left. */
bool picker_has_choice(const struct picker *picker);
bool picker_has_more(struct picker *picker);
