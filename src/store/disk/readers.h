/* The threads that take the page faults in the workers' place. Private to this folder. */
#pragma once

#include "base/loop.h"

struct disk_readers;

struct disk_readers *readers_start(void);

/* Runs the tasks that have been posted first. */
void readers_stop(struct disk_readers *readers);

/* Each in turn. */
struct loop *readers_choose(struct disk_readers *readers);
