/* Computes the advice from the nodes' load reports, using the model. It touches nothing but its
 * argument, so it can run on any thread. That argument is
 *
 *   {"least_gain": 0.2, "no_moves": "why none is to be proposed",
 *    "nodes": [{"name", "report": see load_report.h}],
 *    "sites": [{"name", "nodes": ["a"], "static", "exclusive", "pinned",
 *               "ram": {"bytes" or "share"}, "ram_min", "ram_max"}]}
 *
 * It lists only the nodes that have reported and may be given sites. There is at least one. */
#pragma once

#include "base/json.h"

/* The "enough_data", "summary", "load", "nodes", "sites" and "moves" of GET /v1/advice, or NULL if
 * memory ran out. */
json_t *advice_compute(json_t *json);
