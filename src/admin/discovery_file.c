#include "admin/discovery_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "admin/tokens.h"
#include "base/json.h"

/* Whether the folder exists and is this user's alone, as one under /tmp need not be. */
static bool find_runtime_folder(struct buffer *path, bool create)
{
    const char *runtime = getenv("XDG_RUNTIME_DIR");
    if (runtime && runtime[0] == '/')
        buffer_printf(path, "%s/larder", runtime);
    else
        buffer_printf(path, "/tmp/larder-%u", (unsigned)geteuid());
    if (!buffer_string(path))
        return false;
    if (create)
        mkdir(path->data, 0700);
    struct stat status;
    return lstat(path->data, &status) == 0 && S_ISDIR(status.st_mode) &&
           status.st_uid == geteuid() && (status.st_mode & 077) == 0;
}

/* The link is a convenience, so a failure is ignored. It is named after the file's path, so that a
 * restart reuses the one that a crash left. */
static void link_to(struct discovery_file *discovery)
{
    bool found = find_runtime_folder(&discovery->link, true);
    buffer_printf(&discovery->link, "/%016" PRIx64,
                  XXH3_64bits(discovery->path.data, discovery->path.length));
    if (!found || !buffer_string(&discovery->link) ||
        (symlink(discovery->path.data, discovery->link.data) != 0 && errno != EEXIST))
        buffer_free(&discovery->link);
}

bool discovery_file_publish(struct discovery_file *discovery, const char *folder,
                            const char *address, const char *token)
{
    if (discovery->path.length == 0)
        buffer_printf(&discovery->path, "%s/" DISCOVERY_FILE, folder);
    json_t *contents =
        json_pack("{s:o, s:s}", "address", json_text(span_of(address)), "token", token);
    struct buffer text = {0};
    json_append(&text, contents, 0);
    json_decref(contents);
    buffer_append_char(&text, '\n');
    errno = ENOMEM;
    int file = -1;
    if (!text.failed && buffer_string(&discovery->path))
        file = token_file_write(discovery->path.data, buffer_span(&text));
    buffer_free(&text);
    if (file < 0)
        return false;
    if (discovery->published)
        close(discovery->file);
    else
        link_to(discovery);
    discovery->file = file;
    discovery->published = true;
    return true;
}

static bool is_replaced(const struct discovery_file *discovery)
{
    struct stat status;
    return fstat(discovery->file, &status) == 0 && status.st_nlink == 0;
}

/* After an upgrade the file and the link are the successor's, and stay. */
void discovery_file_remove(struct discovery_file *discovery)
{
    if (discovery->published && !is_replaced(discovery)) {
        if (discovery->link.length > 0)
            unlink(discovery->link.data);
        unlink(discovery->path.data);
    }
    if (discovery->published)
        close(discovery->file);
    buffer_free(&discovery->link);
    buffer_free(&discovery->path);
    discovery->published = false;
}

static void read_at(int folder, const char *name, discovery_callback *found, void *context)
{
    int file = openat(folder, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file < 0)
        return;
    bool is_held = flock(file, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    json_t *contents = is_held ? json_loadfd(file, 0, NULL) : NULL;
    const char *address;
    const char *token;
    if (json_unpack(contents, "{s:s, s:s}", "address", &address, "token", &token) == 0)
        found(context, address, token);
    json_decref(contents);
    close(file);
}

void discovery_file_read(const char *folder, discovery_callback *found, void *context)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/" DISCOVERY_FILE, folder);
    if (buffer_string(&path))
        read_at(AT_FDCWD, path.data, found, context);
    buffer_free(&path);
}

void discovery_file_read_linked(discovery_callback *found, void *context)
{
    struct buffer path = {0};
    DIR *folder = find_runtime_folder(&path, false) ? opendir(path.data) : NULL;
    buffer_free(&path);
    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));)
        read_at(dirfd(folder), entry->d_name, found, context);
    closedir(folder);
}
