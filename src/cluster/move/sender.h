/* An old node's end of a copy: it answers each pull with a parcel. Private to this folder.
 *
 * A pull is {"site", "job", "copy", "number", "pass", "bytes", "objects", "purges"}. "copy" is the
 * receiver's random name for the whole, and "number" counts its parcels from 1. The last may be
 * asked for again. */
#pragma once

#include "cluster/move/private.h"

#define PULL_ROUTE "parcel"

/* The source is behind with the table or the purges, or is still packing: ask again. */
#define STATUS_NOT_YET 425

enum move_pass {
    PASS_RAM,
    PASS_RAM_AGAIN, /* after the switch, for what has been stored since */
    PASS_DISK,
    PASS_COUNT
};

void move_senders_serve(struct peer_route *route, struct peer_request *request);

/* Drops the copies whose moves have ended. */
void move_senders_review(struct move_manager *manager);

/* Once the porter has stopped. */
void move_senders_free(struct move_manager *manager);
