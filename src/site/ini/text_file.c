#include "site/ini/text_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"

int text_file_open(const char *path, const char **problem)
{
    /* Without O_NONBLOCK, opening a named pipe would wait for its writer. */
    int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat status;
    if (file < 0 || fstat(file, &status) != 0)
        *problem = strerror(errno);
    else if (S_ISDIR(status.st_mode))
        *problem = "it is a directory, not a file";
    else if (!S_ISREG(status.st_mode))
        *problem = "it is not a regular file";
    else
        return file;
    if (file >= 0)
        close(file);
    return -1;
}

/* Returns NULL, or what is wrong. */
static const char *read_bytes(const char *path, struct buffer *bytes)
{
    const char *problem = NULL;
    int file = text_file_open(path, &problem);
    if (file < 0)
        return problem;
    int error = file_read_up_to(file, TEXT_FILE_LIMIT, bytes);
    close(file);
    if (error == EFBIG)
        return "it is larger than 256 MB";
    return error == ENOMEM ? "out of memory" : error != 0 ? strerror(error) : NULL;
}

/* The number of the line on which `text` ends. */
static unsigned last_line(struct span text)
{
    unsigned line = 0;
    for (; text.data; line++)
        text_next_line(&text);
    return line;
}

bool text_file_read(const char *path, struct buffer *text, struct config_errors *errors)
{
    const char *problem = read_bytes(path, text);
    if (problem) {
        errors_add(errors, (struct source_location){path, 0}, NULL, "cannot be read: %s", problem);
        return false;
    }
    const char *encoding;
    problem = text_decode(text, &encoding);
    if (problem)
        errors_add(errors, (struct source_location){path, last_line(buffer_span(text))}, NULL,
                   "the file looks like %s, but %s; save it as UTF-8", encoding, problem);
    return !problem;
}
