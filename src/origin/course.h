/* A request's place in its itinerary: which endpoint it should try next, once it has had its turn
 * at the gate and the names are known. What is sent there is the caller's business. */
#pragma once

#include "origin/gate.h"
#include "origin/pool.h"

enum stage_role {
    STAGE_NODE,  /* of this cluster, which serves the site */
    STAGE_DONOR, /* a node that is asked only for a stored copy */
    STAGE_PARENT,
    STAGE_ORIGIN, /* the last, if there is one; tried when down only if none of it is up */
};

static inline bool stage_role_is_node(enum stage_role role)
{
    return role == STAGE_NODE || role == STAGE_DONOR;
}

struct stage {
    enum stage_role role;
    struct pool *pool;
    size_t node;          /* its index, if it is one */
    int64_t read_timeout; /* 0 for the pool's */
};

#define STAGE_LIMIT 8

/* The pools to try, in order. What it points to must outlive the course. */
struct itinerary {
    struct stage stages[STAGE_LIMIT];
    size_t stage_count;
    uint64_t hash;     /* hash_public of the URL */
    uint64_t retries;  /* how often a request that an origin got may be sent to another */
    struct gate *gate; /* before the origins */
};

struct course {
    struct itinerary itinerary;
    const struct stage *stage;
    struct endpoint *endpoint; /* being tried, or NULL */
    const struct fault *fault; /* with `cause`, why the course ended, if no try is to blame */
    const char *cause;

    struct task *wake;
    struct pool_search search;
    struct ticket ticket;
    struct pool_waiter waiter;
    struct timer patience;
    bool at_gate;
    bool impatient;
    bool unanswered;      /* counted in the endpoint's `waiting` */
    int64_t desperate_at; /* when it first went to an endpoint that is down, or 0 */
};

enum course_step {
    COURSE_TRY,  /* `endpoint` */
    COURSE_WAIT, /* until `wake` is posted, then ask again */
    COURSE_END,
};

void course_init(struct course *course, const struct itinerary *itinerary, struct task *wake);
void course_free(struct course *course);

enum course_step course_next(struct course *course);

/* How the try went, for the endpoint's health. `connected`: it failed after connecting. */
void course_note_answer(struct course *course, bool healthy);
void course_note_failure(struct course *course, const struct fault *fault, const char *cause,
                         bool connected);

/* Whether the itinerary has any other endpoint at all, and whether it has a promising one left. */
bool course_has_choice(const struct course *course);
bool course_has_more(struct course *course);
