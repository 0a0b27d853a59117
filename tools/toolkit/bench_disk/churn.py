"""Ten times the disk's size goes through it: how full it stays, and what a write costs."""

import time
from random import Random

from toolkit.bench_disk.node import SIZES, Cache, Node
from toolkit.server import thread_seconds
from toolkit.units import MB

LAPS = 10

# Small objects are the most by count, and large ones by bytes.
WEIGHTS = [size ** -0.5 for size in SIZES]


def store(node: Node, rng: Random, goal: int, paths: dict[str, int]) -> tuple[int, int]:
    """Asks for new objects until `goal` bytes are stored. Returns those and the bytes asked for.

    Each is asked for twice, because the policy takes one-timers alone for a scan and refuses them.
    """
    stored = asked = 0
    while stored < goal:
        [size] = rng.choices(SIZES, WEIGHTS)
        path = f"/{size}/{rng.getrandbits(64)}"
        asked += size
        if any(["; stored" in node.get(path) for _ in range(2)]):
            stored += size
            paths[path] = size
    return stored, asked


def writer_totals(node: Node) -> tuple[float, int, int]:
    """The disk writer's CPU time, bytes written and write calls."""
    [thread] = node.larderd.threads("disk-writer")
    io = f"task/{thread}/io"
    return (thread_seconds(thread), node.larderd.proc_value(io, "wchar"),
            node.larderd.proc_value(io, "syscw"))


def run(cache: Cache, megabytes: int) -> None:
    disk, rng = megabytes * MB, Random(1)
    paths: dict[str, int] = {}
    print(f"Churn through disk = {megabytes}M, in bodies of 256 bytes to 8 MB\n")
    print("| Lap | Bodies held, of `disk` | Folder, of `disk` | Stored, of bytes asked for "
          "| Writer's CPU, ms a MB | Write calls a MB | Bytes written, a byte stored |\n"
          + "| --- " * 7 + "|")
    with cache.node(disk, ram=0) as node:
        for lap in range(LAPS + 1):
            before = writer_totals(node)
            stored, asked = store(node, rng, disk, paths)
            time.sleep(1)  # for the last writes
            cpu, written, calls = (now - then for now, then in zip(writer_totals(node), before))
            paths = {path: size for path, size in paths.items() if node.has(path)}
            files = sum(file.stat().st_size for file in cache.folder.iterdir())
            print(f"| {lap or 'Filling'} | {sum(paths.values()) / disk:.1%} | {files / disk:.2%} "
                  f"| {stored / asked:.0%} | {1000 * cpu / (stored / MB):.2f} "
                  f"| {calls / (stored / MB):.0f} | {written / stored:.2f} |", flush=True)
    print()
