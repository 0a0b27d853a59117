"""The latency of hits that come at a fixed rate, at rest and while the server has other work."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from toolkit import cluster
from toolkit.bench import report
from toolkit.bench.clients import Paced, pacing, path_of
from toolkit.bench.measure import Plan, Testbed, compare, prepared, running_origin
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server, cores_awake, load_core
from toolkit.http1 import Client, connect
from toolkit.processes import ToolError
from toolkit.server import Instance, expand
from toolkit.units import KB, MB

RATE = 10_000
MISS_RATE = 2000
PURGED = 100_000
MOVE_BANDWIDTH = 32 * MB  # the default
TITLE = f"{RATE:,} hits of 8 KB a second"

REST = Row("rest", "Nothing", 8 * KB, objects=1000, ram_megabytes=256)
EVICTION = replace(REST, title=f"{MISS_RATE:,} misses a second into a full cache")
WRITES = replace(REST, title=f"{MISS_RATE:,} misses a second, written to disk", ram_megabytes=1024,
                 disk_megabytes=4096)
PURGE = replace(REST, title=f"A purge of {PURGED:,} objects", ram_megabytes=2048, purged=True)

# The hits go to b. Each value names the nodes that another site moves between.
MOVES = {"A move from this node": "bc", "A move to this node": "cb"}
SITES = """\
[defaults]
origin = http://127.0.0.1:{port}
[site {host}]
nodes = b
[site moving]
nodes = {source}
"""


@dataclass(frozen=True)
class Result:
    hits: Paced
    fetched: int  # the requests that should have been hits and reached the origin
    done: float = 0  # the objects that the other work stored, purged or copied
    other_errors: int = 0


Side = AbstractContextManager[Callable[[], Result]]


def hits(plan: Plan, setup: Testbed, meanwhile: Callable[[], None] = lambda: None) -> Result:
    fetched = setup.origin_requests()
    with pacing(plan.programs, setup.server.port, setup.row, plan.seconds, RATE,
                range(setup.row.objects)) as outcome:
        meanwhile()
        return Result(outcome(), setup.origin_requests() - fetched)


def overfill(setup: Testbed) -> None:
    setup.add(setup.new_numbers()[:setup.row.ram_megabytes * MB // setup.row.size])
    setup.warm_up()


def beside_misses(plan: Plan, setup: Testbed) -> Result:
    numbers = setup.new_numbers()[:MISS_RATE * plan.seconds]
    fetched = setup.origin_requests()
    with pacing(plan.programs, setup.server.port, setup.row, plan.seconds, MISS_RATE,
                numbers) as outcome:
        paced, misses = hits(plan, setup).hits, outcome()
    fetched = setup.origin_requests() - fetched - misses.requests
    return Result(paced, fetched, setup.stored_share(numbers) * len(numbers), misses.errors)


def purge(setup: Testbed, numbers: range) -> None:
    time.sleep(0.2)  # for the hits to begin
    prefix = os.path.commonprefix([path_of(numbers[0]), path_of(numbers[-1])])
    with closing(Client(connect(setup.server.address))) as client:
        client.ask(setup.row.host, prefix + "*", method="PURGE")


def beside_purge(plan: Plan, setup: Testbed) -> Result:
    numbers = setup.new_numbers()[:PURGED]
    setup.add(numbers)
    setup.server.await_idle()
    stored = setup.stored_share(numbers)
    result = hits(plan, setup, partial(purge, setup, numbers))
    return replace(result, done=(stored - setup.stored_share(numbers)) * PURGED)


def beside_move(plan: Plan, setup: Testbed, nodes: cluster.Cluster, target: str) -> Result:
    job = nodes.call("PUT", "/v1/sites/moving/nodes", nodes=[target])
    result = hits(plan, setup)
    job = nodes.call("DELETE", f"/v1/jobs/{job['id']}")
    if job["state"] != "cancelled":
        raise ToolError(f"the move was {job['state']} before the measurement ended: {job['error']}")
    setup.server.await_idle()  # the new node frees what it has copied
    return replace(result, done=job["done"])


def set_aside(node: Instance) -> None:
    """The node stands for another machine, so it gets only the time that the load leaves."""
    node.pin(load_core())
    for thread in node.threads():
        os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))


@contextmanager
def moves(plan: Plan, larder: Server, source: str,
          target: str) -> Iterator[Callable[[], Result]]:
    with TemporaryDirectory(prefix="larder-bench-") as name, running_origin(REST) as (origin, _):
        folder = Path(name)
        (folder / "larderd").symlink_to(expand(larder.command, {"programs": plan.programs})[0])
        sites = SITES.format(port=origin.port, host=REST.host, source=source)
        with cluster.running(folder, folder, sites, server="workers = 1") as nodes:
            ends = dict(nodes.nodes)
            Testbed(replace(REST, host="moving"), ends[source], origin).add(
                range((plan.seconds + 3) * MOVE_BANDWIDTH // REST.size))
            setup = Testbed(REST, ends.pop("b"), origin)
            for other in ends.values():
                set_aside(other)
            setup.warm_up()
            yield partial(beside_move, plan, setup, nodes, target)


def group_lines(plan: Plan, sides: Mapping[tuple[str, Server], Side]) -> Iterator[str]:
    with cores_awake():
        results = compare(plan, sides)
    best = min((median(each.hits.p99 for each in rounds)
                for (_, server), rounds in results.items() if server.is_peer), default=None)
    for (title, server), rounds in results.items():
        done = median(each.done for each in rounds)
        yield report.line([
            title, server.title, *report.latency_cells([each.hits for each in rounds], best),
            f"{median(each.fetched / each.hits.requests for each in rounds):.2%}",
            "" if title == REST.title else f"{done:,.0f}",
            str(sum(each.hits.errors + each.other_errors for each in rounds))])


def table_lines(plan: Plan) -> Iterator[str]:
    def sides(row: Row, measure: Callable[[Plan, Testbed], Result],
              prepare: Callable[[Testbed], None] = Testbed.warm_up
              ) -> dict[tuple[str, Server], Side]:
        return {(row.title, server): prepared(plan, server, row, partial(measure, plan), prepare)
                for server in plan.servers
                if server.takes_part(row) and (server.is_peer or server in plan.larders)}

    yield report.header(["Meanwhile", "Server"], [
        *report.latency_columns("To best peer"), "To origin", "Objects stored, purged or copied",
        "Errors"])
    yield from group_lines(plan, sides(REST, hits) | {
        (title, larder): moves(plan, larder, *ends)
        for title, ends in MOVES.items() for larder in plan.larders})
    yield from group_lines(plan, sides(EVICTION, beside_misses, overfill))
    yield from group_lines(plan, sides(WRITES, beside_misses))
    yield from group_lines(plan, sides(PURGE, beside_purge))
    yield "\nNo peer can move a site, so its ratios are to the best peer at rest."
