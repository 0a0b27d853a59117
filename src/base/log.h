/* Messages for the operator, on standard error, each a line that starts with the program's name. */
#pragma once

#include "base/buffer.h"

/* Control characters in the message are escaped, so it may quote untrusted text. */
void log_line(const char *format, ...) PRINTF_LIKE(1);

/* Logs each line of the buffer, and frees it. */
void log_lines(struct buffer *lines);

/* Between these two calls, log_line never waits for standard error. */
void log_start_spooling(void);
void log_stop_spooling(void);
