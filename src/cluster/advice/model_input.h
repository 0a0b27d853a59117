/* Turns the JSON that compute_advice.h describes into a scenario for the model. Private to this
 * folder. */
#pragma once

#include <math.h>

#include "base/json.h"
#include "base/memory_pool.h"
#include "model/model.h"

/* What was measured of a site, summed over the nodes. Counts but `requests` are per second. */
struct site_measurements {
    json_t *stated;  /* its item in the JSON */
    json_t *profile; /* from the node that had most of its requests, or NULL */
    double requests, rate, cacheable, ram_hits, disk_hits, outdated, fetches, origin_wait;
    struct change_class changes;
    bool is_known; /* there have been enough requests to predict from */
    size_t index;  /* in the scenario, or SIZE_MAX if none of its nodes has reported */
};

/* Borrows from `json`, and has the nodes in the same order. */
struct model_input {
    json_t *json;
    struct site_measurements *measured; /* for every site in `json` */
    size_t measured_count;
    struct scenario scenario;
    struct model_site *sites;
    struct model_node *nodes;
    struct model_placement *assignment;
    struct memory_pool pool;
};

/* False if memory ran out. Free the pool either way. */
bool model_input_read(struct model_input *input, json_t *json);

/* The service times that a report, or a sum of reports, implies. */
struct model_node service_times_of(json_t *report);
