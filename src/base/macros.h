/* The few macros and helpers that every folder uses. */
#pragma once

#include <stddef.h>
#include <sys/param.h> /* MIN and MAX */

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* The struct of `type` whose `member` lies at `pointer`. */
#define CONTAINER_OF(pointer, type, member) \
    ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define UNUSED __attribute__((unused))
#define PRINTF_LIKE(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))

/* Data written by different threads is kept this far apart. */
#define CACHE_LINE 64

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)

/* 0 if `whole` is. */
static inline double ratio_of(double part, double whole)
{
    return whole > 0 ? part / whole : 0;
}
