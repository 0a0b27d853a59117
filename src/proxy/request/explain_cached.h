/* What the cache has for a URL, or why it has nothing. It reads all of a site's index, so it must
 * not run on a worker. */
#pragma once

#include "proxy/proxy.h"

#define EXPLAINED_COPY_LIMIT 256

struct explained_copy {
    struct object *object;
    const char *tier;
    double frequency;
    struct freshness freshness; /* a compressed copy has its original's */
};

struct explanation {
    struct buffer key; /* the URL as keys have it; for a path, on the site's first host */
    const struct cache_policy *policy;
    /* Under any scheme and port, and for a path under any host. */
    struct explained_copy copies[EXPLAINED_COPY_LIMIT];
    size_t copy_count;
    const char *reason; /* why the last response was not stored, if that is still remembered */
    const char *remedy; /* for that, or for a copy that the origin has not compressed; or NULL */
};

/* `text` is a path or a full URL. Returns NULL or an error; free the explanation either way. */
const struct local_response *explain(struct explanation *explanation, struct proxy *proxy,
                                     const struct site *site, struct tenant *tenant,
                                     struct span text);
void explanation_free(struct explanation *explanation);
