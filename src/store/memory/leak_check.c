#include "store/memory/leak_check.h"

#include "base/log.h"

bool leak_check(size_t count, const char *format, ...)
{
    if (count == 0)
        return true;
    struct buffer line = {0};
    buffer_printf(&line, "leak at exit: %zd ", (ssize_t)count); /* negative if released twice */
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&line, format, arguments);
    va_end(arguments);
    log_lines(&line);
    return false;
}
