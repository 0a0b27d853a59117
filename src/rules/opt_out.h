/* The ways, other than Cache-Control's own, in which a response asks to be left out of caches. */
#pragma once

#include "http/response.h"

enum opt_out {
    OPT_OUT_NONE,
    OPT_OUT_OF_HEURISTICS, /* a sign that is enough unless the origin or `ttl` gives a lifetime */
    OPT_OUT_OF_STORING,    /* no-store, as some other proxy would be told it */
};

/* `has_lifetime`: the origin has given one. */
enum opt_out opt_out_read(const struct response *response, bool has_lifetime);

/* Whether its type is that of a stream of events or frames, which has no end to wait for. */
bool response_is_endless(const struct fields *response);
