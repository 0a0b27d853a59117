/* A piece of work that goes to another thread and comes back. While it is away, what it works on is
 * that thread's, and it must not be freed unless that thread has stopped. */
#pragma once

#include "base/loop.h"

/* Part of the caller's own struct. */
struct offload {
    bool pending;
    void (*work)(struct offload *offload);
    void (*done)(
        struct offload *offload); /* at home, where it may free the trip or start it again */
    struct task out;
    struct task back;
};

void offload_init(struct offload *offload, struct loop *caller, struct loop *helper,
                  void (*work)(struct offload *offload), void (*done)(struct offload *offload));
void offload_start(struct offload *offload);
void offload_destroy(struct offload *offload);
