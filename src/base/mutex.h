/* Mutexes. The checked build records which ones each thread holds, so that a function can assert
 * that its caller has the lock. In any other build these are the plain pthread calls. */
#pragma once

#include <pthread.h>

#include "base/assert.h"

#ifdef CHECKED_BUILD
void mutex_lock(pthread_mutex_t *mutex);
void mutex_unlock(pthread_mutex_t *mutex);
#else
#define mutex_lock(mutex) ((void)pthread_mutex_lock(mutex))
#define mutex_unlock(mutex) ((void)pthread_mutex_unlock(mutex))
#endif

/* Whether this thread holds it. Exists only in the checked build, for the two macros below. */
bool mutex_is_held(const pthread_mutex_t *mutex);

#define ASSERT_LOCKED(mutex) DEBUG_ASSERT(mutex_is_held(mutex))
#define ASSERT_UNLOCKED(mutex) DEBUG_ASSERT(!mutex_is_held(mutex))
