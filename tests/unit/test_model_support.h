/* A cluster for the model's tests to fill in, with the parameters of Ciciani's paper to start from.
 */
#pragma once

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "base/macros.h"
#include "model/model.h"

#include <cmocka.h>

#define SITE_LIMIT 1000
#define OBJECT_SIZE 8192.0

#define assert_near(actual, expected, tolerance) \
    check_near(actual, expected, tolerance, #actual, __LINE__)

struct cluster {
    struct scenario scenario;
    struct model_site sites[SITE_LIMIT];
    struct model_node nodes[MODEL_NODE_LIMIT];
    struct model_placement assignment[SITE_LIMIT];
    struct model *model;
};

extern struct cluster cluster;

void check_near(double actual, double expected, double tolerance, const char *what, int line);

/* Every site is on node 0, in its shared pool. */
void cluster_describe(size_t site_count, size_t node_count);
void cluster_move(size_t site, size_t node);

/* Makes `cluster.model` anew, and returns what model_place does. */
bool cluster_build(void);
int cluster_tear_down(void **state);
