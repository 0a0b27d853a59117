"""Three larderd processes on loopback that form a cluster."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from toolkit.larderd import Larderd, serving

NAMES = "abc"


@dataclass(frozen=True)
class Cluster:
    nodes: dict[str, Larderd]
    token: str


def addresses(first_port: int) -> list[str]:
    """Two for each node: from `first_port` on, but with a free port for 0 or a busy one."""
    with ExitStack() as probes:
        def take(port: int) -> str:
            try:
                probe = probes.enter_context(socket.create_server(("127.0.0.1", port)))
            except OSError:
                probe = probes.enter_context(socket.create_server(("127.0.0.1", 0)))
            return f"127.0.0.1:{probe.getsockname()[1]}"

        found = [take(first_port + offset if first_port else 0) for offset in range(2 * len(NAMES))]
    return found


@contextmanager
def running(programs: Path, folder: Path, sites: str, server: str = "", cache: str = "",
            first_port: int = 0) -> Iterator[Cluster]:
    """`server` and `cache` are further lines for those sections of every node."""
    found = addresses(first_port)
    places = list(zip(NAMES, found[::2], found[1::2]))
    token = secrets.token_hex(12)
    shared = f"[cluster]\nsecret = {secrets.token_hex(24)}\n\n" + "".join(
        f"[node {name}]\naddress = {address}\nadmin = {admin}\n\n"
        for name, address, admin in places)
    with ExitStack() as stack:
        yield Cluster({
            name: stack.enter_context(serving(
                programs,
                f"[server]\nnode = {name}\nlisten = {address}\ndrain_timeout = 2s\n{server}\n\n"
                f"[admin]\nlisten = {admin}\ntoken = {token}\n\n"
                f'[cache]\ndir = "{folder / name}"\n{cache}\n\n{shared}{sites}'))
            for name, address, admin in places}, token)
