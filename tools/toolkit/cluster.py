"""Starts several larderd processes on loopback as one cluster."""

import json
import secrets
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from toolkit.larderd import Larderd, serving
from toolkit.processes import ToolError
from toolkit.server import reserve

NAMES = "abc"
READY_SECONDS = 60


@dataclass(frozen=True)
class Cluster:
    nodes: dict[str, Larderd]
    token: str

    def call(self, method: str, target: str, node: str = "a", /, **body: object) -> Any:
        """Calls a node's admin API."""
        with closing(HTTPConnection(self.nodes[node].admin, timeout=60)) as connection:
            connection.request(method, target, json.dumps(body) if body else None,
                               {"Authorization": f"Bearer {self.token}"})
            response = connection.getresponse()
            answer = json.load(response)
        if response.status >= 300:
            raise ToolError(f"{method} {target}: {answer['detail']}")
        return answer

    def _is_ready(self, node: str) -> bool:
        return (all(each["state"] == "up" for each in self.call("GET", "/v1/nodes", node)["nodes"])
                and self.call("GET", "/v1/status", node)["sure"])

    def await_ready(self) -> None:
        """Waits until every node sees the others and is up to date with purges. Before that, one
        may serve another's site itself, or revalidate what it has just stored."""
        deadline = time.monotonic() + READY_SECONDS
        while not all(map(self._is_ready, self.nodes)):
            if time.monotonic() > deadline:
                raise ToolError("the nodes did not find each other")
            time.sleep(0.05)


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
def running(programs: Path, folder: Path, sites: str, names: Sequence[str] = NAMES,
            first_port: int = 0, **lines: str) -> Iterator[Cluster]:
    """`lines` are further lines for every node's file, as Layout.settings takes them."""
    with ExitStack() as stack:
        found = [reserve(stack, first_port + offset if first_port else 0)
                 for offset in range(2 * len(names))]
        layout = Layout(folder, dict(zip(names, found[::2])), dict(zip(names, found[1::2])))
        cluster = Cluster({name: stack.enter_context(
            serving(programs, layout.settings(name, sites, **lines))) for name in names},
            layout.token)
        cluster.await_ready()
        yield cluster
