#include "base/file.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

int file_read_up_to(int fd, size_t limit, struct buffer *out)
{
    while (out->length <= limit && buffer_reserve(out, 4 * KIB)) {
        ssize_t count = read(fd, out->data + out->length, out->capacity - out->length);
        if (count == 0)
            return 0;
        if (count > 0)
            out->length += (size_t)count;
        else if (errno != EINTR)
            return errno;
    }
    return out->failed ? ENOMEM : EFBIG;
}

int file_write_all(int fd, struct span bytes)
{
    while (bytes.length > 0) {
        ssize_t written = write(fd, bytes.data, bytes.length);
        if (written >= 0)
            bytes = span_after(bytes, (size_t)written);
        else if (errno == EAGAIN)
            poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, -1);
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}
