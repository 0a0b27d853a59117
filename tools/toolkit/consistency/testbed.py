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
from toolkit.consistency.workload import Fashion
from toolkit.consistency.hazards import Hazard, Hazards
from toolkit.consistency.nodes import Node, make_nodes
from toolkit.consistency.origin import Origin
from toolkit.consistency.origin_connection import READ_TIMEOUT, OriginConnection
from toolkit.consistency.invariants import Promises
from toolkit.consistency.sites import SITES, WITH_HTTPS_ORIGINS, WITH_TWO_ORIGINS, sections
from toolkit.consistency.tally import Tally
from toolkit.consistency.writes import Writes
from toolkit.processes import run


@dataclass(frozen=True)
class Rig:
    seed: int
    hazards: Hazards
    origins: dict[str, list[str]]  # each site's addresses; a third is a spare for the second
    nodes: list[Node]
    promises: Promises
    causes: Causes
    writes: Writes
    fashion: Fashion
    tally: Tally
    diary: IO[str]
    outage_lock: asyncio.Lock = field(default_factory=asyncio.Lock)  # for whoever stops nodes

    def dice(self, actor: str) -> random.Random:
        return random.Random(f"{self.seed} {actor}")

    def note(self, event: str) -> None:
        """For whoever must find out what led to a violation."""
        self.diary.write(f"{time.monotonic():.3f} {event}\n")


def _make_certificate(folder: Path) -> Path:
    file = folder / "certificate.pem"
    run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", "/CN=consistency", "-addext", "subjectAltName=IP:127.0.0.1",
         "-keyout", file, "-out", file])
    return file


async def _listen(stack: AsyncExitStack, origin: Origin, hazards: Hazards,
                  certificate: Path) -> str:
    tls = None
    if origin.site in WITH_HTTPS_ORIGINS:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(certificate)
    server = await asyncio.get_running_loop().create_server(
        partial(OriginConnection, origin, hazards), "127.0.0.1", 0, ssl=tls)
    stack.callback(server.close)
    return f"{'https' if tls else 'http'}://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@asynccontextmanager
async def rig(programs: Path, folder: Path, seed: int, hazards: Hazards,
              tally: Tally) -> AsyncIterator[Rig]:
    promises, fashion = Promises.of_sites(SITES), Fashion(random.Random(f"{seed} fashion"))
    causes, writes, certificate = Causes(), Writes(), _make_certificate(folder)
    async with AsyncExitStack() as stack:
        stack.callback(asyncio.create_task(causes.watch_for_lag()).cancel)
        origins = {}
        for site in SITES:
            origin = Origin(site, promises.resources[site], random.Random(f"{seed} {site}"),
                            causes, writes, fashion, tally)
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
        yield Rig(seed, hazards, origins, nodes, promises, causes, writes, fashion, tally,
                  stack.enter_context((folder / "events.log").open("w")))
