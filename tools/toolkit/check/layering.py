"""layering.py SRC prints each include that breaks the layering rule."""

import posixpath
import re
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

# Besides its own headers, a folder includes only from the rows below its own.
ROWS = [
    {"cmd"},
    {"admin"},
    {"front", "cluster"},
    {"proxy"},
    {"store", "origin"},
    {"site"},
    {"rules", "evict", "model"},
    {"http"},
    {"base"},
]
DEPTH = {folder: depth for depth, row in enumerate(ROWS) for folder in row}

# The next two rules hold also for what a file gets through other headers.
LIBRARY_OWNERS = {"lmdb.h": "store", "curl/*": "origin", "nghttp2/*": "front"}

# Values in, verdict out. Listing what these may see leaves no clock or I/O header to be forgotten.
PURE_FOLDERS = {"rules", "evict", "model", "http"}
PURE_HEADERS = {
    "assert.h", "ctype.h", "errno.h", "float.h", "inttypes.h", "limits.h", "math.h", "stdalign.h",
    "stdarg.h", "stdatomic.h", "stdbool.h", "stddef.h", "stdint.h", "stdlib.h", "string.h",
    "strings.h", "sys/param.h", "sys/queue.h", "sys/types.h", "xxhash.h",
}
# The calendar (timegm, gmtime_r) shares a header with the clock.
EXCEPTIONS = {("http/date.c", "time.h")}

INCLUDE = re.compile(r'\s*#\s*include\s*[<"]([^>"]+)[>"]')


def folder_of(name: str) -> str:
    return name.partition("/")[0]


class Sources:
    """The C files under one root, and what each includes, named from that root."""

    def __init__(self, root: Path) -> None:
        self.files = {str(path.relative_to(root)): path for path in sorted(root.rglob("*.[ch]"))}
        self.includes = {name: list(self._read_includes(name)) for name in self.files}

    def _read_includes(self, name: str) -> Iterator[tuple[int, str]]:
        lines = self.files[name].read_text(errors="replace").split("\n")
        for number, line in enumerate(lines, 1):
            if match := INCLUDE.match(line):
                beside = posixpath.normpath(posixpath.join(posixpath.dirname(name), match[1]))
                is_beside = '"' in match[0] and beside in self.files
                yield number, beside if is_beside else posixpath.normpath(match[1])

    def outside_headers(self, header: str) -> list[str]:
        """The headers from outside the project that including this one brings in."""
        reached = [header]
        for name in reached:
            reached += {each for _, each in self.includes.get(name, [])} - set(reached)
        return sorted(name for name in reached if folder_of(name) not in DEPTH)


def objections(sources: Sources, folder: str, header: str) -> Iterator[str]:
    other = folder_of(header)
    if other in DEPTH and other != folder and DEPTH[other] <= DEPTH[folder]:
        yield f"{other} is not below {folder}"
    for outside in sources.outside_headers(header):
        for pattern, owner in LIBRARY_OWNERS.items():
            if fnmatch(outside, pattern) and folder != owner:
                yield f"only {owner} may see {outside}"
        if folder in PURE_FOLDERS and outside not in PURE_HEADERS:
            yield f"{folder} uses no clock and no I/O, so it may not see {outside}"


def violations(root: Path) -> Iterator[str]:
    sources = Sources(root)
    for name, includes in sources.includes.items():
        folder = folder_of(name)
        if folder not in DEPTH:
            yield f"{root.name}/{name}: its folder has no row in the layering"
            continue
        for number, header in includes:
            if (name, header) not in EXCEPTIONS:
                for objection in objections(sources, folder, header):
                    yield f"{root.name}/{name}:{number}: includes {header}: {objection}"


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(sys.argv[1]))) or None)
