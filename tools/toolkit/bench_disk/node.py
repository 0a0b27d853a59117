"""A larderd with a disk tier, in front of an origin that has a body of every size."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from random import Random

from toolkit.http1 import Client, connect
from toolkit.larderd import Larderd, serving
from toolkit.origin import nginx
from toolkit.units import MB

HOST = "bench.example"

# From 256 bytes to 8 MB, four to each doubling.
SIZES = [round(256 * 2 ** (step / 4)) for step in range(61)]

SETTINGS = """
[server]
listen = 127.0.0.1:0
workers = 1
[cache]
ram = {ram}
disk = {disk}
dir = {folder}
[site {host}]
origin = http://{origin}
purge_from = 127.0.0.1
ram_max = {ram_max}
"""


@contextmanager
def origin(folder: Path) -> Iterator[str]:
    """Gives the address. /SIZE/ANYTHING has that many bytes, and its last digit for a tag."""
    for size in SIZES:
        (folder / str(size)).write_bytes(Random(size).randbytes(size))
    with nginx(f"{folder}/$1", paths=r"^/(\d+)/.*(\d)$", tag="tag$2") as instance:
        yield instance.address


@dataclass(frozen=True)
class Node:
    larderd: Larderd
    held: ExitStack

    @cached_property
    def client(self) -> Client:
        """Connects at first use, since larderd closes a connection that is slow to ask."""
        return self.held.enter_context(closing(Client(connect(self.larderd.address))))

    def get(self, path: str) -> str:
        """Returns the response's Cache-Status."""
        return self.client.ask(HOST, path).cache_status

    def has(self, path: str) -> bool:
        return self.client.ask(HOST, path, "Cache-Control: only-if-cached\r\n",
                               "HEAD").status == 200


@dataclass(frozen=True)
class Cache:
    """A cache folder, on which one node after another can be started."""

    programs: Path
    folder: Path
    origin: str

    @contextmanager
    def node(self, disk: int, ram: int, killed: bool = False) -> Iterator[Node]:
        """With no `ram`, every object that is stored is stored on disk."""
        settings = SETTINGS.format(ram=ram or MB, ram_max=ram or 1, disk=disk, folder=self.folder,
                                   host=HOST, origin=self.origin)
        with serving(self.programs, settings, killed) as larderd, ExitStack() as held:
            yield Node(larderd, held)
