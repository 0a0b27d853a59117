/* What a PURGE request asks for; docs/purging.md gives its forms. It is read whole before anything
 * is done, so that one that cannot be read changes nothing. */
#pragma once

#include "base/buffer.h"
#include "http/local_response.h"
#include "http/request.h"

/* From the narrowest to the widest. */
enum purge_scope {
    SCOPE_URL,
    SCOPE_PREFIX,
    SCOPE_TAGS,
    SCOPE_ALL,
};

struct purge_request {
    enum purge_scope scope;
    bool soft;
    struct buffer target;    /* the URL's or the prefix */
    struct buffer tags;      /* each followed by a space */
    struct buffer soft_tags; /* the same, for those that are soft in any case */

    /* A target that is read as a pattern may also be a page's own URL, which is purged as well.
     * Absent if there is none. */
    struct span literal;

    /* The answer to give afterwards, if the purge does less than its sender seems to want. */
    const struct local_response *warning;
};

/* Whether the error is such a warning, so that purges have been made despite it. */
bool purge_is_warning(const struct local_response *error);

/* Reads a target that may end in a wildcard. It must outlast `purge`. */
void purge_request_set_target(struct purge_request *purge, struct span target);

/* Reads tags as an operator gives them. `a|b` is a choice, and also one tag. */
void purge_request_set_tags(struct purge_request *purge, struct span list);

/* Whether memory ran out while it was read. */
static inline bool purge_request_failed(const struct purge_request *purge)
{
    return purge->target.failed || purge->tags.failed || purge->soft_tags.failed;
}

/* Returns NULL or an error. Either way `purge` must be freed. */
const struct local_response *purge_request_read(struct purge_request *purge,
                                                const struct request *request);
void purge_request_free(struct purge_request *purge);
