#include "sandbox.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/file.h"
#include "fuzz.h"

#define REAL(name) __asm__("__real_" #name)
#define WRAPS(name) __asm__("__wrap_" #name)

int real_open(const char *path, int flags, ...) REAL(open);

int confined_open(const char *path, int flags, ...) WRAPS(open);
int forbidden_lookup(void) WRAPS(getaddrinfo);
int forbidden_connect(void) WRAPS(connect);
int skipped_sync(void) WRAPS(fsync);
int skipped_data_sync(void) WRAPS(fdatasync);

static char folder[PATH_MAX];
static bool confined;

void sandbox_enter(void)
{
    confined = true;
}

void sandbox_leave(void)
{
    confined = false;
}

static bool may_open(const char *path)
{
    struct span rest = span_of(path);
    if (!confined || (span_skip(&rest, span_of(scratch_folder())) && !span_has(rest, SPAN("..")) &&
                      (rest.length == 0 || rest.data[0] == '/')))
        return true;
    errno = EACCES;
    return false;
}

int confined_open(const char *path, int flags, ...)
{
    return may_open(path) ? real_open(path, flags, 0600) : -1;
}

int forbidden_lookup(void)
{
    promise_broken(__FILE__, __LINE__, "no parser looks a name up");
}

int forbidden_connect(void)
{
    promise_broken(__FILE__, __LINE__, "no parser connects");
}

/* Scratch files need not outlast a power cut, and a run would mostly wait for the disk. */
int skipped_sync(void)
{
    return 0;
}

int skipped_data_sync(void)
{
    return 0;
}

static int remove_entry(const char *path, const struct stat *status UNUSED, int kind UNUSED,
                        struct FTW *place UNUSED)
{
    return remove(path);
}

static void remove_folder(void)
{
    nftw(folder, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_folder(void)
{
    if (folder[0] == '\0') {
        const char *parent = getenv("TMPDIR");
        (void)snprintf(folder, sizeof folder, "%s/larder-fuzz-XXXXXX",
                       parent && parent[0] == '/' ? parent : "/tmp");
        require(mkdtemp(folder) && atexit(remove_folder) == 0);
    }
    return folder;
}

const char *scratch_file(const char *name, struct span contents)
{
    struct buffer *path = new_buffer();
    buffer_printf(path, "%s/%s", scratch_folder(), name);
    /* Without O_TRUNC, after which ext4 writes a file out as soon as it is closed. */
    int file = open(buffer_string(path), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    require(file >= 0 && file_write_all(file, contents) == 0);
    require(ftruncate(file, (off_t)contents.length) == 0 && close(file) == 0);
    return path->data;
}
