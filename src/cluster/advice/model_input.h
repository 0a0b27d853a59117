/* The nodes' reports as a scenario for the model. Private to this folder. */
#pragma once

#include "base/memory_pool.h"
#include "cluster/advice/json_numbers.h"
#include "model/model.h"

/* A site's figures, summed over the nodes. Counts other than `requests` are for each second. */
struct site_measurements {
    json_t *stated;  /* its item in the brief */
    json_t *profile; /* from the node that has seen most of it, or NULL */
    double requests, rate, cacheable, ram_hits, disk_hits, outdated, fetches, origin_wait;
    struct change_class changes;
    bool is_known; /* there have been enough requests to predict from */
    size_t index;  /* in the scenario, or SIZE_MAX if none of its nodes has reported */
};

/* Borrows from the brief. The nodes are in the same order as there. */
struct model_input {
    json_t *json;
    struct site_measurements *measured; /* for every site of the brief */
    size_t measured_count;
    struct scenario scenario;
    struct model_site *sites;
    struct model_node *nodes;
    struct model_placement *assignment;
    struct memory_pool pool;
};

/* Returns false without memory. Free the pool either way. */
bool model_input_read(struct model_input *input, json_t *json);

/* The service times that a report, or a sum of reports, implies. */
struct model_node service_times_of(json_t *report);
