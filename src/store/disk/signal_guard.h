/* Survives faults in code that walks a mapped file. LMDB trusts its pages, so a truncated or
 * damaged file shows up as SIGBUS, SIGSEGV, SIGFPE, a failed assertion or an endless loop. */
#pragma once

#include <stdbool.h>

/* Installs the handlers. A fault outside signal_guard_run goes to whatever handled it before, after
 * one byte is written to `crashes_fd` unless memory is short. Calls nest with signal_guard_remove;
 * the latest descriptor counts. */
void signal_guard_install(int crashes_fd);
void signal_guard_remove(void);

/* False if `run` was cut short, by a fault or for using seconds of processor time. It must
 * therefore take no lock and own nothing. */
bool signal_guard_run(void (*run)(void *context), void *context);

/* Whether the process can get no more memory, which explains a fault better than the file does. */
bool signal_guard_memory_is_short(void);

/* Cuts short the signal_guard_run that this thread is in. */
_Noreturn void signal_guard_escape(void);
