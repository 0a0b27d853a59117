/* The inside of a model, for the other files of src/model. */
#pragma once

#include "model/model.h"

struct node_state {
    const struct model_node *node;
    struct model_tenant *tenants; /* by rising site; there is room for every site */
    size_t count;
    enum placement_error error;
    struct utilisation utilisation; /* at the model's growth */
    struct saturation saturation;
};

struct model {
    struct scenario scenario;
    double growth;
    struct popularity *popularities;
    struct model_placement *assignment;
    struct node_state *nodes;
};

/* Returns an array of empty states for the scenario's nodes, or NULL. */
struct node_state *node_states_create(const struct scenario *scenario);
void node_states_destroy(struct node_state *states, size_t count);

/* Recomputes a node after the assignment has changed. */
void model_update_node(struct model *model, size_t node);

/* Recomputes only a node's utilisation, after the growth has changed. */
void model_update_utilisation(struct model *model, size_t node);

/* A load this many times the stated one counts as never reached. */
#define GROWTH_LIMIT 1e9

/* Finds the load at which a CPU or a disk saturates. `utilisation_at` must not fall as the growth
 * rises. The resource is RESOURCE_CPU or RESOURCE_DISK. */
struct saturation saturation_find(struct utilisation (*utilisation_at)(const void *subject,
                                                                       double growth),
                                  const void *subject);
