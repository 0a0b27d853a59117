#include "store/state.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/log.h"
#include "store/reserve.h"

#define COMPLAINT_INTERVAL MINUTE
#define USUAL_BLOCK (4 * KIB)

struct state {
    int folder_fd;
    int lock_fd;           /* -1 once the folder has been surrendered */
    pthread_rwlock_t gate; /* held by each write, and exclusively while the folder is lent */
    struct reserve reserve;
    _Atomic int64_t next_complaint;
    char folder[];
};

int state_create_folder(const char *folder)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s", folder) >= (int)sizeof path)
        return ENAMETOOLONG;
    for (char *slash = path; (slash = strchr(slash + 1, '/')) && slash[1];) {
        *slash = '\0';
        mkdir(path, 0755);
        *slash = '/';
    }
    return mkdir(path, 0750) == 0 ? 0 : errno;
}

static bool holds_own_lock(const struct state *state)
{
    struct stat held;
    struct stat own;
    return state->lock_fd >= 0 && fstat(state->lock_fd, &held) == 0 &&
           fstatat(state->folder_fd, "lock", &own, 0) == 0 && held.st_dev == own.st_dev &&
           held.st_ino == own.st_ino;
}

/* Returns 0 or an errno. */
static int lock_folder(struct state *state)
{
    int error = state_create_folder(state->folder);
    if (error != 0 && error != EEXIST)
        return error;
    state->folder_fd = open(state->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (state->folder_fd < 0)
        return errno;
    if (holds_own_lock(state))
        return 0;
    if (state->lock_fd >= 0) /* the predecessor had another folder */
        close(state->lock_fd);
    state->lock_fd = openat(state->folder_fd, "lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    return state->lock_fd >= 0 && flock(state->lock_fd, LOCK_EX | LOCK_NB) == 0 ? 0 : errno;
}

static void keep_room(struct state *state)
{
    (void)signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is one more way to be full */
    int error = reserve_open(&state->reserve, state->folder_fd);
    if (error != 0)
        log_line("warning: cannot keep room for purges and changes in %s: %s", state->folder,
                 strerror(error));
}

struct state *state_open(const char *folder, int lock, struct buffer *errors)
{
    size_t size = strlen(folder) + 1;
    struct state *state = malloc(sizeof *state + size);
    int error = ENOMEM;
    if (state) {
        *state = (struct state){-1, lock, PTHREAD_RWLOCK_INITIALIZER, .reserve.fd = -1};
        memcpy(state->folder, folder, size);
        error = lock_folder(state);
    }
    if (error == 0) {
        keep_room(state);
        return state;
    }
    buffer_printf(errors, "cannot use the folder %s: %s; set dir under [cache] to another\n",
                  folder,
                  error == EWOULDBLOCK ? "it is in use by another larderd" : strerror(error));
    state_close(state);
    return NULL;
}

void state_close(struct state *state)
{
    if (!state)
        return;
    if (state->lock_fd >= 0)
        close(state->lock_fd);
    if (state->folder_fd >= 0)
        close(state->folder_fd);
    reserve_close(&state->reserve);
    free(state);
}

const char *state_folder(const struct state *state)
{
    return state->folder;
}

int state_lock(const struct state *state)
{
    return state->lock_fd;
}

void state_lend(struct state *state)
{
    pthread_rwlock_wrlock(&state->gate);
}

void state_reclaim(struct state *state)
{
    pthread_rwlock_unlock(&state->gate);
}

void state_surrender(struct state *state)
{
    close(state->lock_fd);
    state->lock_fd = -1;
    reserve_release(&state->reserve, state->reserve.full_size); /* for the successor's to take */
    pthread_rwlock_unlock(&state->gate);
}

int state_load(const char *folder, const char *name, struct buffer *out)
{
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/%s", folder, name) >= (int)sizeof path)
        return ENAMETOOLONG;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno;
    int error = file_read_all(fd, out);
    close(fd);
    return error;
}

static int write_synced(struct state *state, const char *name, int flags, struct span bytes)
{
    int fd = openat(state->folder_fd, name, O_WRONLY | O_CLOEXEC | flags, 0600);
    if (fd < 0)
        return errno;
    off_t length = lseek(fd, 0, SEEK_END);
    int error = file_write_all(fd, bytes);
    if (error == 0 && fdatasync(fd) != 0)
        error = errno;
    if (error != 0 && ftruncate(fd, length) != 0)
        error = errno;
    close(fd);
    return error;
}

static int append(struct state *state, const char *name, struct span addition)
{
    return write_synced(state, name, O_APPEND, addition);
}

static int replace(struct state *state, const char *name, struct span contents)
{
    char draft[NAME_MAX + 1];
    if (snprintf(draft, sizeof draft, "%s.new", name) >= (int)sizeof draft)
        return ENAMETOOLONG;
    int error = write_synced(state, draft, O_CREAT | O_TRUNC, contents);
    if (error == 0 && (renameat(state->folder_fd, draft, state->folder_fd, name) != 0 ||
                       fsync(state->folder_fd) != 0))
        error = errno;
    if (error != 0)
        unlinkat(state->folder_fd, draft, 0);
    return error;
}

/* Returns whether a write that has failed with `error` should be tried again. */
static bool make_room(struct state *state, int error, size_t bytes)
{
    if ((error != ENOSPC && error != EDQUOT) || !reserve_release(&state->reserve, bytes))
        return false;
    if (clock_steady() >= state->next_complaint) {
        state->next_complaint = clock_steady() + COMPLAINT_INTERVAL;
        log_line("the file system of %s is full: purges and changes are saved in the room that was "
                 "kept for them, until that runs out",
                 state->folder);
    }
    return true;
}

static int write_file(struct state *state, const char *name, struct span bytes,
                      int (*write_once)(struct state *state, const char *name, struct span bytes))
{
    int error = 0;
    pthread_rwlock_rdlock(&state->gate);
    if (state->lock_fd >= 0) {
        /* Little at first, since whatever has filled the file system will take the rest. */
        size_t room = bytes.length + USUAL_BLOCK;
        while (make_room(state, error = write_once(state, name, bytes), room))
            room *= 2;
        reserve_refill(&state->reserve);
    }
    pthread_rwlock_unlock(&state->gate);
    return error;
}

int state_save(struct state *state, const char *name, struct span contents)
{
    return write_file(state, name, contents, replace);
}

int state_append(struct state *state, const char *name, struct span addition)
{
    return write_file(state, name, addition, append);
}
