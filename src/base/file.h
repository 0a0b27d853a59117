/* Whole reads and writes on a descriptor. Each blocks, and returns 0 or an errno. */
#pragma once

#include "base/buffer.h"

/* EFBIG once `out` is longer than `limit`. */
int file_read_up_to(int fd, size_t limit, struct buffer *out);

static inline int file_read_all(int fd, struct buffer *out)
{
    return file_read_up_to(fd, SIZE_MAX, out);
}

int file_write_all(int fd, struct span bytes);
