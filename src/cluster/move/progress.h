/* How a move's copy stands, from its receivers' reports. Private to this folder. */
#pragma once

#include "cluster/move/record.h"
#include "cluster/move/sender.h"

struct progress {
    enum move_pass passes; /* that every receiver has finished */
    uint64_t stored, skipped, left;
    node_set unheard; /* the receivers that have not begun */
};

/* Appends to `trouble` if an end of the copy has gone or has failed. */
struct progress progress_gather(const struct move_manager *manager, const struct move *move,
                                struct buffer *trouble);
