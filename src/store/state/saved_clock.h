/* Carries clock_cache from one run to the next, so that what is on disk keeps its age.
 *
 * The file `clock` in the folder says how that clock stands to the time since this boot, which no
 * step changes, and to the wall clock, which is all that there is to go by after another boot.
 * It is saved at the start and after each step of the wall clock. */
#pragma once

#include "store/state/state_dir.h"

struct saved_clock {
    struct state_dir *state_dir; /* NULL if no object outlasts the run */
    char boot[40];               /* the kernel's name for this boot; empty if it does not tell */
    int64_t lead;        /* microseconds by which clock_cache was last ahead of the wall clock */
    int64_t loaded_lead; /* the same, as the file had it */
    bool was_loaded;
    bool rests_on_wall; /* since a reboot, after which the wall clock may not have been set yet */
    bool is_saved;
    int64_t retry_due; /* 0 unless saving has failed */
};

/* Sets clock_cache, so it must come before the first stamp. */
void saved_clock_load(struct saved_clock *clock, struct state_dir *state_dir);

/* Once the earlier run's stamps have been witnessed. False if they were ahead of the loaded clock,
 * since there is then no telling how long the server was stopped. */
bool saved_clock_confirm(struct saved_clock *clock);

/* Logs a step of the wall clock, and saves the file if that is due. It may block. The first step
 * forward after a reboot is taken to show how long the server was really stopped. */
void saved_clock_update(struct saved_clock *clock);
