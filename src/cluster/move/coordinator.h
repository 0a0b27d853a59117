/* The owner's side of a job: it takes each of the job's sites in turn through a move, with an edit
 * of the table for each step. Private to this folder. */
#pragma once

#include "cluster/move/private.h"

/* Takes each mover as far as the reports allow. */
void move_coordinators_review(struct move_manager *manager);

/* Whether this node is carrying the job out. */
bool move_coordinators_have(const struct move_manager *manager, const char *job);

/* Those that are not yet jobs, since jobs_finish has seen to the rest. */
void move_coordinators_free(struct move_manager *manager);
