"""Runs the ten sites and three configurations of Ciciani's paper, scaled down, on two real nodes,
and prints the measured ratios beside larder-plan's, as a table for docs/advice.md.

Requests and changes are drawn as one sequence, in the proportions of their rates, and sent one at
a time. So the result does not depend on the machine's speed."""

import argparse
from collections import Counter
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from toolkit.build import programs
from toolkit.model_check.rig import PRIVATE, Node, cluster
from toolkit.model_check.scenario import KINDS, Ratios, Scenario
from toolkit.processes import run_tool

# A node, a method, a host and a path.
Event = tuple[str, str, str, str]


def event_rates(scenario: Scenario) -> dict[Event, float]:
    weights = [(rank + 1) ** -scenario.alpha for rank in range(scenario.objects)]
    to_share = (1 - scenario.uncacheable) / sum(weights)
    rates: dict[Event, float] = {}
    for site in scenario.sites:
        for rank, rate in enumerate(scenario.change_rates()):
            rates[site.nodes[0], "POST", site.name, f"/{site.name}/{rank}"] = rate
        for node in site.nodes:
            rate = site.rate / len(site.nodes)
            rates[node, "GET", site.name, PRIVATE] = rate * scenario.uncacheable
            for rank, weight in enumerate(weights):
                rates[node, "GET", site.name, f"/{site.name}/{rank}"] = rate * weight * to_share
    return rates


def kind_of(head: bytes) -> str:
    if b"detail=ram" in head:
        return "ram_hit_ratio"
    return "disk_hit_ratio" if b"detail=disk" in head else "miss_ratio"


def play(nodes: dict[str, Node], events: list[Event]) -> Ratios:
    counts: Counter[str] = Counter()
    for node, method, host, path in events:
        head = nodes[node].ask(method, host, path)
        if method == "GET":
            counts["uncacheable" if path == PRIVATE else kind_of(head)] += 1
    return {kind: counts[kind] / counts.total() for kind in KINDS}


def compare(build: Path, scenario: Scenario, count: int) -> tuple[Ratios, Ratios]:
    """What is measured, and what is predicted."""
    rates = event_rates(scenario)
    events = Random(1).choices(list(rates), list(rates.values()), k=2 * count)
    with (TemporaryDirectory(prefix="larder-") as folder,
          cluster(build, Path(folder), scenario) as nodes):
        # The model is of a steady state, in which every object has been asked for before.
        play(nodes, [event for event in rates if event[1] == "GET"])
        stats = nodes[scenario.nodes[0]].status()["stats"]
        play(nodes, events[:count])
        return play(nodes, events[count:]), scenario.predict(
            build, Path(folder), stats["ram_bytes"] // stats["ram_objects"])


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/model-check", description=__doc__)
    parser.add_argument("--scale", type=int, default=100,
                        help="divides objects, RAM and rates (default: %(default)s)")
    parser.add_argument("--events", type=int, default=25000,
                        help="to warm up with, and again to measure (default: %(default)s)")
    parser.add_argument("--alpha", type=float, default=0.6, help="default: %(default)s")
    parser.add_argument("--no-changes", action="store_true", help="objects never change")
    options = parser.parse_args()
    if not 1 <= options.scale <= 1000 or options.events < 100:
        parser.error("--scale must be from 1 to 1000, and --events at least 100")
    build = programs()
    print("| Configuration | Partition | RAM hits | Disk hits | Misses | Largest gap |")
    print("| --- " * 6 + "|")
    for number in 1, 2, 3:
        for partition in "static", "shared":
            scenario = Scenario(number, partition, options.scale, options.alpha,
                                not options.no_changes)
            measured, predicted = compare(build, scenario, options.events)
            cells = [f"{100 * measured[kind]:.1f} ({100 * predicted[kind]:.1f})" for kind in KINDS]
            gap = max(abs(measured[kind] - predicted[kind]) for kind in KINDS)
            print(f"| {number} | {partition} | {' | '.join(cells)} | {100 * gap:.1f} |", flush=True)
    return 0


run_tool("model-check", main)
