/* A configuration as JSON, for operators: each value as the file would have it, with secrets
 * masked, and where it came from: "override", "file", "defaults" or "built-in". `layers` are those
 * that the configuration was built from. Both return NULL if memory runs out. */
#pragma once

#include "site/layers.h"

/* {"name", "settings", "sources", "paths": {PATTERN: {"settings", "sources"}}} */
json_t *site_to_json(const struct layers *layers, const struct site *site);

/* {"server": {"settings", "sources"}, "cache": ..., "admin": ..., "cluster": ...,
 * "nodes": [{"name", "settings", "sources"}]}: all but the sites. */
json_t *config_to_json(const struct layers *layers, const struct config *config);
