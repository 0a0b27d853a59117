/* Rewrites the URLs in a response's fields that name the origin by its internal address, as nginx's
 * proxy_redirect does. */
#pragma once

#include "base/string_list.h"
#include "http/request.h"

/* The names by which an origin may refer to itself. */
struct origin_names {
    const struct string_list *servers; /* each scheme://host[:port], or unix:/path */
    const char *host;                  /* `origin_host`, or NULL if it gets the client's Host */
    const struct string_list *public_hosts; /* the site's own, which a client can use */
    bool secure;                            /* it was asked over TLS */
};

/* Appends the response's fields, with the client's scheme and host in place of the origin's in
 * Location, Content-Location and Refresh. Appends nothing if no field needs that. */
void locations_rewrite(struct buffer *out, const struct fields *response,
                       const struct request *request, const struct origin_names *origin);
