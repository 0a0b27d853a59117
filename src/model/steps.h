/* The changes that the search tries. Each is made in the trial and left for the caller to evaluate.
 * None touches a pinned site or leaves a site without a node. */
#pragma once

#include "model/trial.h"

/* One small change, chosen by chance but most often where it is needed. `random` is the state of
 * the generator. */
void step_at_random(struct trial *trial, uint64_t *random);

/* Packs all sites anew: the heaviest sites first, each on as few nodes as will carry it, and where
 * it is now if there is room. Returns false without memory. */
bool step_pack(struct trial *trial);

/* Puts every site on every node. */
void step_spread(struct trial *trial);

static inline void share_dynamically(struct model_placement *placement)
{
    placement->sharing = SHARING_DYNAMIC;
    placement->ram = (struct ram_amount){0};
}
