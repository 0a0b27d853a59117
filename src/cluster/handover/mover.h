/* The owner's side of a job: it takes each of the job's sites in turn through a move, with an edit
 * of the table for each step. Private to this folder. */
#pragma once

#include "cluster/handover/private.h"

/* Takes each mover as far as the reports allow. */
void movers_review(struct handover *handover);

/* Whether this node is carrying the job out. */
bool movers_have(const struct handover *handover, const char *job);

/* Those that are not yet jobs, since jobs_finish has seen to the rest. */
void movers_free(struct handover *handover);
