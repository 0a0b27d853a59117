/* A new node's end of a copy: it pulls parcels from one old node at the move's pace, and stores one
 * while it asks for the next. Private to this folder.
 *
 * A pull names the purges that this node has applied, and is answered only once the source has
 * applied them too. What it brings is stamped with the time of asking, so later ones apply here. */
#pragma once

#include "cluster/move/private.h"

/* Starts the copies that the table asks of this node, and drops those whose moves have ended. */
void move_receivers_review(struct move_manager *manager);

/* For the owner of their moves, or NULL if it has none here:
 * [{"site", "job", "passes", "stored", "skipped", "left", "error"}], an item for each source. */
json_t *move_receivers_report(const struct move_manager *manager, const struct peer *owner);

/* Once the porter has stopped. */
void move_receivers_free(struct move_manager *manager);
