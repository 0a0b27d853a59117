/* The ways, other than Cache-Control's own, in which a response asks to be left out of caches. */
#pragma once

#include "http/response.h"

enum opt_out {
    OPT_OUT_NONE,
    OPT_OUT_OF_HEURISTICS, /* do not store unless the origin or `ttl` gives a lifetime */
    OPT_OUT_OF_STORING,    /* another proxy's equivalent of no-store */
};

/* `has_lifetime` says whether the origin gave an explicit lifetime. */
enum opt_out opt_out_read(const struct response *response, bool has_lifetime);

/* Whether Content-Type is that of a stream of events or frames, which never ends. */
bool response_is_endless(const struct fields *response);
