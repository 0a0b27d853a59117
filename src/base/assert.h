/* Assertions, for Larder's own bugs only. Bad input and a failed allocation are errors, which fail
 * the request and never the process. */
#pragma once

#include <stdbool.h>

/* Checked in every build, so the condition must be cheap. */
#define ASSERT(condition) \
    (__builtin_expect(!!(condition), 1) ? (void)0 : assert_fail(__FILE__, __LINE__, #condition))

/* Checked only in a build configured with --enable-assertions or --enable-sanitizers. */
#ifdef CHECKED_BUILD
#define DEBUG_ASSERT(condition) ASSERT(condition)
#else
#define DEBUG_ASSERT(condition) ((void)sizeof(!(condition)))
#endif

/* Names the assertion on standard error, and aborts. */
_Noreturn void assert_fail(const char *file, int line, const char *condition);

/* The source file of the assertion that has failed on this thread, or NULL. A handler of SIGABRT
 * may call it. */
const char *assert_failed_file(void);
