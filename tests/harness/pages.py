"""Has a larderd, and so LMDB, believe that the system's pages are of another size."""

import subprocess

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
    shim = larder.folder / "pages.so"
    if not shim.exists():
        subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, "-xc", "-"], input=SOURCE.encode(),
                       check=True)
        larder.environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"
    larder.environment |= {"LD_PRELOAD": str(shim), "PAGE_SIZE": str(size)}
    return larder
