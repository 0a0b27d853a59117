"""A node's `dir` loses recent purges, because it could not be written or is restored from a backup.

That excuses no purged body, since the other nodes have all that was acknowledged."""

import asyncio
import os
import random
import resource
import shutil
import signal
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import count
from pathlib import Path

from toolkit.consistency.content import URLS
from toolkit.consistency.file_system import FileSystem
from toolkit.consistency.hazards import Hazard
from toolkit.consistency.nodes import Node
from toolkit.consistency.purges import purge
from toolkit.consistency.sites import SITE_NAMES
from toolkit.consistency.tally import HAZARD_EVENTS
from toolkit.consistency.testbed import Testbed
from toolkit.consistency.workload import Page

REQUESTS_APART = 30_000

# The first must overflow the last page of a log. The second is more, so that a node which numbered
# its purges from where its file ends would pass the place that the others have come to.
LOST_PURGES, LATER_PURGES = 100, 250
PURGES_AT_ONCE = 10

PAGES = [(site, url) for site in SITE_NAMES for url in URLS]


async def _purge_all(testbed: Testbed, node: Node, pages: list[Page]) -> None:
    for start in range(0, len(pages), PURGES_AT_ONCE):
        await asyncio.gather(*[purge(testbed, node, page)
                               for page in pages[start:start + PURGES_AT_ONCE]])


async def _have_read(testbed: Testbed, pages: list[Page]) -> None:
    """First waits until the nodes are up to date with purges: until then they revalidate all."""
    for node in testbed.nodes:
        while not (await node.call("GET", "/v1/status") or {}).get("sure"):
            await asyncio.sleep(0.05)
    testbed.workload.requested.extend(pages)
    while testbed.workload.requested:
        await asyncio.sleep(0.05)


async def _stop(testbed: Testbed, node: Node, killed: bool) -> None:
    testbed.log(f"{'killing' if killed else 'stopping'} {node.name}")
    with testbed.invariants.death_of(node.name):
        await (node.kill() if killed else node.stop())


async def _start(testbed: Testbed, node: Node) -> None:
    await node.start()
    testbed.log(f"{node.name} is back")


async def _back_up(testbed: Testbed, node: Node, backup: Path) -> None:
    """The node is frozen meanwhile, so that the copy is of one instant, as a snapshot is."""
    testbed.log(f"backing up {node.name}")
    with testbed.causes.outage():
        node.send(signal.SIGSTOP)
        try:
            if node.larderd:
                await asyncio.to_thread(os.waitid, os.P_PID, node.larderd.process.pid,
                                        os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            await asyncio.to_thread(shutil.copytree, node.folder, backup)
        finally:
            node.send(signal.SIGCONT)


def _restore(node: Node, backup: Path) -> None:
    for file in node.folder.iterdir():
        file.unlink()
    shutil.copytree(backup, node.folder, dirs_exist_ok=True)
    shutil.rmtree(backup)


@asynccontextmanager
async def _restored_afterwards(testbed: Testbed, node: Node) -> AsyncIterator[None]:
    backup = node.folder.with_suffix(".backup")
    await _back_up(testbed, node, backup)
    yield
    await asyncio.to_thread(_restore, node, backup)
    testbed.log(f"{node.name} is restored")


async def _keep_full(file_system: FileSystem) -> None:
    """Takes the room that a node makes by removing files."""
    while True:
        await asyncio.sleep(0.05)
        file_system.fill()


@asynccontextmanager
async def _full_meanwhile(testbed: Testbed, node: Node) -> AsyncIterator[None]:
    file_system = node.file_system
    assert file_system
    testbed.log(f"filling the file system of {node.name}")
    with node.unwritable():
        file_system.fill()
        filling = asyncio.create_task(_keep_full(file_system))
        try:
            yield
        finally:
            filling.cancel()
            file_system.free()
    testbed.log(f"the file system of {node.name} is freed")


def _limit_file_size(node: Node, size: int | None) -> None:
    """None puts the limit back as the node inherited it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    if node.larderd:
        with suppress(ProcessLookupError):
            resource.prlimit(node.larderd.process.pid, resource.RLIMIT_FSIZE,
                             (soft if size is None else size, hard))


@asynccontextmanager
async def _failing_meanwhile(testbed: Testbed, node: Node) -> AsyncIterator[None]:
    """Unlike a full file system, this leaves no room that the node could have kept for itself."""
    testbed.log(f"failing the writes of {node.name}")
    with node.unwritable():
        _limit_file_size(node, 0)
        try:
            yield
        finally:
            _limit_file_size(node, None)
    testbed.log(f"{node.name} can write again")


LOSSES = {Hazard.FULL_DISK: _full_meanwhile, Hazard.WRITE_ERRORS: _failing_meanwhile,
          Hazard.BACKUPS: _restored_afterwards}


async def _lose_purges(testbed: Testbed, rng: random.Random, hazard: Hazard, extent: str,
                       await_slow_turns: Callable[[], Awaitable[None]]) -> None:
    """Stops as many nodes as `extent` says, starts the one that has lost purges, purges through it
    what the others have stored, and starts the rest."""
    node = rng.choice([each for each in testbed.nodes
                       if each.file_system or hazard is not Hazard.FULL_DISK])
    others = [each for each in testbed.nodes if each is not node and extent == "all"]
    pages = rng.sample(PAGES, LOST_PURGES + LATER_PURGES)
    lost, later = pages[:LOST_PURGES], pages[LOST_PURGES:]
    await _have_read(testbed, pages)
    async with AsyncExitStack() as outage:
        async with LOSSES[hazard](testbed, node):
            await _purge_all(testbed, node, lost)
            if extent != "none":
                await await_slow_turns()
                outage.enter_context(testbed.causes.outage())
                # It goes first: what it acknowledged while it was alone would be in no other log.
                await _stop(testbed, node, killed=rng.random() < 0.3)
                await asyncio.gather(*[_stop(testbed, each, rng.random() < 0.3) for each in others])
        if extent != "none":
            await _start(testbed, node)
        await _purge_all(testbed, node, later)
        for each in rng.sample(others, len(others)):
            await _start(testbed, each)
    await _have_read(testbed, pages)
    testbed.tally.count(*HAZARD_EVENTS[hazard])


async def cause_losses(testbed: Testbed, hazard: Hazard,
                       await_slow_turns: Callable[[], Awaitable[None]]) -> None:
    rng = testbed.rng(hazard.value)
    extents = ["all", "all", "one"] + ["none"] * (hazard is not Hazard.BACKUPS)
    for turn in count():
        while testbed.tally.counts["requests"] < 1000 + turn * REQUESTS_APART:
            await asyncio.sleep(0.05)
        async with testbed.outage_lock:
            await _lose_purges(testbed, rng, hazard, rng.choice(extents) if turn else "all",
                               await_slow_turns)
