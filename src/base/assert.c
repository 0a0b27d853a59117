#include "base/assert.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static _Thread_local const char *volatile failed_file;

/* Not through log_line, whose lock this thread may hold and whose buffer an abort would lose. */
void assert_fail(const char *file, int line, const char *condition)
{
    failed_file = file;
    dprintf(STDERR_FILENO, "%s: %s:%d: assertion failed: %s\n", program_invocation_short_name, file,
            line, condition);
    abort();
}

const char *assert_failed_file(void)
{
    return failed_file;
}
