"""layering.py SRC prints each line that breaks the layering, or a rule that goes with it."""

import posixpath
import re
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

TOP = "."

# The parts of each folder that has any, from the highest row down. A sub-folder is a part, and the
# files at the folder's TOP are another. A part includes only from itself and the rows below it.
ROWS = {
    "": ["cmd", "admin", "front cluster", "proxy", "store origin", "site", "rules evict model",
         "http", "base"],
    "cmd": ["daemon ctl plan", TOP],
    "cmd/plan": [TOP, "logs scenario", "output", "cli"],
    "cluster": [TOP, "advice", "move", "state", "purges", "peers"],
    "proxy": ["warming", "exchange", "fetch", "compression", "purge", "request", "config", TOP],
    "store": ["migration", TOP, "disk", "ram", "purges", "state", "memory"],
    "origin": [TOP, "client", "pool"],
    "site": ["review", TOP, "values", "ini"],
}
DEPTH = {(folder, part): depth for folder, rows in ROWS.items()
         for depth, row in enumerate(rows) for part in row.split()}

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

# Only base/ may use these. Everything else uses its wrappers, which check more.
WRAPPED = {r"#\s*include\s*(<assert\.h>)": "base/assert.h",
           r"\b(pthread_mutex_(?:try|un)?lock)\b": "base/mutex.h"}

INCLUDE = r'(?m)^[ \t]*#\s*include\s*[<"]([^>"]+)[>"]'
TAG = r"\b(?:struct|union|enum)\s+(?:__attribute__\s*\(\(.*?\)\)\s*)?(\w+)\s*\{"
# The name comes before a semicolon, an array's size or a function's parameters.
TYPEDEF = r"\btypedef\b(?:[^;{]|\{[^{}]*\})*?\b(\w+)\)?\s*(?:[;\[]|\((?!\*))"
LITERAL_OR_COMMENT = re.compile(
    r"""("(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*')|//.*|/\*[\s\S]*?\*/""")


def folder_of(name: str) -> str:
    return name.partition("/")[0]


def without_comments(text: str) -> str:
    """Every line keeps its number."""
    return LITERAL_OR_COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)


class Sources:
    """The C files under one root, and what each includes, named from that root."""

    def __init__(self, root: Path) -> None:
        self.code = {str(path.relative_to(root)): without_comments(path.read_text(errors="replace"))
                     for path in sorted(root.rglob("*.[ch]"))}
        self.includes = {name: list(self._read_includes(name)) for name in self.code}

    def find(self, name: str, pattern: str) -> Iterator[tuple[int, re.Match[str]]]:
        """Each match in a file, with the number of its line."""
        for match in re.finditer(pattern, self.code[name]):
            yield self.code[name].count("\n", 0, match.start()) + 1, match

    def types(self, name: str) -> list[tuple[int, str]]:
        return sorted((number, match[1]) for pattern in (TAG, TYPEDEF)
                      for number, match in self.find(name, pattern))

    def _read_includes(self, name: str) -> Iterator[tuple[int, str]]:
        for number, match in self.find(name, INCLUDE):
            beside = posixpath.normpath(posixpath.join(posixpath.dirname(name), match[1]))
            is_beside = '"' in match[0] and beside in self.code
            yield number, beside if is_beside else posixpath.normpath(match[1])

    def outside_headers(self, header: str) -> list[str]:
        """The headers from outside the project that including this one brings in."""
        reached = [header]
        for name in reached:
            reached += {each for _, each in self.includes.get(name, [])} - set(reached)
        return sorted(name for name in reached if ("", folder_of(name)) not in DEPTH)


def parts_of(name: str) -> list[tuple[str, str]]:
    """Each folder above a file, from the root down, with the part of it that the file is in."""
    steps = name.split("/")[:-1]
    return [("/".join(steps[:depth]), part) for depth, part in enumerate([*steps, TOP])]


def describe(folder: str, part: str) -> str:
    return f"the top of {folder}" if part == TOP else posixpath.join(folder, part)


def include_problems(sources: Sources, name: str, header: str) -> Iterator[str]:
    for own, other in zip(parts_of(name), parts_of(header)):
        if own != other:
            if own in DEPTH and other in DEPTH and DEPTH[other] <= DEPTH[own]:
                yield f"{describe(*other)} is not below {describe(*own)}"
            break
    folder = folder_of(name)
    for outside in sources.outside_headers(header):
        for pattern, owner in LIBRARY_OWNERS.items():
            if fnmatch(outside, pattern) and folder != owner:
                yield f"only {owner} may see {outside}"
        if folder in PURE_FOLDERS and outside not in PURE_HEADERS:
            yield f"{folder} uses no clock and no I/O, so it may not see {outside}"


def file_problems(sources: Sources, name: str) -> Iterator[tuple[int, str]]:
    for number, header in sources.includes[name]:
        if (name, header) not in EXCEPTIONS:
            for problem in include_problems(sources, name, header):
                yield number, f"includes {header}: {problem}"
    if folder_of(name) != "base":
        for pattern, wrapper in WRAPPED.items():
            for number, match in sources.find(name, pattern):
                yield number, f"uses {match[1]}: outside base, use {wrapper}"


def violations(root: Path) -> Iterator[str]:
    sources = Sources(root)
    defined_in: dict[str, str] = {}
    for name in sources.code:
        if any((folder in ROWS or part != TOP) and (folder, part) not in DEPTH
               for folder, part in parts_of(name)):
            yield f"{root.name}/{name}: its folder has no row in the layering"
            continue
        for number, problem in file_problems(sources, name):
            yield f"{root.name}/{name}:{number}: {problem}"
        for number, type_name in sources.types(name) if name.endswith(".h") else ():
            if (first := defined_in.setdefault(type_name, name)) != name:
                yield f"{root.name}/{name}:{number}: defines {type_name}, and so does {first}"


if __name__ == "__main__":
    sys.exit("\n".join(violations(Path(sys.argv[1]))) or None)
