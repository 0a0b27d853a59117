"""Checks that a cluster's memory and descriptors stay flat under a long mixed load.

The load is that of tools/consistency, at a bounded rate and with no node stopped or frozen: reads,
writes and purges over HTTP/1.1, HTTP/2 and TLS, with reloads, resizes, moves and a faulty origin.
Every response is judged in the same way.

Each node is sampled every second. Its memory is what is resident and not a file's: RssAnon and
RssShmem. Its overhead is that less its stored content, which `ram` bounds and which swings as sites
come and go. The first half of the run is warm-up, and the medians of the last two quarters are
compared. It fails if a node's overhead grows by more than 5% plus 0.5 MB, or its descriptors by
more than 10% plus 10. Under 5 minutes are too few to warm up.

LARDER_BUILD names a build to test in place of an ordinary one. A sanitizer's memory is not flat."""

import asyncio
import os
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from toolkit.build import programs
from toolkit.consistency.faults import build_with_fault
from toolkit.consistency.hazards import ALL, STOPPING_NODES
from toolkit.consistency.nodes import Node
from toolkit.consistency.tally import Tally
from toolkit.consistency.testbed import running_testbed
from toolkit.consistency.trial import make_parser, problems, run_folder, trial
from toolkit.processes import ToolError, run_tool
from toolkit.units import MB

OVERHEAD_GROWTH, OVERHEAD_SLACK = 0.05, 0.5
DESCRIPTOR_GROWTH, DESCRIPTOR_SLACK = 0.1, 10
PROGRESS_SAMPLES = 60
HAZARDS = ALL - STOPPING_NODES


class Sample(NamedTuple):
    memory: float  # megabytes
    overhead: float
    descriptors: float


async def take_sample(node: Node) -> Sample | None:
    status = await node.call("GET", "/v1/status")
    node.check_alive()
    if not (status and node.larderd):
        return None
    memory = node.larderd.memory("RssAnon", "RssShmem")
    return Sample(memory / MB, (memory - status["stats"]["ram_bytes"]) / MB,
                  len(os.listdir(f"/proc/{node.larderd.process.pid}/fd")))


def typical(samples: list[Sample]) -> Sample:
    return Sample._make(median(column) for column in zip(*samples))


def describe(sample: Sample) -> str:
    return (f"{sample.memory:.1f} MB ({sample.overhead:.1f} overhead), "
            f"{sample.descriptors:.0f} descriptors")


def judge_growth(node: str, samples: list[Sample]) -> dict[str, bool]:
    """Whether each thing grew."""
    count = len(samples)
    if count < 4:
        raise ToolError(f"node {node} was sampled only {count} times")
    quarters = [typical(samples[count * each // 4:count * (each + 1) // 4]) for each in range(4)]
    print(f"Node {node}, by quarters: " + "; ".join(map(describe, quarters)))
    before, after = quarters[2:]
    return {
        "memory": after.overhead > before.overhead * (1 + OVERHEAD_GROWTH) + OVERHEAD_SLACK,
        "descriptors":
            after.descriptors > before.descriptors * (1 + DESCRIPTOR_GROWTH) + DESCRIPTOR_SLACK,
    }


async def soak(built: Path, folder: Path, seed: int, seconds: float, rate: float,
               tally: Tally) -> dict[str, list[Sample]]:
    async with (running_testbed(built, folder, seed, HAZARDS, tally) as cluster,
                trial(cluster, rate) as running):
        samples: dict[str, list[Sample]] = {node.name: [] for node in cluster.nodes}
        began, rounds = time.monotonic(), 0
        while time.monotonic() < began + seconds and not tally.wrongs:
            await running.watch(1)
            for node in cluster.nodes:
                if sample := await take_sample(node):
                    samples[node.name].append(sample)
            if (rounds := rounds + 1) % PROGRESS_SAMPLES == 0:
                print(f"{time.monotonic() - began:.0f} s: " + "; ".join(
                    f"{name} {describe(typical(taken[-PROGRESS_SAMPLES:]))}"
                    for name, taken in samples.items()))
        if not tally.wrongs:
            await running.finish()
    return samples


def main() -> int:
    parser = make_parser("tools/soak", __doc__)
    parser.add_argument("--minutes", type=float, default=20, help="how long (default 20)")
    parser.add_argument("--rate", type=float, default=1000,
                        help="about the most requests a second (default 1000)")
    parser.add_argument("--leak", action="store_true",
                        help="test a copy of larderd that loses 32 bytes a request and now and "
                        "then a descriptor, and succeed only if both show on every node")
    options = parser.parse_args()
    if not (options.minutes > 0 and options.rate > 0):
        parser.error("--minutes and --rate must be more than 0")
    built, tally = programs(), Tally(HAZARDS)
    with run_folder() as folder:
        if options.leak:
            build_with_fault(built, "leak", folder)
        samples = asyncio.run(soak(folder if options.leak else built, folder, options.seed,
                                   options.minutes * 60, options.rate, tally))
        tally.report()
        found = problems(tally, outages=False)
        for node, taken in samples.items():
            found += [f"the {what} of node {node} {'grew' if grew else 'seemed flat'}"
                      for what, grew in judge_growth(node, taken).items() if grew != options.leak]
        if found:
            raise ToolError("; ".join(found))
    print("Caught both leaks." if options.leak else "Memory and descriptors are flat.")
    return 0


run_tool("soak", main)
