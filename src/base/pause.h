/* Holds another thread's loop still between two tasks, with no lock and nothing half done. */
#pragma once

#include <semaphore.h>

#include "base/loop.h"

struct pause {
    struct task task;
    void (*prepare)(struct pause *pause); /* or NULL; runs on the loop just before */
    sem_t reached;
    sem_t ended;
};

void pause_init(struct pause *pause, struct loop *loop, void (*prepare)(struct pause *pause));

/* Each pause takes these three in turn, so that several loops can be slowing down at once. */
void pause_request(struct pause *pause);
void pause_await(struct pause *pause);
void pause_end(struct pause *pause);
