"""What thousands of requests that are stuck at an origin cost the fetches around them."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from statistics import median

from toolkit.bench import report
from toolkit.bench.measure import Plan, Sample, in_rounds, running_testbed
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server
from toolkit.http1 import connect, request
from toolkit.origin import NGINX
from toolkit.processes import ToolError
from toolkit.server import Instance
from toolkit.units import KB

STUCK = 4000
FETCHES = Row("isolation", "Uncacheable, 1 KB", KB, cacheable=False)
ORIGIN = Server("stalling", "the origin", NGINX)

# Each with the host and the folder that the stuck requests are for.
CASES = {
    "Nothing else": "",
    f"{STUCK:,} streams that have begun, from the same site's origin": "bench.example/stream",
    f"{STUCK:,} requests held open by the same site's origin": "bench.example/stuck",
    f"{STUCK:,} held open by another site's": "other.example/stuck",
    f"{STUCK:,} connecting to another site's dead origin": "dead.example/stuck",
}


@contextmanager
def black_hole() -> Iterator[int]:
    """A port whose backlog is full, so that connecting to it never ends."""
    with (socket.create_server(("127.0.0.1", 0), backlog=0) as listener,
          socket.create_connection(listener.getsockname())):
        yield listener.getsockname()[1]


@contextmanager
def stuck_requests(larder: Instance, place: str) -> Iterator[None]:
    host, _, folder = place.partition("/")
    with ExitStack() as clients:
        for number in range(STUCK if host else 0):
            client = clients.enter_context(connect(larder.address))
            client.sendall(request(host, f"/{folder}/{number}"))
            if folder == "stream" and not client.recv(KB).startswith(b"HTTP/1.1 200"):
                raise ToolError("a stream did not begin")
        larder.await_idle()
        yield


def measure(plan: Plan, larder: Server, place: str) -> Sample:
    with (black_hole() as dead_port,
          running_testbed(plan, replace(larder, name="isolation"), FETCHES, ORIGIN,
                          dead_port=dead_port) as setup,
          stuck_requests(setup.server, place)):
        setup.warm_up()
        return setup.sample(plan.seconds)


def table_lines(plan: Plan) -> Iterator[str]:
    results = in_rounds(plan, {(larder, title): partial(measure, plan, larder, place)
                               for larder in plan.larders for title, place in CASES.items()})
    yield report.header(["Meanwhile", "Server"],
                        ["CPU µs/request", "Range", "Ratio", "p99 ms", "Errors"])
    for (larder, title), samples in results.items():
        yield report.line([
            title, larder.title,
            *report.cost_cells(samples, report.cost(results[larder, "Nothing else"])),
            f"{median(each.load.p99_milliseconds for each in samples):.1f}",
            report.errors(samples)])
