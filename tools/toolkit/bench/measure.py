"""One server's figures for one row."""

import json
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from toolkit.bench.rows import Row
from toolkit.bench.servers import Instance
from toolkit.processes import ToolError, run

SCRIPT = Path(__file__).parent / "load.lua"
WARM_UP_SECONDS = (1, 2, 4, 8)


@dataclass(frozen=True)
class Sample:
    requests: int
    cpu_microseconds: float  # for one request
    requests_per_second: float
    p99_milliseconds: float
    origin_share: float
    errors: int


def bodies(server: Instance, paths: Iterable[str]) -> Iterator[bytes]:
    with closing(HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        for path in paths:
            try:
                connection.request("GET", path, headers={"Host": "bench.example"})
                yield connection.getresponse().read()
            except (OSError, HTTPException) as error:
                raise ToolError(f"GET {path} failed: {error}") from None


def origin_requests(origin: Instance) -> int:
    """By nginx's own count, which includes this request."""
    [status] = bodies(origin, ["/status"])
    return int(status.splitlines()[2].split()[2])


def apply_load(server: Instance, origin: Instance, row: Row, seconds: int, order: str) -> Sample:
    fetched, cpu = origin_requests(origin), server.cpu_seconds()
    output = run(["taskset", "-c", str(origin.core), "wrk", "--threads=1", "--timeout=10s",
                  f"--connections={row.connections}", f"--duration={seconds}s",
                  f"--script={SCRIPT}", f"http://127.0.0.1:{server.port}",
                  "--", str(row.objects), order, row.connection])
    cpu, fetched = server.cpu_seconds() - cpu, origin_requests(origin) - fetched - 1
    figures = json.loads(output.splitlines()[-1])
    requests = figures["requests"]
    if requests == 0:
        raise ToolError(f"it answered no request:\n{output}")
    return Sample(
        requests=requests,
        cpu_microseconds=1e6 * cpu / requests,
        requests_per_second=1e6 * requests / figures["microseconds"],
        p99_milliseconds=figures["p99_microseconds"] / 1000,
        # Requests still under way when wrk stops reach the origin but are not in wrk's count.
        origin_share=min(fetched / requests, 1),
        errors=figures["errors"],
    )


def fill(server: Instance, origin: Instance, row: Row) -> None:
    """Not with wrk, which hangs up in mid-response: HAProxy may then never store that object."""
    paths = [f"/images/{number + 1}.jpg" for number in range(row.objects if row.cacheable else 1)]
    [expected] = bodies(origin, paths[:1])
    if any(body != expected for body in bodies(server, paths)):
        raise ToolError("a response is not the origin's")


def warm_up(server: Instance, origin: Instance, row: Row) -> None:
    """Goes through the objects until all are hits. If they never are, the report shows it."""
    for seconds in WARM_UP_SECONDS:
        sample = apply_load(server, origin, row, seconds, "in-turn")
        if not row.cacheable or (sample.requests >= row.objects and sample.origin_share == 0):
            return


def measure(server: Instance, origin: Instance, row: Row, seconds: int) -> Sample:
    fill(server, origin, row)
    server.pin()
    warm_up(server, origin, row)
    return apply_load(server, origin, row, seconds, "random")
