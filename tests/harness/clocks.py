"""A machine's clocks in a test's hands, through a small library that larderd preloads.

libfaketime cannot let time pass and step the wall clock independently.
"""

import struct
import time

from . import preload

SOURCE = r"""
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static const volatile struct { int32_t stepped, passed; } *seconds;

__attribute__((constructor)) static void map(void)
{
    int fd = open(getenv("CLOCK_OFFSETS"), O_RDONLY);
    seconds = mmap(NULL, sizeof *seconds, PROT_READ, MAP_SHARED, fd, 0);
    close(fd);
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    if (!seconds)
        map();
    int result = syscall(SYS_clock_gettime, clock, now);
    if (clock == CLOCK_REALTIME)
        now->tv_sec += seconds->stepped;
    if (clock == CLOCK_REALTIME || clock == CLOCK_BOOTTIME)
        now->tv_sec += seconds->passed;
    return result;
}
"""


def build_library(folder):
    return preload.build_library(folder / "clocks.so", SOURCE)


class Clocks:
    def __init__(self, library, folder):
        self._library = library
        self._file = folder / "clock-offsets"
        self._stepped = self._passed = 0
        self._file.write_bytes(bytes(8))

    def govern(self, larder):
        """From its next start."""
        larder.environment |= {"LD_PRELOAD": str(self._library), "CLOCK_OFFSETS": str(self._file)}
        larder.environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"
        return larder

    @property
    def wall(self):
        return time.time() + self._stepped + self._passed

    def step(self, seconds):
        """Sets the wall clock alone forward, or back."""
        self._stepped += seconds
        self._write()

    def let_pass(self, seconds):
        """Time goes by, as in a suspend: timeouts do not notice."""
        self._passed += seconds
        self._write()

    def _write(self):
        with open(self._file, "r+b") as file:
            file.write(struct.pack("ii", self._stepped, self._passed))
