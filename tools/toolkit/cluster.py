"""Three larderd processes on loopback that form a cluster."""

import json
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from toolkit.larderd import Larderd, serving
from toolkit.processes import ToolError

NAMES = "abc"
MEETING_SECONDS = 60


@dataclass(frozen=True)
class Cluster:
    nodes: dict[str, Larderd]
    token: str

    def call(self, method: str, target: str, node: str = "a", /, **body: object) -> Any:
        """To a node's admin API."""
        with closing(HTTPConnection(str(self.nodes[node].admin), timeout=60)) as connection:
            connection.request(method, target, json.dumps(body) if body else None,
                               {"Authorization": f"Bearer {self.token}"})
            response = connection.getresponse()
            answer = json.load(response)
        if response.status >= 300:
            raise ToolError(f"{method} {target}: {answer['detail']}")
        return answer

    def await_meeting(self) -> None:
        """Until then a node may serve another's site itself, or doubt what it has just stored."""
        deadline = time.monotonic() + MEETING_SECONDS
        while any(other["state"] != "up" for name in self.nodes
                  for other in self.call("GET", "/v1/nodes", name)["nodes"]):
            if time.monotonic() > deadline:
                raise ToolError("the nodes did not find each other")
            time.sleep(0.05)


def reserve(port: int, held: ExitStack) -> str:
    """An address with this port, or a free one for 0 or a busy one. While it is held a node can
    listen there, and the kernel gives it to nobody else."""
    keeper = held.enter_context(socket.socket())
    keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, port != 0)
    try:
        keeper.bind(("127.0.0.1", port))
    except OSError:
        if port == 0:
            raise
        return reserve(0, held)
    keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
    return f"127.0.0.1:{keeper.getsockname()[1]}"


@dataclass(frozen=True)
class Layout:
    """What the nodes' files have in common. `public` and `admin` are their addresses, by name."""

    folder: Path
    public: dict[str, str]
    admin: dict[str, str]
    token: str = field(default_factory=lambda: secrets.token_hex(12))
    secret: str = field(default_factory=lambda: secrets.token_hex(24))

    def settings(self, name: str, sites: str, server: str = "", cache: str = "",
                 cluster: str = "") -> str:
        """One node's file. The last three are further lines for those sections."""
        nodes = "".join(f"[node {each}]\naddress = {address}\nadmin = {self.admin[each]}\n\n"
                        for each, address in self.public.items())
        return (f"[server]\nnode = {name}\nlisten = {self.public[name]}\ndrain_timeout = 2s\n"
                f"{server}\n\n[admin]\nlisten = {self.admin[name]}\ntoken = {self.token}\n\n"
                f'[cache]\ndir = "{self.folder / name}"\n{cache}\n\n'
                f"[cluster]\nsecret = {self.secret}\n{cluster}\n\n{nodes}{sites}")


@contextmanager
def running(programs: Path, folder: Path, sites: str, server: str = "", cache: str = "",
            first_port: int = 0) -> Iterator[Cluster]:
    """`server` and `cache` are further lines for those sections of every node."""
    with ExitStack() as stack:
        found = [reserve(first_port + offset if first_port else 0, stack)
                 for offset in range(2 * len(NAMES))]
        layout = Layout(folder, dict(zip(NAMES, found[::2])), dict(zip(NAMES, found[1::2])))
        cluster = Cluster({name: stack.enter_context(
            serving(programs, layout.settings(name, sites, server, cache))) for name in NAMES},
            layout.token)
        cluster.await_meeting()
        yield cluster
