"""The kinds of overload. Each leaves its clients connected."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from toolkit.capacity.overload.clients import STREAMS, Clients, http2_requests, request
from toolkit.units import KB, MB

CLIENTS = 10_000
HTTP2_CLIENTS = 2_000
FLOOD = 100_000
SMALL_RAM = "ram = 32M"  # which a flood fills several times over


@dataclass(frozen=True)
class Case:
    title: str
    load: Callable[[Clients], None]
    cache: str = ""  # settings of that section, and of the next
    site: str = ""
    descriptors: int = 20_000
    deaf: bool = False  # the origin accepts no connection until the load has ended


def trickling(opening: Callable[[int], bytes]) -> Callable[[Clients], None]:
    def load(clients: Clients) -> None:
        clients.open(map(opening, range(CLIENTS)))
        for _ in range(3):
            time.sleep(1)
            clients.trickle()
    return load


def half_sending(size: int, count: int) -> Callable[[Clients], None]:
    """Uploads that lack their last byte."""
    opening = request("/silent/", f"Content-Length: {size}\r\n", "POST") + bytes(size - 1)
    return lambda clients: clients.open([opening] * count)


def not_reading(target: str, http2: bool = False,
                count: int = CLIENTS) -> Callable[[Clients], None]:
    """A {} in the target stands for the request's number. Without one, it is fetched first."""
    def load(clients: Clients) -> None:
        if "{}" not in target:
            clients.flood([request(target)] * 2, connections=1)
        if http2:
            clients.open(http2_requests(map(target.format, range(start, start + STREAMS)))
                         for start in range(0, HTTP2_CLIENTS * STREAMS, STREAMS))
        else:
            clients.open(request(target.format(number)) for number in range(count))
    return load


def flooding(make: Callable[[int], bytes], count: int = FLOOD) -> Callable[[Clients], None]:
    return lambda clients: clients.flood(map(make, range(count)))


def purges(clients: Clients) -> None:
    clients.flood(request(f"/small/{number}") for number in range(10_000))
    clients.flood(request(f"/{number}/{'x' * 4 * KB}", method="PURGE") for number in range(50_000))


def admin_without_token(clients: Clients) -> None:
    head = request("/v1/reload", f"Content-Length: {8 * MB}\r\n", "POST")
    clients.open([head + bytes(MB)] * 300 + [b""] * 2000, clients.admin)


CASES = {
    "idle": Case("10,000 idle clients", lambda clients: clients.open([b""] * CLIENTS)),
    "idle-tls": Case("2,000 idle, in HTTP/2 over TLS",
                     lambda clients: clients.open_over_tls(HTTP2_CLIENTS,
                                                           http2_requests(["/vary/"]))),
    "heads": Case("10,000 trickling heads, from 70 KB on",
                  trickling(lambda _: b"GET / HTTP/1.1\r\nX-A: " + b"x" * 70 * KB)),
    "bodies": Case("10,000 trickling bodies", trickling(
        lambda number: request(f"/silent/{number}", f"Content-Length: {MB}\r\n", "POST") + b"x")),
    "uploads": Case("10,000 uploads of 64 KB that lack a byte", half_sending(64 * KB, CLIENTS)),
    "request-buffers": Case("500 of 1 MB, with `request_buffer = 1M`", half_sending(MB, 500),
                            site="request_buffer = 1M"),
    "response-buffers": Case("1,000 not reading uncacheable 1 MB responses",
                             not_reading("/download/{}", count=1000)),
    "hits": Case("10,000 not reading a hit", not_reading("/large/")),
    "misses": Case("10,000 not reading 8 MB misses", not_reading("/large/{}")),
    "streams": Case("10,000 not reading uncacheable streams", not_reading("/stream/{}")),
    "h2-hits": Case("2,000 × 128 HTTP/2 streams not reading a hit", not_reading("/large/", True)),
    "h2-disk": Case("The same, of a hit on disk", not_reading("/large/", True),
                    "ram = 4M\ndisk = 64M"),
    "h2-misses": Case("The same, of 8 MB misses", not_reading("/large/{}", True)),
    "h2-streams": Case("The same, of uncacheable streams", not_reading("/stream/{}", True)),
    "descriptors": Case("10,000 idle, with 4,096 descriptors",
                        lambda clients: clients.open([b""] * CLIENTS), descriptors=4096),
    "deaf": Case("10,000 to an origin that never accepts", not_reading("/small/{}"), deaf=True),
    "silent": Case("10,000 to an origin that never answers", not_reading("/silent/{}")),
    "urls": Case("100,000 unique URLs", flooding(lambda number: request(f"/small/{number}")),
                 SMALL_RAM),
    "vary": Case("100,000 values of a varying field",
                 flooding(lambda number: request("/vary/", f"X-Flavour: {number}\r\n")), SMALL_RAM),
    "tags": Case("5,000,000 unique tags",
                 flooding(lambda number: request(f"/tags/{number}"), FLOOD // 2), SMALL_RAM),
    "purges": Case("50,000 purges of 4 KB URLs", purges, SMALL_RAM),
    "admin": Case("2,300 strangers at the admin port", admin_without_token),
}
