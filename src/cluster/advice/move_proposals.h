/* The moves that would help, each with its gain and its reason. Private to this folder. */
#pragma once

#include "cluster/advice/model_input.h"

/* Of the node that would saturate first. */
struct bottleneck {
    size_t node;
    const char *resource;
    double load; /* that resource's utilisation */
    double headroom;
};

struct bottleneck find_bottleneck(const struct model *model);

/* An array, in which each move assumes those before it; or NULL if memory ran out. The model must
 * hold the survey's assignment, and both are left as they would be after the moves. */
json_t *propose_moves(struct model_input *input, struct model *model);
