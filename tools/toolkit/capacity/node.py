"""A larderd with two workers, in front of an nginx that has a file of any size."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.http1 import Client, connect, request
from toolkit.larderd import Larderd, serving
from toolkit.origin import nginx
from toolkit.processes import ToolError
from toolkit.server import thread_seconds

WORKERS = 2
PIPELINE = 32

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


class Connection(Client):
    def __init__(self, address: str, files: Path, hosts: list[str]) -> None:
        super().__init__(connect(address))
        self._files = files
        self._hosts = hosts
        self._sizes: set[int] = set()

    def _request(self, item: Item, method: str, fields: str) -> bytes:
        number, size = item
        if size not in self._sizes:
            with open(self._files / str(size), "ab") as file:
                if file.tell() < size:
                    file.truncate(size)
            self._sizes.add(size)
        return request(self._hosts[number % len(self._hosts)], f"/images/{number}.jpg?s={size}",
                       fields, method)

    def fetch(self, items: Iterable[Item], method: str = "GET", fields: str = "") -> list[str]:
        """Returns each response's Cache-Status."""
        statuses: list[str] = []
        rest = iter(items)
        while batch := [self._request(item, method, fields) for item in islice(rest, PIPELINE)]:
            self.send(b"".join(batch))
            statuses += [self.receive(method).cache_status for _ in batch]
        return statuses

    def resident(self, items: list[Item]) -> list[Item]:
        statuses = self.fetch(items, "HEAD", "Cache-Control: only-if-cached\r\n")
        return [item for item, status in zip(items, statuses) if "; hit" in status]


@dataclass
class Node:
    larderd: Larderd
    connections: list[Connection]  # one to each worker
    probes: list[Connection]  # likewise
    memory_at_start: int
    heap_at_start: int


def worker_of(connection: Connection, larderd: Larderd) -> int:
    """The kernel picks a connection's worker. It is the thread that its requests keep busy."""
    before = {thread: thread_seconds(thread) for thread in larderd.threads("worker")}
    connection.resident([(0, 0)] * 10 * PIPELINE)
    return max(before, key=lambda thread: thread_seconds(thread) - before[thread])


def connect_twice_to_each_worker(connect: Callable[[], Connection],
                                 larderd: Larderd) -> list[list[Connection]]:
    by_worker: dict[int, list[Connection]] = {}
    for _ in range(64):
        connection = connect()
        by_worker.setdefault(worker_of(connection, larderd), []).append(connection)
        if sum(len(each) >= 2 for each in by_worker.values()) == WORKERS:
            return list(by_worker.values())
    raise ToolError("cannot reach every worker")


@contextmanager
def running_node(programs: Path, ram: int, policy: str = "lfu", sites: int = 1,
                 origins: int = 1) -> Iterator[Node]:
    """Objects go to the sites in turn by their numbers, and sites to the origins."""
    hosts = [f"s{number:03}.example" for number in range(sites)]
    with ExitStack() as stack:
        files = Path(stack.enter_context(TemporaryDirectory(prefix="larder-capacity-")))
        addresses = [stack.enter_context(nginx(f"{files}/$arg_s", core)).address
                     for core in islice(cycle(os.sched_getaffinity(0)), origins)]
        larderd = stack.enter_context(serving(programs, SETTINGS.format(
            workers=WORKERS, ram=ram, policy=policy,
            sites="".join(f"[site {host}]\norigin = http://{address}\n"
                          for host, address in zip(hosts, cycle(addresses))))))
        at_start = larderd.memory("VmRSS"), larderd.memory("RssAnon")
        pairs = connect_twice_to_each_worker(
            lambda: stack.enter_context(closing(Connection(larderd.address, files, hosts))),
            larderd)
        yield Node(larderd, [pair[0] for pair in pairs], [pair[1] for pair in pairs], *at_start)
