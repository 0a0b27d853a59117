"""Origins and a cluster in front of them, with the records that all the actors share."""

import asyncio
import random
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from toolkit.consistency.causes import Causes
from toolkit.consistency.fashion import Fashion
from toolkit.consistency.nodes import Node, make_nodes
from toolkit.consistency.origin import READ_TIMEOUT, Origin, OriginConnection
from toolkit.consistency.promises import Promises
from toolkit.consistency.sites import SITES, sections
from toolkit.consistency.tally import Tally
from toolkit.processes import run


@dataclass(frozen=True)
class Rig:
    seed: int
    nodes: list[Node]
    promises: Promises
    causes: Causes
    fashion: Fashion
    tally: Tally
    diary: IO[str]

    def dice(self, actor: str) -> random.Random:
        return random.Random(f"{self.seed} {actor}")

    def note(self, event: str) -> None:
        """For whoever must find out what led to a violation."""
        self.diary.write(f"{time.monotonic():.3f} {event}\n")


def _make_certificate(folder: Path) -> Path:
    file = folder / "certificate.pem"
    run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", "/CN=consistency", "-keyout", file, "-out", file])
    return file


async def _listen(stack: AsyncExitStack, origin: Origin) -> str:
    server = await asyncio.get_running_loop().create_server(
        partial(OriginConnection, origin), "127.0.0.1", 0)
    stack.callback(server.close)
    return f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@asynccontextmanager
async def rig(programs: Path, folder: Path, seed: int, tally: Tally) -> AsyncIterator[Rig]:
    promises, fashion = Promises.of_sites(SITES), Fashion(random.Random(f"{seed} fashion"))
    causes = Causes()
    async with AsyncExitStack() as stack:
        stack.callback(asyncio.create_task(causes.watch_for_lag()).cancel)
        origins = {}
        for index, site in enumerate(SITES):
            origin = Origin(site, promises.resources[site], random.Random(f"{seed} {site}"),
                            causes, fashion, tally)
            # With two, Larder retries, and finishes a cut body from the other.
            origins[site] = [await _listen(stack, origin) for _ in range(1 + index % 2)]
        nodes = make_nodes(stack.enter_context(ExitStack()), programs, folder,
                           sections(origins, READ_TIMEOUT, _make_certificate(folder)), tally)
        for node in nodes:
            stack.push_async_callback(node.stop)
            await node.start()
        yield Rig(seed, nodes, promises, causes, fashion, tally,
                  stack.enter_context((folder / "events.log").open("w")))
