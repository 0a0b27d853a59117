/* Carries clock_cache from one run to the next, so that objects on disk keep their ages.
 *
 * The file `clock` records that clock's offset from two others: the time since boot, which never
 * steps, and the wall clock, which is the only guide after a reboot. It is saved at the start and
 * after each step of the wall clock. */
#pragma once

#include "base/holdoff.h"
#include "store/state/state_dir.h"

struct saved_clock {
    struct state_dir *state_dir; /* NULL if no object outlasts the run */
    char boot[40];               /* the kernel's id of this boot; empty if unknown */
    int64_t lead;        /* microseconds by which clock_cache was last ahead of the wall clock */
    int64_t loaded_lead; /* the same, as the file had it */
    bool was_loaded;
    bool relies_on_wall; /* there was a reboot, and the wall clock may not have been set yet */
    bool is_saved;
    bool save_failed;
    struct holdoff retry;
};

/* Sets clock_cache, so it must come before the first stamp. */
void saved_clock_load(struct saved_clock *clock, struct state_dir *state_dir);

/* Call once stamp_observe has seen the earlier run's stamps. False if they were ahead of the loaded
 * clock, since it is then unknown how long the server was stopped. */
bool saved_clock_confirm(struct saved_clock *clock);

/* Logs a step of the wall clock, and saves the file if that is due. It may block. The first step
 * forward after a reboot is taken to show how long the server was really stopped. */
void saved_clock_update(struct saved_clock *clock);
