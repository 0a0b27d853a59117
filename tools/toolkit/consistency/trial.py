"""One run: the actors at work on a testbed, until the caller has seen enough."""

import argparse
import asyncio
import shutil
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from tempfile import mkdtemp

from toolkit.consistency import chaos
from toolkit.consistency.clients import SLOW_TURN, Client, make_clients
from toolkit.consistency.hazards import Hazard
from toolkit.consistency.tally import Tally, Wrong
from toolkit.consistency.testbed import Testbed
from toolkit.processes import ToolError

# Far beyond every timeout that a request can meet.
PATIENCE = 60
LEAST_SUCCESS = 0.75


class Trial:
    def __init__(self, testbed: Testbed, rate: float | None, patience: float) -> None:
        self._testbed, self._patience = testbed, patience
        self._finishing = False
        self.clients = make_clients(testbed)
        pause = len(self.clients) / rate if rate else 0
        self._drivers = [asyncio.create_task(self._drive(each, pause)) for each in self.clients]
        self._operators: list[asyncio.Task[None]] = []
        for operator in (chaos.resize, chaos.try_settings, chaos.reload, chaos.place):
            self.add(operator(testbed))
        if Hazard.STRAY_BYTES in testbed.hazards:
            self.add(chaos.change_origins(testbed))

    def add(self, actor: Coroutine[None, None, None]) -> None:
        self._operators.append(asyncio.create_task(actor))

    async def _drive(self, client: Client, pause: float) -> None:
        rng = self._testbed.rng(f"pace of {client.name}")
        while not self._finishing:
            await client.take_turn()
            if pause:
                await asyncio.sleep(rng.expovariate(1 / pause))

    async def watch(self, seconds: float) -> None:
        """Lets the actors work for a while, and then sees that nothing has died or hung."""
        await asyncio.sleep(seconds)
        for task in self._drivers + self._operators:
            if task.done() and not task.cancelled():
                task.result()
        for node in self._testbed.nodes:
            node.check_alive()
        for client in self.clients:
            if client.has_waited(self._patience):
                self._testbed.tally.add_violation(
                    Wrong.HUNG, f"{client.name} has waited since {client.busy_since:.3f}: "
                    f"{str(client.doing)[:300]}")
                client.busy_since = None

    async def await_slow_turns(self) -> None:
        """Waits until the turns that may have hung have ended, or have been reported."""
        turns = {each: each.busy_since for each in self.clients if each.has_waited(SLOW_TURN)}
        while any(client.busy_since == since for client, since in turns.items()):
            await asyncio.sleep(0.05)

    async def finish(self) -> None:
        """Starts nothing new, and waits until every turn has ended or has been reported."""
        self._finishing = True
        await _cancel(self._operators)
        while any(client.busy_since for client in self.clients):
            await self.watch(0.1)

    async def abandon(self) -> None:
        await _cancel(self._drivers + self._operators)
        for client in self.clients:
            client.connector.close()


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


@asynccontextmanager
async def trial(testbed: Testbed, rate: float | None = None,
                patience: float = PATIENCE) -> AsyncIterator[Trial]:
    """`rate` bounds the requests a second."""
    running = Trial(testbed, rate, patience)
    try:
        yield running
    finally:
        await running.abandon()


def problems(tally: Tally, outages: bool) -> list[str]:
    if tally.wrongs:  # which ended the run before all could happen
        return [f"{count:,} {wrong.value}" for wrong, count in tally.wrongs.items()]
    found = []
    if missing := tally.missing(outages):
        found.append("there were no " + ", no ".join(missing))
    if tally.counts["succeeded"] < LEAST_SUCCESS * tally.counts["requests"]:
        found.append(f"less than {LEAST_SUCCESS:.0%} of requests succeeded")
    return found


@contextmanager
def run_folder() -> Iterator[Path]:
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
