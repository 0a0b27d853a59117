"""One run: the actors at work on a rig, until the caller has seen enough."""

import argparse
import asyncio
import shutil
import time
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import mkdtemp

from toolkit.consistency import upheaval
from toolkit.consistency.clients import Client, make_clients
from toolkit.consistency.rig import Rig
from toolkit.consistency.tally import Tally, Wrong
from toolkit.processes import ToolError

# Far beyond every timeout that a request can meet.
PATIENCE = 60
LEAST_SUCCESS = 0.75


class Trial:
    def __init__(self, rig: Rig, rate: float | None) -> None:
        self._rig = rig
        self.clients = make_clients(rig)
        pause = len(self.clients) / rate if rate else 0
        self.tasks: list[asyncio.Task[None]] = []
        for client in self.clients:
            self.add(self._drive(client, pause))
        for operator in (upheaval.resize, upheaval.experiment, upheaval.reload, upheaval.place):
            self.add(operator(rig))

    def add(self, actor: Coroutine[None, None, None]) -> None:
        self.tasks.append(asyncio.create_task(actor))

    async def _drive(self, client: Client, pause: float) -> None:
        dice = self._rig.dice(f"pace of {client.name}")
        while True:
            await client.take_turn()
            if pause:
                await asyncio.sleep(dice.expovariate(1 / pause))

    async def watch(self, seconds: float) -> None:
        """Lets the actors work for a while, and then sees that nothing has died or hung."""
        await asyncio.sleep(seconds)
        for task in self.tasks:
            if task.done():
                task.result()
        for node in self._rig.nodes:
            node.check_alive()
        for client in self.clients:
            if client.busy_since and client.busy_since < time.monotonic() - PATIENCE:
                self._rig.tally.blame(Wrong.HUNG, f"{client.name} has waited since "
                                      f"{client.busy_since:.3f}: {str(client.doing)[:300]}")
                client.busy_since = None


@asynccontextmanager
async def trial(rig: Rig, rate: float | None = None) -> AsyncIterator[Trial]:
    """`rate` bounds the requests a second."""
    running = Trial(rig, rate)
    try:
        yield running
    finally:
        for task in running.tasks:
            task.cancel()
        await asyncio.wait(running.tasks)
        for client in running.clients:
            client.door.close()


def shortcomings(tally: Tally, outages: bool) -> list[str]:
    found = [f"{count:,} {wrong.value}" for wrong, count in tally.wrongs.items()]
    if missing := tally.missing(outages):
        found.append("there were no " + ", no ".join(missing))
    if tally.counts["succeeded"] < LEAST_SUCCESS * tally.counts["requests"]:
        found.append(f"less than {LEAST_SUCCESS:.0%} of requests succeeded")
    return found


@contextmanager
def evidence() -> Iterator[Path]:
    """A folder for the nodes and the logs, which is kept if the run fails."""
    folder = Path(mkdtemp(prefix="larder-consistency-"))
    kept = False
    try:
        yield folder
    except ToolError as error:
        kept = True
        raise ToolError(f"{error}\nThe nodes' folders and logs, and events.log, are in {folder}")
    finally:
        if not kept:
            shutil.rmtree(folder)


def make_parser(program: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=program, description=description,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=1,
                        help="decides every actor's choices, but not their timing (default 1)")
    return parser
