#include "admin/secret_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/file.h"

int secret_file_write(const char *path, struct span contents)
{
    struct buffer draft = {0};
    buffer_printf(&draft, "%s.XXXXXX", path);
    errno = ENOMEM;
    int file = buffer_string(&draft) ? mkostemp(draft.data, O_CLOEXEC) : -1;
    if (file >= 0 && (flock(file, LOCK_EX) != 0 || file_write_all(file, contents) != 0 ||
                      fsync(file) != 0 || rename(draft.data, path) != 0)) {
        int error = errno;
        unlink(draft.data);
        close(file);
        file = -1;
        errno = error;
    }
    buffer_free(&draft);
    return file;
}
