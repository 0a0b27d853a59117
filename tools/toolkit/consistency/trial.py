"""One run: the actors at work on a rig, until the caller has seen enough."""

import argparse
import asyncio
import shutil
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import mkdtemp

from toolkit.consistency import chaos
from toolkit.consistency.clients import SUSPECT, Client, make_clients
from toolkit.consistency.hazards import Hazard
from toolkit.consistency.testbed import Rig
from toolkit.consistency.tally import Tally, Wrong
from toolkit.processes import ToolError

# Far beyond every timeout that a request can meet.
PATIENCE = 60
LEAST_SUCCESS = 0.75


class Trial:
    def __init__(self, rig: Rig, rate: float | None, patience: float) -> None:
        self._rig, self._patience = rig, patience
        self._finishing = False
        self.clients = make_clients(rig)
        pause = len(self.clients) / rate if rate else 0
        self._drivers = [asyncio.create_task(self._drive(each, pause)) for each in self.clients]
        self._operators: list[asyncio.Task[None]] = []
        for operator in (chaos.resize, chaos.experiment, chaos.reload, chaos.place):
            self.add(operator(rig))
        if Hazard.STRAY_BYTES in rig.hazards:
            self.add(chaos.change_origins(rig))

    def add(self, actor: Coroutine[None, None, None]) -> None:
        self._operators.append(asyncio.create_task(actor))

    async def _drive(self, client: Client, pause: float) -> None:
        dice = self._rig.dice(f"pace of {client.name}")
        while not self._finishing:
            await client.take_turn()
            if pause:
                await asyncio.sleep(dice.expovariate(1 / pause))

    async def watch(self, seconds: float) -> None:
        """Lets the actors work for a while, and then sees that nothing has died or hung."""
        await asyncio.sleep(seconds)
        for task in self._drivers + self._operators:
            if task.done() and not task.cancelled():
                task.result()
        for node in self._rig.nodes:
            node.check_alive()
        for client in self.clients:
            if client.has_waited(self._patience):
                self._rig.tally.blame(Wrong.HUNG, f"{client.name} has waited since "
                                      f"{client.busy_since:.3f}: {str(client.doing)[:300]}")
                client.busy_since = None

    async def await_suspects(self) -> None:
        """Waits until the turns that may have hung have ended, or have been blamed."""
        turns = {each: each.busy_since for each in self.clients if each.has_waited(SUSPECT)}
        while any(client.busy_since == since for client, since in turns.items()):
            await asyncio.sleep(0.05)

    async def finish(self) -> None:
        """Starts nothing new, and waits until every turn has ended or has been blamed."""
        self._finishing = True
        await _cancel(self._operators)
        while any(client.busy_since for client in self.clients):
            await self.watch(0.1)

    async def abandon(self) -> None:
        await _cancel(self._drivers + self._operators)
        for client in self.clients:
            client.door.close()


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


@asynccontextmanager
async def trial(rig: Rig, rate: float | None = None,
                patience: float = PATIENCE) -> AsyncIterator[Trial]:
    """`rate` bounds the requests a second."""
    running = Trial(rig, rate, patience)
    try:
        yield running
    finally:
        await running.abandon()


def shortcomings(tally: Tally, outages: bool) -> list[str]:
    if tally.wrongs:  # which ended the run before all could happen
        return [f"{count:,} {wrong.value}" for wrong, count in tally.wrongs.items()]
    found = []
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
