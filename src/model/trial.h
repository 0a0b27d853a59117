/* A change to a model's assignment that can be scored and then kept or taken back. Only the nodes
 * that it touches are recomputed. */
#pragma once

#include "model/assign.h"
#include "model/state.h"

struct trial_score {
    struct assign_score plain;
    bool valid;
    double cost; /* -log(capacity) and the moves' cost: what the search is to lower */
    /* The same with a soft minimum of the nodes' capacities. It also rewards relief for a node that
     * is nearly the worst, without which no single step would help when two are equally bad. */
    double smooth_cost;
};

struct trial {
    struct model *model;
    const struct assign_options *options;
    struct model_placement *original; /* what moves are counted from */
    struct trial_score score;         /* of what was last kept */
    uint64_t work;

    /* The rest is private. */
    struct model_placement *kept;
    size_t *changed; /* sites */
    size_t changed_count;
    bool *is_changed;
    struct node_bitmap touched;
    struct node_state *spare_nodes; /* hold the kept state of touched nodes */
    double *penalties;              /* by site, as kept */
    double *tried_penalties;        /* NAN where not yet known */
};

/* The model's assignment becomes the original. Returns false without memory; free it either way. */
bool trial_init(struct trial *trial, struct model *model, const struct assign_options *options);
void trial_free(struct trial *trial);

/* Change any number of sites, evaluate once, and then keep or undo. */
void trial_change(struct trial *trial, size_t site, const struct model_placement *placement);
struct trial_score trial_evaluate(struct trial *trial);
void trial_keep(struct trial *trial, const struct trial_score *score);
void trial_undo(struct trial *trial);
