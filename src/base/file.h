/* Whole reads and writes on a descriptor. Each blocks, and returns 0 or an errno. */
#pragma once

#include "base/buffer.h"

int file_read_all(int fd, struct buffer *out);
int file_write_all(int fd, struct span bytes);
