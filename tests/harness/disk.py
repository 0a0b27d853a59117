"""A node with a disk tier."""

import signal

from .larderd import cache, site
from .waiting import eventually

DISK_HIT = "hit; detail=disk"
CACHED_ONLY = "Cache-Control: only-if-cached"


def disk(size="32M", **settings):
    return cache(disk=size, dir="cache", **settings)


# RAM takes nothing, so that every hit is the disk's.
no_ram = site(ram_max=1)


def cache_file(larder):
    return larder.folder / "cache" / "cache.mdb"


def await_on_disk(larder, piece):
    """Waits until the batch that has these bytes is committed."""
    eventually(lambda: piece in cache_file(larder).read_bytes(), "the write")
    larder.settle()


def restart(larder):
    larder.stop()
    larder.start()


def crash(larder, number=signal.SIGKILL):
    larder.signal(number)
    larder.process.wait()


def kept(client, paths, *fields):
    """Those of the paths that either tier has."""
    return [path for path in paths if client.head(path, CACHED_ONLY, *fields).status == 200]
