"""A larderd with two workers, in front of an nginx that has a file of any size."""

import os
import re
import socket
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.bench.servers import ORIGIN, started
from toolkit.larderd import serving
from toolkit.processes import ToolError

KB = 1024
MB = 1024 * KB
WORKERS = 2
PIPELINE = 32
TIMEOUT_SECONDS = 120

SETTINGS = """
[server]
listen = 127.0.0.1:0
workers = {workers}
idle_timeout = 1h

[cache]
ram = {ram}
ram_policy = {policy}

{sites}
"""

Item = tuple[int, int]  # an object's number and its size


class Connection:
    def __init__(self, address: str, files: Path, hosts: list[str]) -> None:
        host, _, port = address.rpartition(":")
        self._socket = socket.create_connection((host, int(port)), TIMEOUT_SECONDS)
        self._input = self._socket.makefile("rb")
        self._files = files
        self._hosts = hosts
        self._sizes: set[int] = set()

    def close(self) -> None:
        self._input.close()
        self._socket.close()

    def _request(self, item: Item, method: str, fields: str) -> str:
        number, size = item
        if size not in self._sizes:
            with open(self._files / str(size), "ab") as file:
                if file.tell() < size:
                    file.truncate(size)
            self._sizes.add(size)
        return (f"{method} /images/{number}.jpg?s={size} HTTP/1.1\r\n"
                f"Host: {self._hosts[number % len(self._hosts)]}\r\n{fields}\r\n")

    def _response(self, has_body: bool) -> str:
        head = ""
        while (line := self._input.readline()) not in (b"\r\n", b""):
            head += line.decode()
        length = re.search(r"Content-Length: (\d+)", head)
        status = re.search(r"Cache-Status: (.*)\r", head)
        if not length or not status or (has_body and not head.startswith("HTTP/1.1 200")):
            raise ToolError(f"unexpected response:\n{head}")
        left = int(length[1]) if has_body else 0
        while left > 0:
            if not (piece := self._input.read(min(left, MB))):
                raise ToolError("a body was cut short")
            left -= len(piece)
        return status[1]

    def ask(self, items: Iterable[Item], method: str = "GET", fields: str = "") -> list[str]:
        """Returns each response's Cache-Status."""
        statuses: list[str] = []
        rest = iter(items)
        while batch := [self._request(item, method, fields) for item in islice(rest, PIPELINE)]:
            self._socket.sendall("".join(batch).encode())
            statuses += [self._response(method == "GET") for _ in batch]
        return statuses

    def resident(self, items: list[Item]) -> list[Item]:
        statuses = self.ask(items, "HEAD", "Cache-Control: only-if-cached\r\n")
        return [item for item, status in zip(items, statuses) if "; hit" in status]


@dataclass
class Rig:
    pid: int
    connections: list[Connection]  # one to each worker
    probes: list[Connection]  # likewise
    memory_at_start: int
    heap_at_start: int

    def growth(self) -> int:
        """The most that the resident set has grown by."""
        return memory(self.pid, "VmHWM") - self.memory_at_start


def memory(pid: int, name: str) -> int:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{name}:")[2].split()[0]) * KB


def nanoseconds_run(pid: int) -> dict[Path, int]:
    return {thread: int((thread / "schedstat").read_text().split()[0])
            for thread in Path(f"/proc/{pid}/task").iterdir()}


def worker_of(connection: Connection, pid: int) -> Path:
    """The kernel picks a connection's worker. It is the thread that its requests keep busy."""
    before = nanoseconds_run(pid)
    connection.resident([(0, 0)] * 10 * PIPELINE)
    after = nanoseconds_run(pid)
    return max(after, key=lambda thread: after[thread] - before.get(thread, 0))


def connect_twice_to_each_worker(connect: Callable[[], Connection],
                                 pid: int) -> list[list[Connection]]:
    by_worker: dict[Path, list[Connection]] = {}
    for _ in range(64):
        connection = connect()
        by_worker.setdefault(worker_of(connection, pid), []).append(connection)
        if sum(len(each) >= 2 for each in by_worker.values()) == WORKERS:
            return [each for each in by_worker.values() if len(each) >= 2]
    raise ToolError("cannot reach every worker")


@contextmanager
def rig(programs: Path, ram: int, policy: str = "lfu", sites: int = 1,
        origins: int = 1) -> Iterator[Rig]:
    """Objects go to the sites in turn by their numbers, and sites to the origins."""
    hosts = [f"s{number:03}.example" for number in range(sites)]
    with ExitStack() as stack:
        files = Path(stack.enter_context(TemporaryDirectory(prefix="larder-capacity-")))
        variables = {"body": f"{files}/$arg_s", "cache_control": "max-age=86400"}
        ports = [stack.enter_context(started(ORIGIN, core, variables)).port
                 for core in islice(cycle(os.sched_getaffinity(0)), origins)]
        larderd = stack.enter_context(serving(programs, SETTINGS.format(
            workers=WORKERS, ram=ram, policy=policy,
            sites="".join(f"[site {host}]\norigin = http://127.0.0.1:{port}\n"
                          for host, port in zip(hosts, cycle(ports))))))
        pid = larderd.process.pid
        at_start = memory(pid, "VmRSS"), memory(pid, "RssAnon")
        pairs = connect_twice_to_each_worker(
            lambda: stack.enter_context(closing(Connection(larderd.address, files, hosts))), pid)
        yield Rig(pid, [pair[0] for pair in pairs], [pair[1] for pair in pairs], *at_start)
