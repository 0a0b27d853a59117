"""A cluster, an origin that notes when it is asked, and clients that check every body."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from toolkit import cluster
from toolkit.http1 import request
from toolkit.origin import FRESH, Connection, head, listening
from toolkit.processes import ToolError

CONNECTIONS = 32
JOB_SECONDS = 120

# The site that moves starts on b. Its neighbour is on every node.
SITES = """\
[defaults]
origin = {origin}
[site moving]
nodes = b
[site neighbour]
"""


def body_of(path: str) -> bytes:
    """/SIZE/NUMBER has that many bytes, which start with the path."""
    return path.encode().ljust(int(path.split("/")[1]), b".")


@dataclass
class Origin:
    """Its clock is the number of requests that clients have sent, as in the paper's equation 18,
    so that a machine which falls behind stretches no curve."""

    clock: int = 0
    fetches: list[int] = field(default_factory=list)

    def answer(self, _method: str, target: str) -> list[bytes]:
        self.fetches.append(self.clock)
        body = body_of(target)
        return [head(FRESH, len(body)) + body]


@dataclass
class Tally:
    requests: int = 0
    failures: int = 0


async def _is_served(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, path: str) -> bool:
    writer.write(request("moving", path))
    response = await reader.readuntil(b"\r\n\r\n")
    length = re.search(rb"(?i)\ncontent-length: (\d+)", response)
    body = await reader.readexactly(int(length[1])) if length else None
    return response.startswith(b"HTTP/1.1 200") and body == body_of(path)


@dataclass(frozen=True)
class Testbed:
    cluster: cluster.Cluster
    origin: Origin

    async def ask(self, node: str, schedule: Iterator[tuple[float, str]]) -> Tally:
        """Requests each path at its time, by time.monotonic, or as soon after as it can."""
        host, port = self.cluster.nodes[node].address.split(":")
        tally = Tally()

        async def client() -> None:
            reader, writer = await asyncio.open_connection(host, port)
            for due, path in schedule:
                if due > time.monotonic():
                    await asyncio.sleep(due - time.monotonic())
                tally.requests += 1
                self.origin.clock += 1
                with suppress(asyncio.IncompleteReadError, OSError):
                    if await _is_served(reader, writer, path):
                        continue
                tally.failures += 1
                writer.close()
                reader, writer = await asyncio.open_connection(host, port)
            writer.close()

        await asyncio.gather(*(client() for _ in range(CONNECTIONS)))
        return tally

    async def fill(self, count: int, size: int) -> None:
        tally = await self.ask("b", ((0, f"/{size}/{number}") for number in range(count)))
        if tally.failures:
            raise ToolError(f"{tally.failures} requests failed while filling the cache")
        self.origin.fetches.clear()

    async def call(self, method: str, target: str, **body: object) -> Any:
        return await asyncio.to_thread(self.cluster.call, method, target, **body)

    async def move(self, node: str, **options: object) -> Any:
        return await self.call("PUT", "/v1/sites/moving/nodes", nodes=[node], **options)

    async def finish(self, job: Any) -> Any:
        deadline = time.monotonic() + JOB_SECONDS
        while not job["ended"] and time.monotonic() < deadline:
            await asyncio.sleep(0.1)
            job = await self.call("GET", f"/v1/jobs/{job['id']}")
        if job["state"] != "done":
            raise ToolError(f"a job is {job['state']}: {job['error']}")
        return job


@asynccontextmanager
async def running_testbed(programs: Path, disk: str = "0") -> AsyncIterator[Testbed]:
    origin = Origin()
    async with listening(lambda: Connection(origin.answer)) as url:
        with (TemporaryDirectory(prefix="larder-bench-") as folder,
              cluster.running(programs, Path(folder), SITES.format(origin=url),
                              server="workers = 1", cache=f"ram = 512M\ndisk = {disk}") as nodes):
            yield Testbed(nodes, origin)
