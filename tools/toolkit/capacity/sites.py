"""The processor time of a request with 1,000 sites, as a ratio to that with one."""

from pathlib import Path
from statistics import median

from toolkit.capacity.node import Item, Node, running_node
from toolkit.server import thread_seconds
from toolkit.units import KB, MB

ROUNDS = 7
OBJECTS = 4000


def microseconds(node: Node, items: list[Item]) -> float:
    threads = node.larderd.threads()
    before = sum(map(thread_seconds, threads))
    node.connections[0].fetch(items)
    return (sum(map(thread_seconds, threads)) - before) / len(items) * 1e6


def report(programs: Path) -> None:
    print("| Request | One site, µs | 1,000 sites, µs | Ratio |")
    print("| --- | --- | --- | --- |")
    with (running_node(programs, 256 * MB) as one,
          running_node(programs, 256 * MB, sites=1000) as many):
        for name, repeats in ("miss", 1), ("hit", 4):
            rounds = [[(number, KB) for number in range(start, start + OBJECTS)] * repeats
                      for start in range(0, ROUNDS * OBJECTS, OBJECTS)]
            costs = [(microseconds(one, items), microseconds(many, items)) for items in rounds]
            alone = median(cost for cost, _ in costs)
            among_many = median(cost for _, cost in costs)
            print(f"| {name} | {alone:.1f} | {among_many:.1f} | {among_many / alone:.2f} |")
