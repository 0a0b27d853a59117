#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "base/mutex.h"
#include "base/spool.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct spool *spool;

static struct spool *swap_spool(struct spool *next)
{
    mutex_lock(&lock);
    struct spool *previous = spool;
    spool = next;
    mutex_unlock(&lock);
    return previous;
}

void log_start_spooling(void)
{
    struct spool *created = spool_create("error log", 1);
    if (created)
        spool_redirect(created, fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0));
    swap_spool(created);
}

void log_stop_spooling(void)
{
    spool_destroy(swap_spool(NULL));
}

static void emit(struct span line)
{
    mutex_lock(&lock);
    if (spool)
        spool_write(spool, 0, line);
    else
        (void)fwrite(line.data, 1, line.length, stderr);
    mutex_unlock(&lock);
}

void log_line(const char *format, ...)
{
    char message_storage[512];
    struct buffer message = BUFFER_IN(message_storage);
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&message, format, arguments);
    va_end(arguments);

    char line_storage[512];
    struct buffer line = BUFFER_IN(line_storage);
    buffer_printf(&line, "%s: ", program_invocation_short_name);
    for (size_t i = 0; i < message.length; i++) {
        unsigned char byte = message.data[i];
        if (byte < ' ' || byte == 0x7f)
            buffer_printf(&line, "\\x%02X", byte);
        else
            buffer_append_char(&line, (char)byte);
    }
    buffer_append_char(&line, '\n');
    emit(buffer_span(&line));
    buffer_free(&line);
    buffer_free(&message);
}

void log_lines(struct buffer *lines)
{
    for (struct span rest = buffer_span(lines); rest.length > 0;) {
        struct span line = span_cut(&rest, '\n');
        log_line("%.*s", SPAN_ARGS(line));
    }
    buffer_free(lines);
}
