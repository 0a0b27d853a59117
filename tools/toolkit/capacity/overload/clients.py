"""Many clients of one larderd on loopback, most of which misbehave."""

import socket
import struct
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from itertools import islice

from toolkit import http1
from toolkit.server import split_address
from toolkit.units import KB

HOST = "overloaded"
STREAMS = 128
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
HEADERS, SETTINGS = 1, 4
END_STREAM_AND_HEADERS = 5

request = partial(http1.request, HOST)


def frame(kind: int, flags: int, stream: int, payload: bytes) -> bytes:
    return len(payload).to_bytes(3) + struct.pack("!BBI", kind, flags, stream) + payload


def http2_requests(targets: Iterable[str]) -> bytes:
    """A connection's opening. Its window for each response is one byte, so that each begins."""
    frames = [PREFACE, frame(SETTINGS, 0, 0, struct.pack("!HI", 4, 1))]
    for number, target in enumerate(targets):
        # GET and http from HPACK's table, then :path and :authority as literals (RFC 7541).
        block = b"\x82\x86\x04%c%s\x01%c%s" % (len(target), target.encode(), len(HOST),
                                               HOST.encode())
        frames.append(frame(HEADERS, END_STREAM_AND_HEADERS, 2 * number + 1, block))
    return b"".join(frames)


def small_buffer_socket() -> socket.socket:
    """With loopback's usual buffers, thousands of stalled connections would use up the kernel's
    memory for TCP. These are like a slow network's."""
    sock = socket.socket()
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 * KB)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16 * KB)
    return sock


class Clients:
    def __init__(self, address: str, admin: str, tls_address: str) -> None:
        self.address, self.admin, self.tls_address = address, admin, tls_address
        self._sockets: list[socket.socket] = []

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def _connect(self, address: str) -> socket.socket:
        sock = small_buffer_socket()
        # A reset leaves no port in TIME_WAIT.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        sock.settimeout(http1.TIMEOUT_SECONDS)
        self._sockets.append(sock)
        sock.connect(split_address(address))
        return sock

    def open(self, openings: Iterable[bytes], address: str | None = None) -> None:
        """Opens a connection for each, which sends those bytes and reads nothing."""
        for opening in openings:
            with suppress(ConnectionError):
                self._connect(address or self.address).sendall(opening)

    def open_over_tls(self, count: int, opening: bytes) -> None:
        context = http1.tls_context("h2")
        for _ in range(count):
            self._sockets[-1] = secure = context.wrap_socket(self._connect(self.tls_address))
            secure.sendall(opening)

    def trickle(self) -> None:
        for sock in self._sockets:
            with suppress(ConnectionError):
                sock.send(b"x")

    def flood(self, requests: Iterable[bytes], connections: int = 64) -> None:
        """Each connection has one request under way at a time, and each must get a 200."""
        clients = [http1.Client(self._connect(self.address)) for _ in range(connections)]
        rest = iter(requests)
        while batch := list(islice(rest, connections)):
            for client, data in zip(clients, batch):
                client.send(data)
            for client in clients[:len(batch)]:
                client.receive()
