/* One call to the admin API: what it asks, and the ways to answer it.
 *
 * A handler answers exactly once, at once or on a later turn of the loop, and the call is gone
 * after that. A client that has left by then does no harm. */
#pragma once

/* This comes first, or libevent would leave some of its macros undefined. */
#include <sys/queue.h>

#include <event2/keyvalq_struct.h>

#include "admin/site_listing.h"
#include "cluster/peers/broadcast.h"
#include "cluster/peers/peer_router.h"
#include "cluster/state/edit.h"
#include "store/store.h"

struct admin;

struct call {
    struct admin *admin;
    struct evhttp_request *request; /* NULL if another node has forwarded the call */
    const struct admin_route *route;
    char *name; /* what stands for {name} or {id} in the route's path, decoded */
    struct evkeyvalq query;
    json_t *body;        /* an object, if the route takes one */
    size_t body_memory;  /* the memory that parsing it took */
    bool has_node_token; /* rather than only a site's */

    /* The site that the route concerns, if it exists. Valid only until the handler returns or
     * changes the configuration. */
    const struct site *site;

    /* For an answer that is deferred. */
    struct task resume;
    struct store_waiter store_waiter;
    struct purge_waiter purge_waiter;
    const struct local_response *purge_warning;
    struct site_listing listing;
    void (*finish)(struct call *call);

    /* For a change to a site: what makes the new overrides, and what to do afterwards. */
    json_t *(*change)(struct call *call, json_t *overrides, struct config_errors *errors);
    const struct change_action *action;

    /* In a cluster. The edit and the broadcast are cancelled when the call is freed. */
    struct edit edit;
    struct broadcast broadcast;
    node_set unreached;

    json_t *forwarded_answers;      /* see call_forward */
    struct peer_request *forwarded; /* from the node that forwarded the call, or NULL */
    json_t *forwarded_fields;       /* header fields for the answer to it */

    LIST_ENTRY(call) link;
};

/* NULL if memory ran out. The caller sets `request` or `forwarded`. */
struct call *call_create(struct admin *admin);

/* A header, or the bearer token, of a call that was not forwarded. Empty if there is none. */
struct span call_header(const struct call *call, const char *name);
struct span call_token(const struct call *call);

void call_add_field(struct call *call, const char *name, const char *value);

/* Takes `value` over. NULL stands for having run out of memory. */
void call_answer(struct call *call, int status, json_t *value);
void call_answer_bytes(struct call *call, int status, const char *type, struct span bytes);

/* Answers with the text, which it frees, or with a 503 if the buffer has failed. */
void call_answer_text(struct call *call, int status, const char *type, struct buffer *text);

/* Defers the answer to `finish`, which runs once the returned task has been posted. */
struct task *call_defer(struct call *call, void (*finish)(struct call *call));

/* The same, until every site is within its share of RAM. */
void call_after_resize(struct call *call, void (*finish)(struct call *call));

/* Each answers with a problem document (RFC 9457). `field` may be NULL. */
void call_refuse(struct call *call, int status, const char *field, const char *format, ...)
    PRINTF_LIKE(4);
void call_refuse_errors(struct call *call, int status, struct config_errors *errors);
void call_refuse_for_memory(struct call *call);

/* A member that a body may have. */
struct body_member {
    const char *name; /* NULL ends a list */
    json_type type;   /* JSON_TRUE takes either boolean, and JSON_REAL any number */
};

/* The type of a member that its handler checks. */
#define JSON_ANY JSON_NULL

/* Whether the body has only these members, each of its type or null. Otherwise refuses the call. */
bool call_check_members(struct call *call, const struct body_member *members);

/* NULL if it is absent or null. */
json_t *call_member(const struct call *call, const char *name);
