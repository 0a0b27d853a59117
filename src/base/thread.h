/* Starts threads with signals blocked, so that only the main thread handles them. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

/* `name`, of at most 15 bytes, is what top and debuggers show. */
bool thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);
