#include "base/spool.h"

#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/aligned.h"
#include "base/file.h"
#include "base/log.h"
#include "base/mutex.h"
#include "base/thread.h"

#define BUFFER_LIMIT (4 * MIB)
#define BATCH_MICROSECONDS 10000
#define JOIN_TIMEOUT_SECONDS 2

struct log_buffer {
    _Alignas(CACHE_LINE) pthread_mutex_t lock;
    struct buffer lines;
    size_t dropped;
};

struct spool {
    const char *name;
    pthread_t thread;
    sem_t work;
    atomic_int next_fd;
    atomic_bool stopping;
    atomic_bool writing;

    /* Used only by the writer's thread. */
    int fd;
    int last_error;
    struct buffer batch;

    size_t buffer_count;
    struct log_buffer buffers[];
};

static void follow_redirect(struct spool *spool)
{
    int fd = atomic_exchange(&spool->next_fd, -1);
    if (fd < 0)
        return;
    if (spool->fd >= 0)
        close(spool->fd);
    spool->fd = fd;
}

static void flush_buffer(struct spool *spool, struct log_buffer *buffer)
{
    mutex_lock(&buffer->lock);
    struct buffer lines = buffer->lines;
    size_t dropped = buffer->dropped;
    buffer->lines = spool->batch;
    buffer->dropped = 0;
    mutex_unlock(&buffer->lock);

    follow_redirect(spool);
    if (lines.length > 0) {
        spool->writing = true;
        int error = file_write_all(spool->fd, buffer_span(&lines));
        spool->writing = false;
        if (error != 0 && error != spool->last_error)
            log_line("cannot write the %s, so lines are being lost: %s", spool->name,
                     strerror(error));
        spool->last_error = error;
    }
    if (dropped > 0)
        log_line("the %s could not keep up: %zu lines dropped", spool->name, dropped);
    spool->batch = lines;
    buffer_clear(&spool->batch);
}

static void *run_writer(void *context)
{
    struct spool *spool = context;
    for (bool last = false; !last;) {
        sem_wait(&spool->work);
        while (sem_trywait(&spool->work) == 0)
            continue;
        last = spool->stopping;
        for (size_t i = 0; i < spool->buffer_count; i++)
            flush_buffer(spool, &spool->buffers[i]);
        /* While the writer sleeps here, a producer's sem_post is not a system call. */
        if (!last)
            usleep(BATCH_MICROSECONDS);
    }
    return NULL;
}

struct spool *spool_create(const char *name, size_t buffer_count)
{
    size_t size = sizeof(struct spool) + buffer_count * sizeof(struct log_buffer);
    struct spool *spool = alloc_cache_aligned(size);
    if (!spool)
        return NULL;
    *spool = (struct spool){.name = name, .next_fd = -1, .fd = -1, .buffer_count = buffer_count};
    sem_init(&spool->work, 0, 0);
    for (size_t i = 0; i < buffer_count; i++)
        spool->buffers[i] = (struct log_buffer){.lock = PTHREAD_MUTEX_INITIALIZER};
    if (!thread_start(&spool->thread, name, run_writer, spool)) {
        free(spool);
        return NULL;
    }
    return spool;
}

/* False if the writer is blocked on the file, in which case the spool must not be freed. */
static bool join_writer(struct spool *spool)
{
    for (bool was_writing = spool->writing;; was_writing = spool->writing) {
        struct timespec deadline;
        clock_gettime(CLOCK_REALTIME, &deadline);
        deadline.tv_sec += JOIN_TIMEOUT_SECONDS;
        if (pthread_timedjoin_np(spool->thread, NULL, &deadline) == 0)
            return true;
        if (was_writing && spool->writing) {
            /* Keeps the spool reachable, so that a leak checker does not report it. */
            static struct spool *volatile abandoned UNUSED;
            abandoned = spool;
            pthread_detach(spool->thread);
            return false;
        }
    }
}

void spool_destroy(struct spool *spool)
{
    if (!spool)
        return;
    spool->stopping = true;
    sem_post(&spool->work);
    if (!join_writer(spool))
        return;
    if (spool->fd >= 0)
        close(spool->fd);
    for (size_t i = 0; i < spool->buffer_count; i++)
        buffer_free(&spool->buffers[i].lines);
    buffer_free(&spool->batch);
    free(spool);
}

void spool_redirect(struct spool *spool, int fd)
{
    int unused = atomic_exchange(&spool->next_fd, fd);
    if (unused >= 0)
        close(unused);
    sem_post(&spool->work);
}

void spool_write(struct spool *spool, size_t buffer_index, struct span line)
{
    DEBUG_ASSERT(buffer_index < spool->buffer_count);
    struct log_buffer *buffer = &spool->buffers[buffer_index];
    mutex_lock(&buffer->lock);
    bool was_empty = buffer->lines.length == 0;
    if (buffer->lines.length < BUFFER_LIMIT && buffer_reserve(&buffer->lines, line.length))
        buffer_append(&buffer->lines, line);
    else
        buffer->dropped++;
    mutex_unlock(&buffer->lock);
    if (was_empty)
        sem_post(&spool->work);
}
