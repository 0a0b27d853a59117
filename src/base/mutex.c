#include "base/mutex.h"

#ifdef CHECKED_BUILD

/* More than the levels in the lock order, which docs/internals.md gives. */
#define HELD_LIMIT 16

static _Thread_local const pthread_mutex_t *held[HELD_LIMIT];
static _Thread_local size_t held_count;

/* Returns held_count if this thread does not hold it. */
static size_t find_held(const pthread_mutex_t *mutex)
{
    size_t i = 0;
    while (i < held_count && held[i] != mutex)
        i++;
    return i;
}

bool mutex_is_held(const pthread_mutex_t *mutex)
{
    return find_held(mutex) < held_count;
}

void mutex_lock(pthread_mutex_t *mutex)
{
    ASSERT(!mutex_is_held(mutex));
    ASSERT(held_count < HELD_LIMIT);
    int error = pthread_mutex_lock(mutex);
    ASSERT(error == 0);
    held[held_count++] = mutex;
}

void mutex_unlock(pthread_mutex_t *mutex)
{
    size_t index = find_held(mutex);
    ASSERT(index < held_count);
    held[index] = held[--held_count];
    int error = pthread_mutex_unlock(mutex);
    ASSERT(error == 0);
}

#endif
