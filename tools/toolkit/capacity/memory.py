"""How far the process grows under several kinds of load, and what a small object costs."""

import itertools
import random
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from toolkit.capacity.node import Connection, Item, Node, running_node
from toolkit.units import KB, MB

GROWTH_LIMIT = 1.1
OVERHEAD_LIMIT = 450

Sizes = Callable[[random.Random], int]


def small(_: random.Random) -> int:
    return KB


def between(low: int, high: int) -> Sizes:
    """Sizes spread evenly on a logarithmic scale, in 512 steps."""
    return lambda rng: int(low * (high / low) ** (rng.randrange(512) / 511))


MIXED = between(100, MB)


class Load:
    """Requests for objects that have not been asked for before."""

    def __init__(self, node: Node, ram: int) -> None:
        self.node = node
        self.ram = ram
        self.sent: list[Item] = []
        self._numbers = itertools.count(100000)
        self._rng = random.Random(1)

    def send(self, times_ram: float, sizes: Sizes, worker: int | None = None,
             repeats: int = 1) -> None:
        """Through one worker or both. An object that is asked for again displaces others."""
        items: list[Item] = []
        total = 0
        while total < times_ram * self.ram:
            items.append((next(self._numbers), sizes(self._rng)))
            total += items[-1][1]
        self.sent += items
        connections = self.node.connections if worker is None else [self.node.connections[worker]]

        def share(place: int, connection: Connection) -> None:
            connection.fetch(item for item in items[place::len(connections)]
                             for _ in range(repeats))

        with ThreadPoolExecutor() as threads:
            list(threads.map(share, itertools.count(), connections))


def all_small(load: Load) -> None:
    load.send(3, small)


def all_mixed(load: Load) -> None:
    load.send(3, MIXED)


def shifting(load: Load) -> None:
    load.send(1, small)
    load.send(2, between(4 * KB, 16 * KB), repeats=4)
    load.send(2, between(100 * KB, MB), repeats=4)
    load.send(1, between(100, 4 * KB))


def moving(load: Load) -> None:
    for worker in 0, 1, 0:
        load.send(1.5, between(2 * KB, 256 * KB), worker, repeats=2)


LOADS = {"small": all_small, "mixed": all_mixed, "shifting": shifting, "moving": moving}


def report(programs: Path, ram: int, policy: str, names: list[str]) -> bool:
    print("| Load | Growth / `ram` | Bodies / `ram` | Objects | Bytes an object beyond its body |")
    print("| --- | --- | --- | --- | --- |")
    held = True
    for name in names:
        with running_node(programs, ram, policy) as node:
            load = Load(node, ram)
            LOADS[name](load)
            growth = node.larderd.memory("VmHWM") - node.memory_at_start
            heap = node.larderd.memory("RssAnon") - node.heap_at_start
            kept = node.connections[0].resident(load.sent)
        bodies = sum(size for _, size in kept)
        overhead = (heap - bodies) / len(kept)
        print(f"| {name} | {growth / ram:.3f} | {bodies / ram:.3f} | {len(kept)} |"
              + (f" {overhead:.0f} |" if name == "small" else " |"))
        held &= growth <= GROWTH_LIMIT * ram and (name != "small" or overhead <= OVERHEAD_LIMIT)
    return held
