"""The processor time of a request with 1,000 sites, as a ratio to that with one."""

from pathlib import Path
from statistics import median

from toolkit.capacity.node import KB, MB, Item, Rig, nanoseconds_run, rig

ROUNDS = 7
OBJECTS = 4000


def microseconds(node: Rig, items: list[Item]) -> float:
    before = sum(nanoseconds_run(node.pid).values())
    node.connections[0].ask(items)
    return (sum(nanoseconds_run(node.pid).values()) - before) / len(items) / 1000


def report(programs: Path) -> None:
    print("| Request | One site, µs | 1,000 sites, µs | Ratio |")
    print("| --- | --- | --- | --- |")
    with rig(programs, 256 * MB) as one, rig(programs, 256 * MB, sites=1000) as many:
        for name, repeats in ("miss", 1), ("hit", 4):
            rounds = [[(number, KB) for number in range(start, start + OBJECTS)] * repeats
                      for start in range(0, ROUNDS * OBJECTS, OBJECTS)]
            costs = [(microseconds(one, items), microseconds(many, items)) for items in rounds]
            alone = median(cost for cost, _ in costs)
            crowded = median(cost for _, cost in costs)
            print(f"| {name} | {alone:.1f} | {crowded:.1f} | {crowded / alone:.2f} |")
