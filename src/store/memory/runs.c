#include "store/memory/runs.h"

#include <sanitizer/asan_interface.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/mutex.h"

#define RUNS_PER_MAPPING 512
#define SMALLEST_PAGE (4 * KIB)

/* Idle runs keep their pages, so that a steady turnover takes no page faults. Beyond this much,
 * idle pages are returned to the kernel before any new ones are used. */
#define IDLE_LIMIT MIB

/* An idle run that still has its pages. */
struct spare_run {
    struct spare_run *next;
};

/* An idle run whose pages must be returned to the kernel before it is used. Nothing may be written
 * in it, so if the kernel refuses it is never used again. */
struct dirty_run {
    char *run;
    size_t size;
};

static struct {
    pthread_mutex_t lock;
    struct spare_run *spares[RUN_SIZE / SMALLEST_PAGE + 1]; /* by size */
    char **empty; /* idle runs with no pages; the array has room for every run */
    size_t empty_count;
    struct dirty_run *dirty; /* so has this one */
    size_t dirty_count;
    size_t idle_bytes; /* of the spare and dirty runs */
    size_t mapped;
    atomic_size_t allocated;
} runs = {.lock = PTHREAD_MUTEX_INITIALIZER};

size_t run_footprint(size_t size)
{
    size_t page = (size_t)getpagesize();
    return (size + page - 1) & ~(page - 1);
}

bool run_shrink(void *run, size_t old_size, size_t size)
{
    size_t kept = run_footprint(size);
    return old_size <= kept ||
           madvise((char *)run + kept, run_footprint(old_size) - kept, MADV_DONTNEED) == 0;
}

static bool extend_lists(void)
{
    size_t count = runs.mapped + RUNS_PER_MAPPING;
    char **empty = reallocarray(runs.empty, count, sizeof *empty);
    runs.empty = empty ? empty : runs.empty;
    struct dirty_run *dirty = reallocarray(runs.dirty, count, sizeof *dirty);
    runs.dirty = dirty ? dirty : runs.dirty;
    return empty && dirty;
}

static bool map_more(void)
{
    if (!extend_lists())
        return false;
    size_t size = (RUNS_PER_MAPPING + 1) * RUN_SIZE;
    char *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED)
        return false;
    madvise(start, size, MADV_NOHUGEPAGE); /* a huge page would fill the unused ends of 16 runs */
    start += -(uintptr_t)start % RUN_SIZE;
    for (size_t i = RUNS_PER_MAPPING; i-- > 0;)
        runs.empty[runs.empty_count++] = start + i * RUN_SIZE;
    runs.mapped += RUNS_PER_MAPPING;
    return true;
}

/* Takes the spare whose size is nearest to `*size`, which it sets, or else returns NULL. */
static char *take_spare(size_t *size)
{
    ASSERT(runs.dirty_count == 0); /* so all of `idle_bytes` is in spares */
    size_t wanted = *size / SMALLEST_PAGE;
    for (size_t distance = 0; runs.idle_bytes > 0; distance++) {
        size_t smaller = wanted - MIN(distance, wanted);
        size_t list =
            runs.spares[smaller] ? smaller : MIN(wanted + distance, COUNT_OF(runs.spares) - 1);
        struct spare_run *spare = runs.spares[list];
        if (spare) {
            runs.spares[list] = spare->next;
            *size = list * SMALLEST_PAGE;
            runs.idle_bytes -= *size;
            return (char *)spare;
        }
    }
    *size = 0;
    return NULL;
}

static char *take_dirty(size_t *size)
{
    struct dirty_run dirty_run = runs.dirty[--runs.dirty_count];
    *size = dirty_run.size;
    runs.idle_bytes -= dirty_run.size;
    return dirty_run.run;
}

/* Returns one idle run's pages to the kernel if more than `limit` is idle, and gives their size. */
static size_t trim_beyond(size_t limit)
{
    size_t size = RUN_SIZE;
    char *run = NULL;
    mutex_lock(&runs.lock);
    bool dirty = runs.dirty_count > 0;
    if (runs.idle_bytes > limit)
        run = dirty ? take_dirty(&size) : take_spare(&size);
    mutex_unlock(&runs.lock);
    if (!run)
        return 0;
    if (!run_shrink(run, RUN_SIZE, 0) && dirty)
        return size;
    mutex_lock(&runs.lock);
    runs.empty[runs.empty_count++] = run;
    mutex_unlock(&runs.lock);
    return size;
}

void *run_allocate(size_t size)
{
    size_t wanted = run_footprint(size);
    size_t found = wanted;
    mutex_lock(&runs.lock);
    bool dirty = runs.dirty_count > 0;
    char *run = dirty ? take_dirty(&found) : take_spare(&found);
    if (!run && (runs.empty_count > 0 || map_more()))
        run = runs.empty[--runs.empty_count];
    mutex_unlock(&runs.lock);
    if (!run)
        return NULL;
    if (!dirty)
        run_shrink(run, found, wanted);
    else if (!run_shrink(run, RUN_SIZE, 0))
        return NULL;
    runs.allocated++;
    ASAN_UNPOISON_MEMORY_REGION(run, RUN_SIZE);

    /* The caller may fill the whole run, so as many idle pages are returned to make up for that. */
    for (size_t freed = found; found < RUN_SIZE && freed > 0; found += freed)
        freed = trim_beyond(IDLE_LIMIT);
    return run;
}

void run_free(void *run, size_t size)
{
    ASSERT((uintptr_t)run % RUN_SIZE == 0 && size <= RUN_SIZE);
    struct spare_run *spare = run;
    size = run_footprint(size);
    ASAN_POISON_MEMORY_REGION(spare + 1, RUN_SIZE - sizeof *spare);
    mutex_lock(&runs.lock);
    spare->next = runs.spares[size / SMALLEST_PAGE];
    runs.spares[size / SMALLEST_PAGE] = spare;
    runs.idle_bytes += size;
    runs.allocated--;
    mutex_unlock(&runs.lock);
}

void run_free_dirty(void *run, size_t size)
{
    size = run_footprint(size);
    ASAN_POISON_MEMORY_REGION(run, RUN_SIZE);
    mutex_lock(&runs.lock);
    ASSERT(runs.dirty_count < runs.mapped);
    runs.dirty[runs.dirty_count++] = (struct dirty_run){run, size};
    runs.idle_bytes += size;
    runs.allocated--;
    mutex_unlock(&runs.lock);
}

bool runs_trim(void)
{
    return trim_beyond(0) > 0;
}

size_t runs_count(void)
{
    return runs.allocated;
}
