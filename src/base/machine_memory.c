#include "base/machine_memory.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/file.h"

/* A file that cannot be read counts as empty. */
static struct span read_text(const char *path, struct buffer *text)
{
    int fd = path ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0)
        return SPAN("");
    int error = file_read_all(fd, text);
    close(fd);
    return error == 0 ? buffer_span(text) : SPAN("");
}

/* Includes the root, since a container sees its own group there, whatever its path. */
static uint64_t lowest_limit(const char *mount, const char *hierarchy, struct span group,
                             const char *file)
{
    uint64_t lowest = UINT64_MAX;
    for (size_t end = 0; end <= group.length; end++) {
        if (end < group.length && group.data[end] != '/')
            continue;
        struct buffer path = {0};
        struct buffer text = {0};
        buffer_printf(&path, "%s%s%.*s/%s", mount, hierarchy, (int)end, group.data, file);
        struct span lines = read_text(buffer_string(&path), &text);
        uint64_t limit;
        if (span_to_number(span_cut(&lines, '\n'), &limit))
            lowest = MIN(lowest, limit);
        buffer_free(&path);
        buffer_free(&text);
    }
    return lowest;
}

uint64_t control_group_memory(const char *membership, const char *mount)
{
    struct buffer text = {0};
    uint64_t lowest = UINT64_MAX;
    for (struct span lines = read_text(membership, &text); lines.length > 0;) {
        struct span line = span_cut(&lines, '\n'); /* NUMBER:CONTROLLERS:GROUP */
        span_cut(&line, ':');
        uint64_t limit = UINT64_MAX;
        if (span_skip(&line, SPAN(":")))
            limit = lowest_limit(mount, "", line, "memory.max");
        else if (span_skip(&line, SPAN("memory:")))
            limit = lowest_limit(mount, "/memory", line, "memory.limit_in_bytes");
        lowest = MIN(lowest, limit);
    }
    buffer_free(&text);
    return lowest;
}

uint64_t machine_memory(void)
{
    uint64_t installed = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    uint64_t allowed = control_group_memory("/proc/self/cgroup", "/sys/fs/cgroup");
    return MIN(installed, allowed);
}
