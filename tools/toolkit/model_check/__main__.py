"""Runs the ten sites and three configurations of Ciciani's paper, scaled down, on two real nodes,
and prints the measured ratios beside larder-plan's, as a table for docs/advice.md.

Requests and changes are drawn as one sequence, in the proportions of their rates, and sent one at
a time. So the result does not depend on the machine's speed."""

import argparse
from collections import Counter
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from toolkit import cluster, origin
from toolkit.build import programs
from toolkit.http1 import Client, connect
from toolkit.model_check.scenario import KINDS, Ratios, Scenario
from toolkit.processes import run_tool
from toolkit.units import MB

PRIVATE = "/private"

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


def answer(size: int, method: str, target: str) -> list[bytes]:
    """A POST stands for a change: its success invalidates the object."""
    if method == "GET" and target != PRIVATE:
        return [origin.head(origin.FRESH, size) + bytes(size)]
    return [origin.head(origin.NO_STORE)]


def kind_of(status: str) -> str:
    if "detail=ram" in status:
        return "ram_hit_ratio"
    return "disk_hit_ratio" if "detail=disk" in status else "miss_ratio"


def play(clients: dict[str, Client], events: list[Event]) -> Ratios:
    counts: Counter[str] = Counter()
    for node, method, host, path in events:
        status = clients[node].ask(host, path, method=method).cache_status
        if method == "GET":
            counts["uncacheable" if path == PRIVATE else kind_of(status)] += 1
    return {kind: counts[kind] / counts.total() for kind in KINDS}


def compare(build: Path, scenario: Scenario, count: int) -> tuple[Ratios, Ratios]:
    """What is measured, and what is predicted."""
    rates = event_rates(scenario)
    events = Random(1).choices(list(rates), list(rates.values()), k=2 * count)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="larder-")))
        url = stack.enter_context(origin.serving(partial(answer, scenario.object_size)))
        nodes = stack.enter_context(cluster.running(
            build, folder, f"[defaults]\norigin = {url}\n{scenario.site_sections(False)}",
            scenario.nodes, server="workers = 1", cluster="node_timeout = 20s",
            cache=f"ram = {scenario.ram}\ndisk = {max(20 * scenario.ram, 256 * MB)}"))
        clients = {name: stack.enter_context(closing(Client(connect(node.address))))
                   for name, node in nodes.nodes.items()}
        # The model is of a steady state, in which every object has been asked for before.
        play(clients, [event for event in rates if event[1] == "GET"])
        stats = nodes.call("GET", "/v1/status", scenario.nodes[0])["stats"]
        play(clients, events[:count])
        measured = play(clients, events[count:])
        predicted = scenario.predict(build, folder, stats["ram_bytes"] // stats["ram_objects"])
    return measured, predicted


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
