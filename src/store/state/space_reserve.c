#include "store/state/space_reserve.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "base/macros.h"
#include "base/mutex.h"

#define SIZE_DIVISOR 8
#define LARGEST_SIZE (16 * MIB)

/* This much is left for the files that do not go through state_dir.h, such as the token. */
#define LEFT_FREE (256 * KIB)

/* The reserve has this name for a moment, on a file system that cannot make a file without one. */
#define TEMPORARY_NAME "reserve"

uint64_t space_reserve_size_for(const struct statvfs *file_system)
{
    uint64_t total = (uint64_t)file_system->f_blocks * file_system->f_frsize;
    return MIN(total / SIZE_DIVISOR, LARGEST_SIZE);
}

uint64_t free_space_beyond(const struct statvfs *file_system, uint64_t margin)
{
    uint64_t available = (uint64_t)file_system->f_bavail * file_system->f_frsize;
    return available - MIN(available, margin);
}

static int create_file(int directory_fd)
{
    int fd = openat(directory_fd, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (fd < 0 &&
        (fd = openat(directory_fd, TEMPORARY_NAME, O_CREAT | O_RDWR | O_CLOEXEC, 0600)) >= 0)
        unlinkat(directory_fd, TEMPORARY_NAME, 0);
    return fd;
}

int space_reserve_open(struct space_reserve *reserve, int directory_fd)
{
    struct statvfs file_system;
    *reserve = (struct space_reserve){.lock = PTHREAD_MUTEX_INITIALIZER, .fd = -1};
    if (fstatvfs(directory_fd, &file_system) != 0 || (reserve->fd = create_file(directory_fd)) < 0)
        return errno;
    reserve->full_size = space_reserve_size_for(&file_system);
    space_reserve_refill(reserve);
    return 0;
}

void space_reserve_close(struct space_reserve *reserve)
{
    if (reserve->fd >= 0)
        close(reserve->fd);
}

bool space_reserve_release(struct space_reserve *reserve, uint64_t bytes)
{
    mutex_lock(&reserve->lock);
    uint64_t size = reserve->size - MIN(reserve->size, bytes);
    bool released = size < reserve->size && ftruncate(reserve->fd, (off_t)size) == 0;
    if (released)
        reserve->size = size;
    mutex_unlock(&reserve->lock);
    return released;
}

void space_reserve_refill(struct space_reserve *reserve)
{
    struct statvfs file_system;
    mutex_lock(&reserve->lock);
    if (reserve->size < reserve->full_size && fstatvfs(reserve->fd, &file_system) == 0) {
        uint64_t more =
            MIN(reserve->full_size - reserve->size, free_space_beyond(&file_system, LEFT_FREE));
        if (more > 0 && posix_fallocate(reserve->fd, (off_t)reserve->size, (off_t)more) == 0)
            reserve->size += more;
    }
    mutex_unlock(&reserve->lock);
}
