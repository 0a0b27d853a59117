/* Survives signals in code that walks a mapped file, and counts the crashes that it cannot survive.
 *
 * LMDB trusts its pages, so a truncated or damaged file shows up as SIGBUS, SIGSEGV, SIGFPE, one of
 * LMDB's own assertions, or an endless loop. */
#pragma once

#include <stdbool.h>

/* Installs the signal handlers. A fatal signal outside signal_guard_run goes on to its previous
 * handler, after one byte is written to `crashes_fd` if the cache file could be the cause. Calls
 * nest with signal_guard_remove, and the latest descriptor counts. */
void signal_guard_install(int crashes_fd);
void signal_guard_remove(void);

/* Returns false if `run` was cut short, by a signal or for using seconds of processor time. `run`
 * must therefore take no lock and own nothing. Calls do not nest. */
bool signal_guard_run(void (*run)(void *context), void *context);

/* Whether the process is out of memory, which explains a signal better than damage does. */
bool signal_guard_memory_is_short(void);

/* Cuts short the signal_guard_run that this thread is in. */
_Noreturn void signal_guard_escape(void);
