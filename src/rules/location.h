/* URLs in a response that name the origin by an address which only Larder was meant to use. */
#pragma once

#include "base/string_list.h"
#include "http/request.h"

/* How a site knows its origin. */
struct origin_names {
    const struct string_list *servers;      /* each scheme://host[:port], or unix:/path */
    const char *host;                       /* that it is sent in place of the client's, or NULL */
    const struct string_list *public_hosts; /* the site's own, which a client can use */
    bool secure;                            /* it was asked over TLS */
};

/* Appends the response's fields, with the client's scheme and host in any Location,
 * Content-Location or Refresh that has the origin's. Appends nothing if none has. */
void locations_rewrite(struct buffer *out, const struct fields *response,
                       const struct request *request, const struct origin_names *origin);
