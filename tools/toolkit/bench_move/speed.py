"""How fast a copy runs, and what one costs the other sites of its two nodes."""

import asyncio
import re
from datetime import datetime
from pathlib import Path
from statistics import median

from toolkit.bench_move.testbed import Testbed, running_testbed
from toolkit.processes import ToolError, run
from toolkit.units import KB, MB

LOWEST_SPEED = 200  # million bytes a second
HIGHEST_SLOWING = 2
ROUNDS = 3
SECONDS = 3

# A title, the objects' count and size, and the size of the disk tier.
COPIES = [
    ("8 KB", 30_000, 8 * KB, "0"),
    ("1 MB", 250, MB, "0"),
    ("8 KB, both nodes with a disk tier", 30_000, 8 * KB, "1G"),
]


async def copy_speed(setup: Testbed, count: int, size: int) -> float:
    """Over the whole job, with its changes to the cluster's state."""
    job = await setup.finish(await setup.call("POST", "/v1/sites/moving/warm", to="c", bandwidth=0))
    if job["done"] != count:
        raise ToolError(f"only {job['done']} of {count} objects were copied")
    taken = datetime.fromisoformat(job["ended"]) - datetime.fromisoformat(job["created"])
    return count * size / 1e6 / taken.total_seconds()


async def report_copies(programs: Path) -> list[str]:
    print("| Objects | Count | MB/s |\n| --- | ---: | ---: |")
    misses = []
    for title, count, size, disk in COPIES:
        async with running_testbed(programs, disk) as setup:
            await setup.fill(count, size)
            await asyncio.sleep(2)  # for the old node's own writes to end
            speed = await copy_speed(setup, count, size)
        print(f"| {title} | {count:,} | {speed:,.0f} |")
        if speed < LOWEST_SPEED and disk == "0":
            misses.append(f"objects of {title} are copied at {speed:.0f} MB/s")
    print()
    return misses


def p99_milliseconds(address: str) -> float:
    output = run(["wrk", "--threads=1", "--connections=32", f"--duration={SECONDS}s", "--latency",
                  "--header=Host: neighbour", f"http://{address}/{8 * KB}/0"])
    match = re.search(r"99%\s+([\d.]+)(us|ms|s)", output)
    if not match or "Non-2xx" in output or "Socket errors" in output:
        raise ToolError(f"wrk had errors:\n{output}")
    return float(match[1]) * {"us": 0.001, "ms": 1, "s": 1000}[match[2]]


async def report_neighbours(programs: Path) -> list[str]:
    ends = {"b": "The old node", "c": "The new node"}
    samples: dict[tuple[str, bool], list[float]] = {}
    async with running_testbed(programs) as setup:
        async def sample(moving: bool) -> None:
            for node in ends:
                p99 = await asyncio.to_thread(p99_milliseconds, setup.cluster.nodes[node].address)
                samples.setdefault((node, moving), []).append(p99)

        await setup.fill(30_000, 8 * KB)
        for _ in range(ROUNDS):
            await sample(moving=False)
            job = await setup.move("c")
            await sample(moving=True)
            if (await setup.call("DELETE", f"/v1/jobs/{job['id']}"))["state"] != "cancelled":
                raise ToolError("the move ended before the measurement did")
            await asyncio.sleep(1)  # for the new node to free what it had copied
    print("| Another site on | p99 at rest (ms) | During a move (ms) | Ratio |")
    print("| --- | ---: | ---: | ---: |")
    misses = []
    for node, title in ends.items():
        rest, moving = median(samples[node, False]), median(samples[node, True])
        print(f"| {title} | {rest:.2f} | {moving:.2f} | {moving / rest:.2f} |")
        if moving > HIGHEST_SLOWING * rest:
            misses.append(f"p99 on {title.lower()} grows {moving / rest:.1f} times")
    print()
    return misses
