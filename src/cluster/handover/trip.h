/* A piece of work that goes to another thread and comes back. While it is away, what it works on is
 * that thread's, and it must not be freed unless that thread has stopped. */
#pragma once

#include "base/loop.h"

/* Part of the caller's own struct. */
struct trip {
    bool away;
    void (*work)(struct trip *trip);
    void (*done)(struct trip *trip); /* at home, where it may free the trip or start it again */
    struct task out;
    struct task back;
};

void trip_init(struct trip *trip, struct loop *home, struct loop *abroad,
               void (*work)(struct trip *trip), void (*done)(struct trip *trip));
void trip_start(struct trip *trip);
void trip_destroy(struct trip *trip);
