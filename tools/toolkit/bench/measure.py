"""A server that is set up for one row, and its figures."""

import os
import resource
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import TypeVar

from toolkit.bench import clients
from toolkit.bench.rows import Row
from toolkit.bench.servers import LARDER, Server, awake, load_core, server_core
from toolkit.origin import nginx
from toolkit.processes import ToolError
from toolkit.server import Instance, Variables, make_certificate, named_in_errors

WARM_UP_SECONDS = (1, 2, 4, 8)
ASKED_AGAIN = 500
MOST_CHECKED = 10_000
BLOCK = 10**9  # more objects than any one load gets through

Side = TypeVar("Side")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan:
    programs: Path
    servers: list[Server]
    rounds: int
    seconds: int

    @property
    def larders(self) -> list[Server]:
        return [server for server in self.servers if server.name == LARDER.name]


@dataclass(frozen=True)
class Sample:
    load: clients.Load
    cpu_microseconds: float  # for one request
    origin_share: float
    client_share: float = 0  # of its core
    share: float | None = None  # of new objects, those stored; or what a study puts here


def clients_seconds() -> float:
    """The CPU time of the child processes that have ended."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


@dataclass
class Testbed:
    """A server with an origin of its own."""

    row: Row
    server: Instance
    origin: Instance
    own_requests: int = 0  # those that went straight to the origin
    unused: int = BLOCK  # no object from this number on has been asked for

    def from_origin(self, path: str) -> bytes:
        [body] = clients.bodies(self.origin.port, replace(self.row, tls=""), [path])
        self.own_requests += 1
        return body

    def origin_requests(self) -> int:
        """How many requests the server has sent to the origin, by nginx's count."""
        return int(self.from_origin("/status").splitlines()[2].split()[2]) - self.own_requests

    def ask(self, numbers: range | list[int]) -> int:
        """Checks each body, and returns how many came from the origin."""
        expected, fetched = self.from_origin(clients.path_of(0)), self.origin_requests()
        found = clients.bodies(self.server.port, self.row, map(clients.path_of, numbers))
        if any(body != expected for body in found):
            raise ToolError("a response is not the origin's")
        return self.origin_requests() - fetched

    def add(self, numbers: range) -> None:
        """Asks for each, much faster than `ask` and with no check."""
        while numbers:
            answered = clients.wrk(self.server.port, self.row, 1, numbers, "in-turn").requests
            if answered <= self.row.connections:
                raise ToolError("it is too slow to be filled")
            numbers = numbers[answered - self.row.connections:]  # the last may have been cut off

    def stored_share(self, numbers: range) -> float:
        chosen = Random().sample(numbers, min(ASKED_AGAIN, len(numbers)))
        return 1 - self.ask(chosen) / len(chosen)

    def new_numbers(self) -> range:
        self.unused += BLOCK
        return range(self.unused - BLOCK, self.unused)

    def sample(self, seconds: int, order: str = "random", until_idle: bool = False) -> Sample:
        """With `until_idle`, and with new objects, what the server does afterwards counts too."""
        row, port = self.row, self.server.port
        numbers = range(row.objects) or self.new_numbers()
        fetched, cpu, client = self.origin_requests(), self.server.cpu_seconds(), clients_seconds()
        load = (clients.h2load(port, row, seconds, numbers) if row.tls else
                clients.wrk(port, row, seconds, numbers, order if row.objects else "in-turn"))
        if load.requests == 0:
            raise ToolError("it answered no request")
        if until_idle or not row.objects:
            self.server.await_idle()
        cpu, fetched = self.server.cpu_seconds() - cpu, self.origin_requests() - fetched
        stored = None if row.objects else self.stored_share(numbers[:load.requests])
        # Requests still under way when the load stops reach the origin but are not in its count.
        return Sample(load, 1e6 * cpu / load.requests, min(fetched / load.requests, 1),
                      (clients_seconds() - client) / load.seconds, stored)

    def warm_up(self) -> None:
        """Goes through the objects until all are hits. If they never are, the report shows it."""
        # Not with wrk, which hangs up in mid-response: HAProxy may then never store that object.
        numbers = range(self.row.objects if self.row.is_hit else 1)
        self.ask(numbers[:MOST_CHECKED])
        self.add(numbers[MOST_CHECKED:])
        self.server.pin(server_core())
        for seconds in WARM_UP_SECONDS:
            if self.sample(seconds, "in-turn").origin_share == 0 or not self.row.is_hit:
                return


@contextmanager
def running_origin(row: Row,
                   origin: Server | None = None) -> Iterator[tuple[Instance, Variables]]:
    """Starts the usual origin or this one, and gives it with the variables for a cache."""
    with TemporaryDirectory(prefix="larder-bench-") as folder:
        body = Path(folder, "body")
        body.write_bytes(Random(1).randbytes(row.size))
        variables = {
            **asdict(row), "body": body, "cache_folder": folder,
            "certificate": make_certificate(Path(folder), row.host),
            "files_megabytes": row.disk_megabytes or row.ram_megabytes,
            "varnish_storage": (f"file,{folder}/storage,{row.disk_megabytes}m"
                                if row.disk_megabytes else f"malloc,{row.ram_megabytes}m"),
            # Each of these turns a line into a comment where it does not apply.
            "if_tls": "" if row.tls else "#", "if_plain": "#" if row.tls else "",
            "if_purged": "" if row.purged else "#",
        }
        with (origin.start(load_core(), variables) if origin else
              nginx(body, load_core(),
                    cache_control="max-age=3600" if row.cacheable else "no-store")) as instance:
            yield instance, {**variables, "origin_port": instance.port}


@contextmanager
def running_testbed(plan: Plan, server: Server, row: Row, origin: Server | None = None,
                    **more: object) -> Iterator[Testbed]:
    """`more` are further variables for the server's templates."""
    print(f"Starting {server.title}: {row.title}", file=sys.stderr)
    more["programs"] = plan.programs
    with (running_origin(row, origin) as (source, variables),
          server.start(server_core(), {**variables, **more}) as cache):
        yield Testbed(row, cache, source)


@contextmanager
def prepared(plan: Plan, server: Server, row: Row, measure: Callable[[Testbed], Result],
             prepare: Callable[[Testbed], object] = Testbed.warm_up
             ) -> Iterator[Callable[[], Result]]:
    """Starts and prepares a server, and gives a function that wakes it for one measurement."""
    def take_turn() -> Result:
        if row.disk_megabytes:
            os.sync()  # or the kernel would write the last server's files meanwhile
        with named_in_errors(server.title, setup.server), awake(setup.server):
            return measure(setup)

    with running_testbed(plan, server, row) as setup:
        with named_in_errors(server.title, setup.server), awake(setup.server):
            prepare(setup)
        yield take_turn


def in_rounds(plan: Plan, sides: Mapping[Side, Callable[[], Result]]) -> dict[Side, list[Result]]:
    """Each round begins one side later, so that none always has the same place."""
    results: dict[Side, list[Result]] = {side: [] for side in sides}
    order = list(sides)
    for _ in range(plan.rounds):
        for side in order:
            results[side].append(sides[side]())
        order = order[1:] + order[:1]
    return results


def compare(plan: Plan, sides: Mapping[Side, AbstractContextManager[Callable[[], Result]]]
            ) -> dict[Side, list[Result]]:
    """Sets every side up once, and then measures them in rounds."""
    with ExitStack() as stack:
        results = in_rounds(plan, {side: stack.enter_context(each) for side, each in sides.items()})
    return results
