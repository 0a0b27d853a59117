"""A server that is set up for one row, and its figures."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import TypeVar

from toolkit.bench import clients
from toolkit.bench.rows import Row
from toolkit.bench.servers import ORIGIN, Instance, Server, load_core, server_core, started
from toolkit.processes import ToolError, run

WARM_UP_SECONDS = (1, 2, 4, 8)
ASKED_AGAIN = 500

Side = TypeVar("Side")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Plan:
    programs: Path
    servers: list[Server]
    rounds: int
    seconds: int


@dataclass(frozen=True)
class Sample:
    load: clients.Load
    cpu_microseconds: float  # for one request
    origin_share: float
    stored_share: float | None  # of new objects


@dataclass
class Stand:
    """A server with an origin of its own."""

    row: Row
    server: Instance
    origin: Instance
    unused: int  # no object from this number on has been asked for

    def origin_requests(self) -> int:
        """By nginx's own count, which includes this request."""
        [status] = clients.bodies(self.origin.port, ["/status"])
        return int(status.splitlines()[2].split()[2])

    def ask(self, numbers: range | list[int]) -> int:
        """Checks each body, and returns how many came from the origin."""
        [expected] = clients.bodies(self.origin.port, [clients.path_of(0)])
        fetched = self.origin_requests()
        found = clients.bodies(self.server.port, map(clients.path_of, numbers), bool(self.row.tls))
        if any(body != expected for body in found):
            raise ToolError("a response is not the origin's")
        return self.origin_requests() - fetched - 1

    def stored_share(self, numbers: range) -> float:
        chosen = Random(1).sample(numbers, min(ASKED_AGAIN, len(numbers)))
        return 1 - self.ask(chosen) / len(chosen)

    def new_numbers(self) -> range:
        """More than any one load gets through."""
        numbers = range(self.unused, self.unused + 10**8)
        self.unused = numbers.stop
        return numbers

    def sample(self, seconds: int, order: str = "random") -> Sample:
        row, port = self.row, self.server.port
        numbers = range(row.objects) or self.new_numbers()
        fetched, cpu = self.origin_requests(), self.server.cpu_seconds()
        load = (clients.h2load(port, row, seconds, numbers) if row.tls else
                clients.wrk(port, row, seconds, numbers, order if row.objects else "in-turn"))
        if load.requests == 0:
            raise ToolError("it answered no request")
        if not row.objects:
            self.server.await_rest()  # so that deferred writes count
        cpu, fetched = self.server.cpu_seconds() - cpu, self.origin_requests() - fetched - 1
        stored = None if row.objects else self.stored_share(numbers[:load.requests])
        # Requests still under way when the load stops reach the origin but are not in its count.
        return Sample(load, 1e6 * cpu / load.requests, min(fetched / load.requests, 1), stored)

    def warm_up(self) -> None:
        """Goes through the objects until all are hits. If they never are, the report shows it."""
        # Not with wrk, which hangs up in mid-response: HAProxy may then never store that object.
        self.ask(range(self.row.objects if self.row.is_hit else 1))
        self.server.pin()
        for seconds in WARM_UP_SECONDS:
            if self.sample(seconds, "in-turn").origin_share == 0 or not self.row.is_hit:
                return


def make_certificate(file: Path) -> None:
    run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-noenc", "-subj", f"/CN={clients.HOST}", "-keyout", file, "-out", file])


@contextmanager
def standing(plan: Plan, server: Server, row: Row, origin: Server = ORIGIN,
             **more: object) -> Iterator[Stand]:
    """`more` are further variables for the templates."""
    with TemporaryDirectory(prefix="larder-bench-") as folder:
        body, certificate = Path(folder, "body"), Path(folder, "certificate.pem")
        body.write_bytes(Random(1).randbytes(row.size))
        make_certificate(certificate)
        variables = {
            **asdict(row), **more, "programs": plan.programs, "body": body,
            "certificate": certificate,
            "cache_control": "max-age=3600" if row.cacheable else "no-store",
            "files_megabytes": row.disk_megabytes or row.ram_megabytes,
            "varnish_storage": (f"file,{folder}/storage,{row.disk_megabytes}m"
                                if row.disk_megabytes else f"malloc,{row.ram_megabytes}m"),
            # Each of these turns a line into a comment where it does not apply.
            "if_tls": "" if row.tls else "#", "if_plain": "#" if row.tls else "",
        }
        with (started(origin, load_core(), variables) as source,
              started(server, server_core(), {**variables, "origin_port": source.port}) as cache):
            yield Stand(row, cache, source, unused=row.objects + 1)


def in_rounds(plan: Plan, sides: list[Side],
              measure: Callable[[Side], Result]) -> dict[Side, list[Result]]:
    """Each round begins one side later, so that none always has the same place."""
    results: dict[Side, list[Result]] = {side: [] for side in sides}
    for turn in range(plan.rounds):
        for place in range(len(sides)):
            side = sides[(turn + place) % len(sides)]
            results[side].append(measure(side))
    return results


def compare(plan: Plan, sides: Mapping[Side, tuple[Server, Row]],
            measure: Callable[[Stand], Result],
            prepare: Callable[[Stand], None] = Stand.warm_up) -> dict[Side, list[Result]]:
    """Starts and prepares every side, and then measures them in turn while the others sleep."""
    stands: dict[Side, Stand] = {}

    def take_turn(side: Side) -> Result:
        with stands[side].server.awake():
            if stands[side].row.disk_megabytes:
                os.sync()  # or the kernel would write the last side's files meanwhile
            return measure(stands[side])

    with ExitStack() as stack:
        for side, (server, row) in sides.items():
            print(f"{row.title}: {server.title}", file=sys.stderr)
            stands[side] = stack.enter_context(standing(plan, server, row))
            with stands[side].server.awake():
                prepare(stands[side])
        return in_rounds(plan, list(sides), take_turn)
