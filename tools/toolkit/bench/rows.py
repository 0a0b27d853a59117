"""The workloads. A field of a row is also a $variable in the servers' templates."""

from dataclasses import dataclass

from toolkit.units import KB, MB


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    size: int
    objects: int = 10_000  # with 0, every request is for a new one
    connections: int = 64
    streams: int = 1  # requests under way on each connection
    connection: str = "keep-alive"  # or "close"
    tls: str = ""  # the protocol within it: "http/1.1" or "h2"
    cacheable: bool = True
    ram_megabytes: int = 1024
    disk_megabytes: int = 0
    purged: bool = False
    host: str = "bench.example"
    workers: int = 1  # this and the next two are for Larder alone
    access_log: str = "off"
    log_format: str = "combined"
    nopush: str = "on"  # nginx's tcp_nopush, which stalls each 100 KB response for 40 ms

    @property
    def is_hit(self) -> bool:
        return self.cacheable and self.objects > 0


ROWS = [
    Row("hit-1k", "RAM hit, 1 KB", KB),
    Row("hit-8k", "RAM hit, 8 KB", 8 * KB),
    Row("hit-100k", "RAM hit, 100 KB", 100 * KB, objects=2000, nopush="off"),
    Row("hit-1m", "RAM hit, 1 MB", MB, objects=200),
    Row("disk-hit", "Disk hit, 8 KB", 8 * KB, ram_megabytes=8, disk_megabytes=1024),
    Row("miss", "Miss, 8 KB, stored on disk", 8 * KB, objects=0, ram_megabytes=8,
        disk_megabytes=8192),
    Row("uncacheable", "Uncacheable, 1 KB", KB, cacheable=False),
    Row("tls-h1", "RAM hit, 1 KB, TLS, HTTP/1.1", KB, tls="http/1.1"),
    Row("tls-h2", "RAM hit, 1 KB, TLS, HTTP/2", KB, tls="h2", streams=8),
    Row("connect", "RAM hit, 1 KB, a new connection each time", KB, connection="close"),
]
