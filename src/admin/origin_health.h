/* The state of a site's origins and parents, for its description and for the metrics. */
#pragma once

#include "base/json.h"
#include "proxy/upstream_pools.h"

/* Adds "origins" and "parents". */
void origin_health_describe(json_t **description, const struct site_pools *site_pools);

/* Appends whole metric families, for every site. */
void origin_health_append_metrics(struct buffer *out, const struct config *config,
                                  const struct site_pools *site_pools);
