"""Origins and a cluster in front of them, with the records that all the actors share."""

import asyncio
import random
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

from toolkit.consistency.causes import Causes
from toolkit.consistency.hazards import Hazard, Hazards
from toolkit.consistency.invariants import Invariants
from toolkit.consistency.nodes import Node, make_nodes
from toolkit.consistency.origin import Origin
from toolkit.consistency.origin_connection import READ_TIMEOUT, OriginConnection
from toolkit.consistency.sites import SITES, WITH_HTTPS_ORIGINS, WITH_TWO_ORIGINS, sections
from toolkit.consistency.tally import Tally
from toolkit.consistency.workload import Workload
from toolkit.consistency.writes import Writes
from toolkit.origin import listening
from toolkit.server import make_certificate


@dataclass(frozen=True)
class Testbed:
    seed: int
    hazards: Hazards
    origins: dict[str, list[str]]  # each site's addresses; a third is a spare for the second
    nodes: list[Node]
    invariants: Invariants
    causes: Causes
    writes: Writes
    workload: Workload
    tally: Tally
    event_log: IO[str]
    outage_lock: asyncio.Lock = field(default_factory=asyncio.Lock)  # for whoever stops nodes

    def rng(self, actor: str) -> random.Random:
        return random.Random(f"{self.seed} {actor}")

    def log(self, event: str) -> None:
        """Adds a line to events.log, which shows what led to a violation."""
        self.event_log.write(f"{time.monotonic():.3f} {event}\n")


async def _listen(stack: AsyncExitStack, origin: Origin, hazards: Hazards,
                  certificate: Path) -> str:
    tls = None
    if origin.site in WITH_HTTPS_ORIGINS:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(certificate)
    return await stack.enter_async_context(
        listening(partial(OriginConnection, origin, hazards), tls))


@asynccontextmanager
async def running_testbed(programs: Path, folder: Path, seed: int, hazards: Hazards,
                          tally: Tally) -> AsyncIterator[Testbed]:
    invariants, workload = Invariants.of_sites(SITES), Workload(random.Random(f"{seed} workload"))
    causes, writes, certificate = Causes(), Writes(), make_certificate(folder, "consistency")
    async with AsyncExitStack() as stack:
        stack.callback(asyncio.create_task(causes.watch_for_lag()).cancel)
        origins = {}
        for site in SITES:
            origin = Origin(site, invariants.resources[site], random.Random(f"{seed} {site}"),
                            causes, writes, workload, tally)
            # Larder keeps no connection to an address that has written stray bytes, and the other
            # hazards need kept ones.
            origins[site] = [await _listen(stack, origin, each, certificate) for each in
                             [hazards - {Hazard.STRAY_BYTES},
                              *[hazards, hazards] * (site in WITH_TWO_ORIGINS)]]
        sites = sections(origins, READ_TIMEOUT, certificate, hazards)
        nodes = make_nodes(stack.enter_context(ExitStack()), programs, folder, sites, hazards,
                           tally)
        for node in nodes:
            stack.push_async_callback(node.stop)
            await node.start()
        yield Testbed(seed, hazards, origins, nodes, invariants, causes, writes, workload, tally,
                      stack.enter_context((folder / "events.log").open("w")))
