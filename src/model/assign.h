/* The search for a better assignment of sites to nodes. It minimizes the penalty first. Then it
 * maximizes the room for growth at the node that saturates first, less a cost for each move.
 *
 * The search is local, so it finds a good assignment and not always the best. It never returns one
 * that is worse than the current one, and the same input always gives the same result. */
#pragma once

#include "model/model.h"

/* A few seconds' work. */
#define ASSIGN_USUAL_BUDGET UINT64_C(3000000)

struct assign_options {
    /* The gain in capacity that would repay one move for every site. At 0.1, among 10 sites a move
     * must gain 1%. */
    double move_cost;
    size_t most_moves;    /* SIZE_MAX for no limit */
    bool keep_partitions; /* change only which nodes a site has */
    /* The work to stop at, counted in evaluations of one site on one node. Starting and finishing
     * take a few evaluations of the whole cluster, however small the budget is. */
    uint64_t budget;
};

struct assign_score {
    double penalty;  /* at the model's growth */
    double capacity; /* the multiple of the stated load at which the first node saturates */
    size_t moves;
};

struct assign_result {
    struct assign_score before;
    struct assign_score after;
    uint64_t work; /* done, in the budget's unit */
};

/* Starts from the valid assignment that is placed in the model, and leaves the best one found both
 * there and in `best`. If memory runs out, returns false with the model unchanged. */
bool assign_search(struct model *model, const struct assign_options *options,
                   struct model_placement *best, struct assign_result *result);

/* Each node that a site gains is a move, since it must be filled. Any other change is one. */
size_t assign_count_moves(const struct model_placement *from, const struct model_placement *to);
