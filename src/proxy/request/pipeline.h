/* The phases that every request passes before the cache sees it. pipeline.c lists them in order.
 * They end in a local response or in a route. They do no I/O and never wait. */
#pragma once

#include "proxy/request/context.h"
#include "proxy/request/rewrite_headers.h"

/* Text that the pipeline makes, and which must last as long as the request. */
struct request_storage {
    struct buffer text; /* the route's key, or the headers of the local response */
    struct rewriting rewriting;
};

/* Sets the context's route, and may rewrite its request. Returns false if the request is to be
 * answered with `*local` instead. */
bool pipeline_run(struct request_context *ctx, struct request_storage *storage,
                  struct local_response *local);

/* How the pipeline routes a URL. Purges, invalidation and explain ask here, so that they cannot
 * disagree with requests about a policy or a key. */
struct url_route {
    const struct cache_policy *policy;
    const struct cache_policy *key_policy; /* the one whose settings shaped the key */
    struct span key;
    struct span target; /* the end of the key */
};

/* `url` needs only its scheme, authority and target. The key's text is put in `storage`, which must
 * be empty; check it for failure. */
struct url_route pipeline_route_url(const struct site *site, const struct request *url,
                                    struct buffer *storage);

/* The key of the URL in a response header such as Location, in `storage`. Absent if there is none,
 * if it has another origin than the request, or if memory ran out. */
struct span pipeline_key_in_header(const struct request_context *ctx, const struct fields *response,
                                   enum field_id id, struct buffer *storage);

/* Reads a path or a full URL, as an operator gives one, into the scheme, authority and target of
 * `url`. A path has no authority. The target is put in `storage`. Returns NULL or an error. */
const struct local_response *url_parse(struct request *url, struct span text,
                                       struct buffer *storage);
