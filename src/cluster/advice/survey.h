/* The nodes' reports as a scenario for the model. Private to this folder. */
#pragma once

#include "base/memory_pool.h"
#include "cluster/advice/figures.h"
#include "model/model.h"

/* A site's figures, summed over the nodes. Counts other than `requests` are for each second. */
struct site_survey {
    json_t *stated;  /* its item in the brief */
    json_t *profile; /* from the node that has seen most of it, or NULL */
    double requests, rate, cacheable, ram_hits, disk_hits, outdated, fetches, origin_wait;
    struct change_class changes;
    bool is_known; /* there have been enough requests to predict from */
    size_t index;  /* in the scenario, or SIZE_MAX if none of its nodes has reported */
};

/* Borrows from the brief. The nodes are in the same order as there. */
struct survey {
    json_t *brief;
    struct site_survey *surveys; /* for every site of the brief */
    size_t survey_count;
    struct scenario scenario;
    struct model_site *sites;
    struct model_node *nodes;
    struct placement *assignment;
    struct memory_pool pool;
};

/* Returns false without memory. Free the pool either way. */
bool survey_read(struct survey *survey, json_t *brief);

/* The service times that a report, or a sum of reports, implies. */
struct model_node service_times_of(json_t *report);
