#include "store/state/state_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/holdoff.h"
#include "base/log.h"
#include "store/state/space_reserve.h"

#define WARNING_INTERVAL MINUTE
#define USUAL_BLOCK (4 * KIB)

struct state_dir {
    int fd;
    int lock_fd;                 /* -1 once the directory has been handed off */
    pthread_rwlock_t write_lock; /* shared by writes, and held exclusively while frozen */
    struct space_reserve reserve;
    struct holdoff full_warning;
    char path[];
};

int state_dir_create(const char *path)
{
    char copy[PATH_MAX];
    if (snprintf(copy, sizeof copy, "%s", path) >= (int)sizeof copy)
        return ENAMETOOLONG;
    for (char *slash = copy; (slash = strchr(slash + 1, '/')) && slash[1];) {
        *slash = '\0';
        mkdir(copy, 0755);
        *slash = '/';
    }
    return mkdir(copy, 0750) == 0 ? 0 : errno;
}

static bool holds_own_lock(const struct state_dir *state_dir)
{
    struct stat held;
    struct stat own;
    return state_dir->lock_fd >= 0 && fstat(state_dir->lock_fd, &held) == 0 &&
           fstatat(state_dir->fd, "lock", &own, 0) == 0 && held.st_dev == own.st_dev &&
           held.st_ino == own.st_ino;
}

/* Returns 0 or an errno. */
static int lock_directory(struct state_dir *state_dir)
{
    int error = state_dir_create(state_dir->path);
    if (error != 0 && error != EEXIST)
        return error;
    state_dir->fd = open(state_dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (state_dir->fd < 0)
        return errno;
    if (holds_own_lock(state_dir))
        return 0;
    if (state_dir->lock_fd >= 0) /* the old process had another directory */
        close(state_dir->lock_fd);
    state_dir->lock_fd = openat(state_dir->fd, "lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    return state_dir->lock_fd >= 0 && flock(state_dir->lock_fd, LOCK_EX | LOCK_NB) == 0 ? 0 : errno;
}

static void open_reserve(struct state_dir *state_dir)
{
    (void)signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is one more way to be full */
    int error = space_reserve_open(&state_dir->reserve, state_dir->fd);
    if (error != 0)
        log_line("warning: cannot keep room for purges and changes in %s: %s", state_dir->path,
                 strerror(error));
}

struct state_dir *state_dir_open(const char *path, int lock, struct buffer *errors)
{
    size_t size = strlen(path) + 1;
    struct state_dir *state_dir = malloc(sizeof *state_dir + size);
    int error = ENOMEM;
    if (state_dir) {
        *state_dir = (struct state_dir){-1, lock, PTHREAD_RWLOCK_INITIALIZER, .reserve.fd = -1};
        memcpy(state_dir->path, path, size);
        error = lock_directory(state_dir);
    }
    if (error == 0) {
        open_reserve(state_dir);
        return state_dir;
    }
    buffer_printf(errors, "cannot use the folder %s: %s; set dir under [cache] to another\n", path,
                  error == EWOULDBLOCK ? "it is in use by another larderd" : strerror(error));
    state_dir_close(state_dir);
    return NULL;
}

void state_dir_close(struct state_dir *state_dir)
{
    if (!state_dir)
        return;
    if (state_dir->lock_fd >= 0)
        close(state_dir->lock_fd);
    if (state_dir->fd >= 0)
        close(state_dir->fd);
    space_reserve_close(&state_dir->reserve);
    free(state_dir);
}

const char *state_dir_path(const struct state_dir *state_dir)
{
    return state_dir->path;
}

int state_dir_lock_fd(const struct state_dir *state_dir)
{
    return state_dir->lock_fd;
}

void state_dir_freeze(struct state_dir *state_dir)
{
    pthread_rwlock_wrlock(&state_dir->write_lock);
}

void state_dir_thaw(struct state_dir *state_dir)
{
    pthread_rwlock_unlock(&state_dir->write_lock);
}

void state_dir_hand_off(struct state_dir *state_dir)
{
    close(state_dir->lock_fd);
    state_dir->lock_fd = -1;
    /* The new process needs this space for a reserve of its own. */
    space_reserve_release(&state_dir->reserve, state_dir->reserve.full_size);
    pthread_rwlock_unlock(&state_dir->write_lock);
}

int state_dir_load(const char *path, const char *name, struct buffer *out)
{
    char full_path[PATH_MAX];
    if (snprintf(full_path, sizeof full_path, "%s/%s", path, name) >= (int)sizeof full_path)
        return ENAMETOOLONG;
    int fd = open(full_path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno;
    int error = file_read_all(fd, out);
    close(fd);
    return error;
}

static int write_synced(struct state_dir *state_dir, const char *name, int flags, struct span bytes)
{
    int fd = openat(state_dir->fd, name, O_WRONLY | O_CLOEXEC | flags, 0600);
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

static int append(struct state_dir *state_dir, const char *name, struct span addition)
{
    return write_synced(state_dir, name, O_APPEND, addition);
}

static int replace(struct state_dir *state_dir, const char *name, struct span contents)
{
    char temporary[NAME_MAX + 1];
    if (snprintf(temporary, sizeof temporary, "%s.new", name) >= (int)sizeof temporary)
        return ENAMETOOLONG;
    int error = write_synced(state_dir, temporary, O_CREAT | O_TRUNC, contents);
    if (error == 0 &&
        (renameat(state_dir->fd, temporary, state_dir->fd, name) != 0 || fsync(state_dir->fd) != 0))
        error = errno;
    if (error != 0)
        unlinkat(state_dir->fd, temporary, 0);
    return error;
}

/* Returns whether a write that has failed with `error` should be tried again. */
static bool release_reserve(struct state_dir *state_dir, int error, size_t bytes)
{
    if ((error != ENOSPC && error != EDQUOT) || !space_reserve_release(&state_dir->reserve, bytes))
        return false;
    if (holdoff_try(&state_dir->full_warning, WARNING_INTERVAL))
        log_line("the file system of %s is full: purges and changes are saved in the room that was "
                 "kept for them, until that runs out",
                 state_dir->path);
    return true;
}

static int write_file(struct state_dir *state_dir, const char *name, struct span bytes,
                      int (*write_once)(struct state_dir *state_dir, const char *name,
                                        struct span bytes))
{
    int error = 0;
    pthread_rwlock_rdlock(&state_dir->write_lock);
    if (state_dir->lock_fd >= 0) {
        /* Little of the reserve is released at first, since whatever has filled the file system
         * will take what this write leaves. */
        size_t room = bytes.length + USUAL_BLOCK;
        while (release_reserve(state_dir, error = write_once(state_dir, name, bytes), room))
            room *= 2;
        space_reserve_refill(&state_dir->reserve);
    }
    pthread_rwlock_unlock(&state_dir->write_lock);
    return error;
}

int state_dir_save(struct state_dir *state_dir, const char *name, struct span contents)
{
    return write_file(state_dir, name, contents, replace);
}

int state_dir_append(struct state_dir *state_dir, const char *name, struct span addition)
{
    return write_file(state_dir, name, addition, append);
}
