"""How long other requests wait while a very large object meets a cache full of small ones."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from toolkit.capacity.memory import Load, small
from toolkit.capacity.node import Connection, running_node
from toolkit.units import KB

_numbers = itertools.count(10**9 + 1, 2)  # the second site's, whose origin is otherwise idle


def longest_miss(probes: list[Connection], event: Callable[[], object]) -> float:
    """A miss waits for its worker, and for whoever holds the store's lock."""
    longest = 0.0
    with ThreadPoolExecutor() as threads:
        under_way = threads.submit(event)
        for probe in itertools.takewhile(lambda _: not under_way.done(), itertools.cycle(probes)):
            start = time.monotonic()
            probe.fetch([(next(_numbers), KB)])
            longest = max(longest, time.monotonic() - start)
        under_way.result()
    return longest


def report(programs: Path, ram: int) -> None:
    print("| Policy | Meanwhile | Longest miss, ms |")
    print("| --- | --- | --- |")
    large = (0, ram // 2)
    for policy in "lfu", "lru":
        with running_node(programs, ram, policy, sites=2, origins=2) as node:
            Load(node, ram).send(0.8, small)
            busy = node.connections[0]
            idle = longest_miss(node.probes, partial(time.sleep, 1))
            arriving = longest_miss(node.probes, partial(busy.fetch, [large]))
            print(f"| {policy} | nothing | {1000 * idle:.1f} |")
            verdict = "admitted" if busy.resident([large]) else "refused"
            print(f"| {policy} | half of `ram` is {verdict} | {1000 * arriving:.1f} |")
            if verdict == "admitted":
                leaving = longest_miss(node.probes, partial(busy.fetch, [(2, ram * 3 // 4)]))
                print(f"| {policy} | a larger one evicts it | {1000 * leaving:.1f} |")
