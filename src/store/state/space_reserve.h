/* Space that is held back on the state directory's file system, so that purges and changes can
 * still be saved once something else has filled it. The reserve is a file with no name, which no
 * backup copies and which goes when the process ends. For any thread; every call blocks. */
#pragma once

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/statvfs.h>

struct space_reserve {
    pthread_mutex_t lock;
    int fd; /* -1 if there is no file */
    uint64_t size;
    uint64_t full_size;
};

/* How much is held back on a file system. */
uint64_t space_reserve_size_for(const struct statvfs *file_system);

/* How much can be written while `margin` stays free. */
uint64_t free_space_beyond(const struct statvfs *file_system, uint64_t margin);

/* Reserves as much as is free. Returns 0 or an errno, after which the reserve stays empty. */
int space_reserve_open(struct space_reserve *reserve, int directory_fd);
void space_reserve_close(struct space_reserve *reserve);

/* Frees `bytes`, or else all that is left. False if it was empty. */
bool space_reserve_release(struct space_reserve *reserve, uint64_t bytes);

/* Reserves again what has been released, as far as that is free. */
void space_reserve_refill(struct space_reserve *reserve);
