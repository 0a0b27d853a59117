/* When a tier sweeps one site's objects, to apply the purges that it has not yet applied.
 *
 * Purges are in force before they are swept, so sweeps can be spaced out: after a long one the next
 * waits, and a steady stream of purges costs a bounded share of a core. Each tier walks its own
 * objects, on one thread. */
#pragma once

#include "base/assert.h"
#include "base/holdoff.h"
#include "store/purges/purge_list.h"

/* After a long sweep, the next waits this many times as long. */
#define SWEEP_REST_FACTOR 4

struct sweep {
    /* The purges up to this stamp have been applied to the whole tier. Any thread may read it. */
    _Atomic int64_t swept;

    int64_t target; /* what `swept` will be after the sweep under way, or 0 if there is none */
    size_t cursor;  /* for the tier's walk, which counts it down from SIZE_MAX */
    int64_t started;
    struct holdoff rest;
};

/* Starts a sweep if there are new purges, and either the rest is over or the sweep is `urgent`.
 * Returns whether one is under way, new or not. */
static inline bool sweep_begin(struct sweep *sweep, const struct purge_list *list, bool urgent)
{
    if (sweep->target != 0)
        return true;
    if (sweep->swept >= list->latest || (!urgent && holdoff_is_active(&sweep->rest)))
        return false;
    sweep->target = list->latest;
    sweep->cursor = SIZE_MAX;
    sweep->started = clock_steady();
    return true;
}

/* Call when the walk has ended. A rest follows if it took at least `long_walk` milliseconds. */
static inline void sweep_end_walk(struct sweep *sweep, int64_t long_walk)
{
    int64_t taken = clock_steady() - sweep->started;
    holdoff_set(&sweep->rest, taken < long_walk ? 0 : SWEEP_REST_FACTOR * taken);
}

/* Call once nothing can undo the walk's removals, since its purges may then be retired. */
static inline void sweep_finish(struct sweep *sweep)
{
    ASSERT(sweep->target > sweep->swept);
    sweep->swept = sweep->target;
    sweep->target = 0;
}
