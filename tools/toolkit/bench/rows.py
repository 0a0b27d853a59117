"""The workloads. A field of a row is also a $variable in the servers' templates."""

from dataclasses import dataclass

KB = 1024
MB = 1024 * KB


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    size: int
    objects: int = 10_000
    connections: int = 64
    ram_megabytes: int = 1024
    cacheable: bool = True
    connection: str = "keep-alive"  # or "close"
    nopush: str = "on"  # nginx's tcp_nopush, which stalls each 100 KB response for 40 ms


ROWS = [
    Row("hit-1k", "RAM hit, 1 KB", KB),
    Row("hit-8k", "RAM hit, 8 KB", 8 * KB),
    Row("hit-100k", "RAM hit, 100 KB", 100 * KB, objects=2000, nopush="off"),
    Row("hit-1m", "RAM hit, 1 MB", MB, objects=200),
    Row("uncacheable", "Uncacheable, 1 KB", KB, cacheable=False),
    Row("connect", "RAM hit, 1 KB, a new connection each time", KB, connection="close"),
]
