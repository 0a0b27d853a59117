/* The threads that take the page faults in the workers' place. Private to this folder. */
#pragma once

#include "base/loop.h"

struct readers;

struct readers *readers_start(void);

/* Runs the tasks that have been posted first. */
void readers_stop(struct readers *readers);

/* Each in turn. */
struct loop *readers_choose(struct readers *readers);
