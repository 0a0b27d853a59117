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

static bool holds_own_lock(const struct state_dir *dir)
{
    struct stat held;
    struct stat own;
    return dir->lock_fd >= 0 && fstat(dir->lock_fd, &held) == 0 &&
           fstatat(dir->fd, "lock", &own, 0) == 0 && held.st_dev == own.st_dev &&
           held.st_ino == own.st_ino;
}

/* Returns 0 or an errno. */
static int lock_directory(struct state_dir *dir)
{
    int error = state_dir_create(dir->path);
    if (error != 0 && error != EEXIST)
        return error;
    dir->fd = open(dir->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (dir->fd < 0)
        return errno;
    if (holds_own_lock(dir))
        return 0;
    if (dir->lock_fd >= 0) /* the old process had another directory */
        close(dir->lock_fd);
    dir->lock_fd = openat(dir->fd, "lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    return dir->lock_fd >= 0 && flock(dir->lock_fd, LOCK_EX | LOCK_NB) == 0 ? 0 : errno;
}

static void open_reserve(struct state_dir *dir)
{
    (void)signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is one more way to be full */
    int error = space_reserve_open(&dir->reserve, dir->fd);
    if (error != 0)
        log_line("warning: cannot keep room for purges and changes in %s: %s", dir->path,
                 strerror(error));
}

struct state_dir *state_dir_open(const char *path, int lock, struct buffer *errors)
{
    size_t size = strlen(path) + 1;
    struct state_dir *dir = malloc(sizeof *dir + size);
    int error = ENOMEM;
    if (dir) {
        *dir = (struct state_dir){-1, lock, PTHREAD_RWLOCK_INITIALIZER, .reserve.fd = -1};
        memcpy(dir->path, path, size);
        error = lock_directory(dir);
    }
    if (error == 0) {
        open_reserve(dir);
        return dir;
    }
    buffer_printf(errors, "cannot use the folder %s: %s; set dir under [cache] to another\n", path,
                  error == EWOULDBLOCK ? "it is in use by another larderd" : strerror(error));
    state_dir_close(dir);
    return NULL;
}

void state_dir_close(struct state_dir *dir)
{
    if (!dir)
        return;
    if (dir->lock_fd >= 0)
        close(dir->lock_fd);
    if (dir->fd >= 0)
        close(dir->fd);
    space_reserve_close(&dir->reserve);
    free(dir);
}

const char *state_dir_path(const struct state_dir *dir)
{
    return dir->path;
}

int state_dir_lock_fd(const struct state_dir *dir)
{
    return dir->lock_fd;
}

void state_dir_freeze(struct state_dir *dir)
{
    pthread_rwlock_wrlock(&dir->write_lock);
}

void state_dir_thaw(struct state_dir *dir)
{
    pthread_rwlock_unlock(&dir->write_lock);
}

void state_dir_hand_off(struct state_dir *dir)
{
    close(dir->lock_fd);
    dir->lock_fd = -1;
    /* The new process needs this space for a reserve of its own. */
    space_reserve_release(&dir->reserve, dir->reserve.full_size);
    pthread_rwlock_unlock(&dir->write_lock);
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

static int write_synced(struct state_dir *dir, const char *name, int flags, struct span bytes)
{
    int fd = openat(dir->fd, name, O_WRONLY | O_CLOEXEC | flags, 0600);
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

static int append(struct state_dir *dir, const char *name, struct span addition)
{
    return write_synced(dir, name, O_APPEND, addition);
}

static int replace(struct state_dir *dir, const char *name, struct span contents)
{
    char temporary[NAME_MAX + 1];
    if (snprintf(temporary, sizeof temporary, "%s.new", name) >= (int)sizeof temporary)
        return ENAMETOOLONG;
    int error = write_synced(dir, temporary, O_CREAT | O_TRUNC, contents);
    if (error == 0 && (renameat(dir->fd, temporary, dir->fd, name) != 0 || fsync(dir->fd) != 0))
        error = errno;
    if (error != 0)
        unlinkat(dir->fd, temporary, 0);
    return error;
}

/* Returns whether a write that has failed with `error` should be tried again. */
static bool release_reserve(struct state_dir *dir, int error, size_t bytes)
{
    if ((error != ENOSPC && error != EDQUOT) || !space_reserve_release(&dir->reserve, bytes))
        return false;
    if (holdoff_try(&dir->full_warning, WARNING_INTERVAL))
        log_line("the file system of %s is full: purges and changes are saved in the room that was "
                 "kept for them, until that runs out",
                 dir->path);
    return true;
}

static int write_file(struct state_dir *dir, const char *name, struct span bytes,
                      int (*write_once)(struct state_dir *dir, const char *name, struct span bytes))
{
    int error = 0;
    pthread_rwlock_rdlock(&dir->write_lock);
    if (dir->lock_fd >= 0) {
        /* Little of the reserve is released at first, since whatever has filled the file system
         * will take what this write leaves. */
        size_t room = bytes.length + USUAL_BLOCK;
        while (release_reserve(dir, error = write_once(dir, name, bytes), room))
            room *= 2;
        space_reserve_refill(&dir->reserve);
    }
    pthread_rwlock_unlock(&dir->write_lock);
    return error;
}

int state_dir_save(struct state_dir *dir, const char *name, struct span contents)
{
    return write_file(dir, name, contents, replace);
}

int state_dir_append(struct state_dir *dir, const char *name, struct span addition)
{
    return write_file(dir, name, addition, append);
}
