#include "store/state/state_dir.h"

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
#include "store/state/space_reserve.h"

#define COMPLAINT_INTERVAL MINUTE
#define USUAL_BLOCK (4 * KIB)

struct state_dir {
    int folder_fd;
    int lock_fd;           /* -1 once the folder has been surrendered */
    pthread_rwlock_t gate; /* held by each write, and exclusively while the folder is lent */
    struct space_reserve reserve;
    _Atomic int64_t next_complaint;
    char folder[];
};

int state_dir_create(const char *folder)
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

static bool holds_own_lock(const struct state_dir *state_dir)
{
    struct stat held;
    struct stat own;
    return state_dir->lock_fd >= 0 && fstat(state_dir->lock_fd, &held) == 0 &&
           fstatat(state_dir->folder_fd, "lock", &own, 0) == 0 && held.st_dev == own.st_dev &&
           held.st_ino == own.st_ino;
}

/* Returns 0 or an errno. */
static int lock_folder(struct state_dir *state_dir)
{
    int error = state_dir_create(state_dir->folder);
    if (error != 0 && error != EEXIST)
        return error;
    state_dir->folder_fd = open(state_dir->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (state_dir->folder_fd < 0)
        return errno;
    if (holds_own_lock(state_dir))
        return 0;
    if (state_dir->lock_fd >= 0) /* the predecessor had another folder */
        close(state_dir->lock_fd);
    state_dir->lock_fd = openat(state_dir->folder_fd, "lock", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    return state_dir->lock_fd >= 0 && flock(state_dir->lock_fd, LOCK_EX | LOCK_NB) == 0 ? 0 : errno;
}

static void keep_room(struct state_dir *state_dir)
{
    (void)signal(SIGXFSZ, SIG_IGN); /* a limit on file sizes is one more way to be full */
    int error = space_reserve_open(&state_dir->reserve, state_dir->folder_fd);
    if (error != 0)
        log_line("warning: cannot keep room for purges and changes in %s: %s", state_dir->folder,
                 strerror(error));
}

struct state_dir *state_dir_open(const char *folder, int lock, struct buffer *errors)
{
    size_t size = strlen(folder) + 1;
    struct state_dir *state_dir = malloc(sizeof *state_dir + size);
    int error = ENOMEM;
    if (state_dir) {
        *state_dir = (struct state_dir){-1, lock, PTHREAD_RWLOCK_INITIALIZER, .reserve.fd = -1};
        memcpy(state_dir->folder, folder, size);
        error = lock_folder(state_dir);
    }
    if (error == 0) {
        keep_room(state_dir);
        return state_dir;
    }
    buffer_printf(errors, "cannot use the folder %s: %s; set dir under [cache] to another\n",
                  folder,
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
    if (state_dir->folder_fd >= 0)
        close(state_dir->folder_fd);
    space_reserve_close(&state_dir->reserve);
    free(state_dir);
}

const char *state_dir_path(const struct state_dir *state_dir)
{
    return state_dir->folder;
}

int state_dir_lock_fd(const struct state_dir *state_dir)
{
    return state_dir->lock_fd;
}

void state_dir_freeze(struct state_dir *state_dir)
{
    pthread_rwlock_wrlock(&state_dir->gate);
}

void state_dir_thaw(struct state_dir *state_dir)
{
    pthread_rwlock_unlock(&state_dir->gate);
}

void state_dir_hand_off(struct state_dir *state_dir)
{
    close(state_dir->lock_fd);
    state_dir->lock_fd = -1;
    space_reserve_release(&state_dir->reserve,
                          state_dir->reserve.full_size); /* for the successor's to take */
    pthread_rwlock_unlock(&state_dir->gate);
}

int state_dir_load(const char *folder, const char *name, struct buffer *out)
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

static int write_synced(struct state_dir *state_dir, const char *name, int flags, struct span bytes)
{
    int fd = openat(state_dir->folder_fd, name, O_WRONLY | O_CLOEXEC | flags, 0600);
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
    char draft[NAME_MAX + 1];
    if (snprintf(draft, sizeof draft, "%s.new", name) >= (int)sizeof draft)
        return ENAMETOOLONG;
    int error = write_synced(state_dir, draft, O_CREAT | O_TRUNC, contents);
    if (error == 0 && (renameat(state_dir->folder_fd, draft, state_dir->folder_fd, name) != 0 ||
                       fsync(state_dir->folder_fd) != 0))
        error = errno;
    if (error != 0)
        unlinkat(state_dir->folder_fd, draft, 0);
    return error;
}

/* Returns whether a write that has failed with `error` should be tried again. */
static bool make_room(struct state_dir *state_dir, int error, size_t bytes)
{
    if ((error != ENOSPC && error != EDQUOT) || !space_reserve_release(&state_dir->reserve, bytes))
        return false;
    if (clock_steady() >= state_dir->next_complaint) {
        state_dir->next_complaint = clock_steady() + COMPLAINT_INTERVAL;
        log_line("the file system of %s is full: purges and changes are saved in the room that was "
                 "kept for them, until that runs out",
                 state_dir->folder);
    }
    return true;
}

static int write_file(struct state_dir *state_dir, const char *name, struct span bytes,
                      int (*write_once)(struct state_dir *state_dir, const char *name,
                                        struct span bytes))
{
    int error = 0;
    pthread_rwlock_rdlock(&state_dir->gate);
    if (state_dir->lock_fd >= 0) {
        /* Little at first, since whatever has filled the file system will take the rest. */
        size_t room = bytes.length + USUAL_BLOCK;
        while (make_room(state_dir, error = write_once(state_dir, name, bytes), room))
            room *= 2;
        space_reserve_refill(&state_dir->reserve);
    }
    pthread_rwlock_unlock(&state_dir->gate);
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
