"""Has a larderd, and so LMDB, believe that the system's pages are of another size."""

from .preload import preload

# The sanitizers ask before the constructor runs, and go on with the true size.
SOURCE = """
#include <stdlib.h>
#include <unistd.h>

static int page_size;

__attribute__((constructor)) static void start(void)
{
    page_size = atoi(getenv("PAGE_SIZE"));
}

long __sysconf(int name);

long sysconf(int name)
{
    return name == _SC_PAGESIZE && page_size ? page_size : __sysconf(name);
}

int getpagesize(void)
{
    return sysconf(_SC_PAGESIZE);
}
"""


def set_page_size(larder, size):
    """For its next start."""
    preload(larder, "pages", SOURCE).environment["PAGE_SIZE"] = str(size)
    return larder
