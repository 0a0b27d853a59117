#include "store/disk/readers.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/macros.h"
#include "store/disk/disk.h"

/* More than there are cores on a small machine, since each spends a cold read asleep. */
#define FEWEST_READERS 4
#define MOST_READERS 32

struct disk_readers {
    struct loop *loops[MOST_READERS];
    size_t count;
    atomic_size_t turn;
};

size_t disk_reader_count(void)
{
    long cores = sysconf(_SC_NPROCESSORS_ONLN);
    return (size_t)MIN(MAX(cores, FEWEST_READERS), MOST_READERS);
}

struct disk_readers *readers_start(void)
{
    struct disk_readers *readers = calloc(1, sizeof *readers);
    size_t wanted = disk_reader_count();
    while (readers && readers->count < wanted) {
        struct loop *loop = loop_create();
        if (!loop || !loop_start(loop, "disk-reader")) {
            loop_destroy(loop);
            readers_stop(readers);
            return NULL;
        }
        readers->loops[readers->count++] = loop;
    }
    return readers;
}

void readers_stop(struct disk_readers *readers)
{
    for (size_t i = 0; readers && i < readers->count; i++) {
        loop_stop_after(readers->loops[i], NULL, NULL);
        loop_destroy(readers->loops[i]);
    }
    free(readers);
}

struct loop *readers_choose(struct disk_readers *readers)
{
    return readers->loops[readers->turn++ % readers->count];
}
