"""Very many objects on disk: how soon the node serves after a crash, and what a purge disturbs."""

import os
import subprocess
import sys
import time
from pathlib import Path
from random import Random

from toolkit.bench.clients import SCRIPT, wrk_outcome
from toolkit.bench_disk.node import HOST, SIZES, Cache, Node
from toolkit.http1 import request
from toolkit.processes import ToolError, run as run_command, running
from toolkit.server import thread_seconds
from toolkit.units import KB, MB

PREFIX = f"/{SIZES[0]}/"
RAM = 64 * MB
HOT = 1000
SAMPLES = 2000
LOAD_SECONDS = 4

# The hot objects lie in none of these, so their requests go on being hits.
PURGES = {
    "URL": (f"{PREFIX}1", ""),
    "prefix, a ninth of the objects": ("/", f"X-Purge-Regex: ^{PREFIX}2\r\n"),
    "tag, a tenth of the objects": ("/", "Surrogate-Key: tag3\r\n"),
    "tag, soft": ("/", "Surrogate-Key: tag4\r\nSoft-Purge: 1\r\n"),
}


def load(node: Node, seconds: int, path: str, numbers: range) -> list[str]:
    """A command that asks for each number in turn, which takes the place of # in the path."""
    return ["wrk", "--threads=1", "--connections=32", f"--duration={seconds}s", "--timeout=10s",
            f"--script={SCRIPT}", f"http://{node.larderd.address}", "--", "in-turn",
            str(numbers.start), str(len(numbers)), "1", *request(HOST, path).decode().split("#")]


def fill(node: Node, objects: int) -> None:
    done = 0
    while done < objects:
        output = run_command(load(node, 2, PREFIX + "#", range(done, objects)))
        done += wrk_outcome(output).requests
        print(f"Filled {min(done, objects)} of {objects}", end="\r", file=sys.stderr)
    print(file=sys.stderr)
    time.sleep(2)  # objects reach the disk within a second


def forget_pages(folder: Path) -> None:
    """Empties the page cache of the node's files."""
    for path in folder.iterdir():
        with path.open() as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def await_idle(node: Node, name: str) -> float:
    """Waits until the thread of this name has little to do, and returns since when."""
    [thread] = node.larderd.threads(name)
    while True:
        since, cpu = time.monotonic(), thread_seconds(thread)
        time.sleep(0.5)
        if thread_seconds(thread) - cpu < 0.01:
            return since


def measure_start(cache: Cache, objects: int, disk: int, title: str) -> None:
    started = time.monotonic()
    with cache.node(disk, ram=0, killed=True) as node:
        if "detail=disk" not in node.get(f"{PREFIX}{objects // 2}"):
            raise ToolError("the first request was not a hit")
        first = time.monotonic() - started
        found = sum(node.has(f"{PREFIX}{number}")
                    for number in Random(1).choices(range(objects), k=SAMPLES))
        listed = await_idle(node, "disk-maintain") - started
        await_idle(node, "tier-copier")
        print(f"| {title} | {1000 * first:.0f} ms | {found / SAMPLES:.1%} | {listed:.1f} s "
              f"| {node.larderd.memory('RssAnon') / objects:.0f} |", flush=True)


def measure_purge(node: Node, title: str, path: str, fields: str) -> None:
    command = load(node, LOAD_SECONDS, PREFIX + "hot#0", range(HOT))
    with running(command, stdout=subprocess.PIPE) as process:
        time.sleep(0.5)
        started = time.monotonic()
        if path:
            node.client.ask(HOST, path, fields, "PURGE")
        taken = f"{1000 * (time.monotonic() - started):.1f} ms" if path else ""
        hits = wrk_outcome(process.communicate()[0])
    if hits.errors:
        raise ToolError(f"{hits.errors} requests failed")
    print(f"| {title} | {taken} | {hits.requests // LOAD_SECONDS} "
          f"| {hits.p99_milliseconds:.1f} ms | {hits.slowest:.1f} ms |", flush=True)


def run(cache: Cache, objects: int) -> None:
    disk = 4 * KB * objects + 16 * MB
    with cache.node(disk, RAM, killed=True) as node:
        fill(node, objects)
    print(f"Starting after kill -9 with {objects} objects on disk\n")
    print("| Page cache | First hit after | Objects found | Index read after "
          "| Memory, bytes an object |\n" + "| --- " * 5 + "|")
    measure_start(cache, objects, disk, "Warm")
    forget_pages(cache.folder)
    measure_start(cache, objects, disk, "Cold")

    print("\nPurging them while wrk asks for others\n")
    print("| Purge | Acknowledged after | Requests a second | p99 | Slowest |\n"
          + "| --- " * 5 + "|")
    with cache.node(disk, RAM) as node:
        await_idle(node, "disk-maintain")
        await_idle(node, "tier-copier")
        run_command(load(node, 1, PREFIX + "hot#0", range(HOT)))
        measure_purge(node, "None", "", "")
        for title, (path, fields) in PURGES.items():
            measure_purge(node, title, path, fields)
        measure_purge(node, "all", "/", "X-Cache-Tags: .*\r\n")
    print()
