"""How long other requests wait while a very large object meets a cache full of small ones."""

import itertools
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from toolkit.capacity.memory import Load, small
from toolkit.capacity.rig import KB, Connection, rig

_numbers = itertools.count(10**9)


def longest_miss(connection: Connection, event: Callable[[], object]) -> float:
    """A miss needs the store's lock, so it waits for whoever holds that."""
    longest = 0.0
    with ThreadPoolExecutor() as threads:
        under_way = threads.submit(event)
        while not under_way.done():
            start = time.monotonic()
            connection.ask([(next(_numbers), KB)])
            longest = max(longest, time.monotonic() - start)
        under_way.result()
    return longest


def report(programs: Path, ram: int) -> None:
    print("| Policy | Meanwhile | Longest miss, ms |")
    print("| --- | --- | --- |")
    large = (0, ram // 2)
    for policy in "lfu", "lru":
        with rig(programs, ram, policy) as node:
            Load(node, ram).send(0.8, small)
            busy, probe = node.connections
            idle = longest_miss(probe, partial(time.sleep, 1))
            arriving = longest_miss(probe, partial(busy.ask, [large]))
            print(f"| {policy} | nothing | {1000 * idle:.1f} |")
            fate = "admitted" if busy.resident([large]) else "refused"
            print(f"| {policy} | half of `ram` is {fate} | {1000 * arriving:.1f} |")
            if fate == "admitted":
                leaving = longest_miss(probe, partial(busy.ask, [(1, ram * 3 // 4)]))
                print(f"| {policy} | a larger one evicts it | {1000 * leaving:.1f} |")
