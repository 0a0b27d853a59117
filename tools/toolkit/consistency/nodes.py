"""The cluster's nodes, which can be killed, stopped, started again and reloaded."""

import asyncio
import json
import math
import re
import signal
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from toolkit.cluster import NAMES, Layout
from toolkit.consistency.file_system import FileSystem, mounted
from toolkit.consistency.hazards import Hazard, Hazards
from toolkit.consistency.http1 import Http1
from toolkit.consistency.http2 import Http2
from toolkit.consistency.messages import ClientConnection, Request
from toolkit.consistency.tally import Tally, Wrong
from toolkit.larderd import Larderd, serving
from toolkit.processes import ToolError
from toolkit.server import reserve, split_address

NODE_TIMEOUT = 1
RAM = "6M"
POLICIES = dict(zip(NAMES, ["lfu", "lru", "lfu-bytes"]))
TROUBLE = re.compile(r".*(Sanitizer|runtime error:|larderd: disk: ).*")
NO_ROOM = re.compile(r"disk: cannot .*(file system full|No space left|File too large)")


async def connect(address: str, http2: bool = False,
                  tls: ssl.SSLContext | None = None) -> ClientConnection | None:
    connection = Http2("https" if tls else "http") if http2 else Http1()
    with suppress(OSError):
        await asyncio.get_running_loop().create_connection(lambda: connection,
                                                           *split_address(address), ssl=tls)
        return connection if connection.is_open else None
    return None


async def _uninterrupted(work: Callable[[], None]) -> None:
    """Runs `work` in a thread, to its end: cancelling would leave a process that nobody stops."""
    working = asyncio.ensure_future(asyncio.to_thread(work))
    try:
        await asyncio.shield(working)
    finally:
        await working


class Node:
    def __init__(self, name: str, programs: Path, layout: Layout, tls_address: str, sites: str,
                 tally: Tally) -> None:
        self.name = name
        self.address = layout.public[name]
        self.tls_address = tls_address
        self.larderd: Larderd | None = None  # while it ought to be running
        self.folder = layout.folder / name
        self.file_system: FileSystem | None = None  # if it has one of its own
        self.keeper = self  # the node that holds the cluster's state
        self._programs, self._layout, self._sites, self._tally = programs, layout, sites, tally
        self._log = layout.folder / f"{name}.log"
        self._stack = ExitStack()
        self._unwritable_until = -math.inf

    def _settings(self, ram: str) -> str:
        """The log of purges is small enough to turn over, and no timeout ends a hang unseen."""
        policy = POLICIES[self.name]
        return self._layout.settings(
            self.name, self._sites,
            f"workers = 2\nclient_timeout = 1h\nlisten_tls = {self.tls_address}",
            f"ram = {ram}\nram_policy = {policy}\ndisk = 24M\ndisk_policy = {policy}",
            f"node_timeout = {NODE_TIMEOUT}s\npurge_log_size = 64K")

    async def start(self) -> None:
        await _uninterrupted(self._start)

    def _start(self) -> None:
        messages = self._stack.enter_context(self._log.open("a", buffering=1))
        messages.write(f"Started at {time.monotonic():.3f}\n")
        try:
            self.larderd = self._stack.enter_context(
                serving(self._programs, self._settings(RAM), messages=messages))
        except ToolError as error:
            raise ToolError(f"node {self.name}: {error}:\n{self._log_tail()}") from None

    def _log_tail(self) -> str:
        return "\n".join(self._log.read_text().splitlines()[-40:])

    def send(self, signal_number: int) -> None:
        if self.larderd:
            self.larderd.process.send_signal(signal_number)

    def rewrite(self, ram: str) -> None:
        """Changes the file, which the caller then has the node read."""
        if self.larderd:
            self.larderd.settings_file.write_text(self._settings(ram))

    def check_alive(self) -> None:
        if self.larderd and (status := self.larderd.process.poll()) is not None:
            self.larderd = None
            with suppress(ToolError):
                self._stack.close()
            self._tally.add_violation(Wrong.NODE, f"{self.name} died by itself, with status "
                                      f"{status}:\n{self._log_tail()}")

    async def kill(self) -> None:
        self.check_alive()
        self.send(signal.SIGKILL)
        self.larderd = None
        with suppress(ToolError):  # for its status
            await _uninterrupted(self._stack.pop_all().close)

    async def stop(self) -> None:
        """The node must end well, and have said nothing of damage or undefined behaviour."""
        self.check_alive()
        self.send(signal.SIGCONT)
        self.larderd = None
        try:
            await _uninterrupted(self._stack.pop_all().close)
        except ToolError as error:
            self._tally.add_violation(Wrong.NODE, f"{self.name}: {error}:\n{self._log_tail()}")
        for trouble in TROUBLE.finditer(self._log.read_text() if self._log.exists() else ""):
            if not (self._was_unwritable() and NO_ROOM.search(trouble[0])):
                self._tally.add_violation(Wrong.NODE, f"{self.name} said: {trouble[0]}")
                break

    @contextmanager
    def unwritable(self) -> Iterator[None]:
        """For as long as it may fail to write to its `dir`."""
        self._unwritable_until = math.inf
        try:
            yield
        finally:
            self._unwritable_until = time.monotonic()

    def _was_unwritable(self, since: float = 0) -> bool:
        return self._unwritable_until > since

    def _may_refuse(self, method: str, target: str, status: int, began: float) -> bool:
        if status == 500 and method != "GET":
            return self._was_unwritable(began) or (self.keeper._was_unwritable(began)
                                                   and not target.endswith("/purge"))
        # A job can be lost with its node.
        return status in (409, 503) or (status == 404 and "/jobs/" in target)

    async def call(self, method: str, target: str, **body: object) -> Any:
        """Returns None if the node is down, or refuses as the state of the cluster may make it."""
        began = time.monotonic()
        if not (connection := await connect(self._layout.admin[self.name])):
            return None
        try:
            reply = await connection.ask(Request(method, "admin", target,
                                                 {"authorization": f"Bearer {self._layout.token}"},
                                                 json.dumps(body).encode() if body else b""))
        finally:
            connection.close()
        if not reply.whole:
            return None
        if reply.status < 300:
            return json.loads(reply.body)
        if not self._may_refuse(method, target, reply.status, began):
            self._tally.add_violation(Wrong.UNEXPECTED, f"{method} {target} {body} to {self.name}: "
                                      f"{reply.status} {reply.body.decode()}")
        return None


def make_nodes(stack: ExitStack, programs: Path, folder: Path, sites: str, hazards: Hazards,
               tally: Tally) -> list[Node]:
    public, admin, tls = ({name: reserve(stack) for name in NAMES} for _ in range(3))
    layout = Layout(folder, public, admin)
    nodes = [Node(name, programs, layout, tls[name], sites, tally) for name in NAMES]
    for node in nodes:
        node.keeper = nodes[0]
        # The last stays on a real disk, where a sync takes time.
        if Hazard.FULL_DISK in hazards and node is not nodes[-1]:
            node.file_system = stack.enter_context(mounted(node.folder))
    return nodes
