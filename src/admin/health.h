/* The state of a site's origins and parents, for its description and for the metrics. */
#pragma once

#include "base/json.h"
#include "proxy/fetch/upstream.h"

/* Adds "origins" and "parents". */
void health_describe(json_t **description, const struct upstream *upstream);

/* Appends whole metric families, for every site. */
void health_append_metrics(struct buffer *out, const struct config *config,
                           const struct upstream *upstreams);
