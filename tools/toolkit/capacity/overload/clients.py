"""Many clients of one larderd on loopback, most of which misbehave."""

import re
import socket
import ssl
import struct
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

from toolkit.capacity.overload.responses import frugal_socket
from toolkit.capacity.node import TIMEOUT_SECONDS
from toolkit.processes import ToolError

HOST = "crowded"
STREAMS = 128
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
HEADERS, SETTINGS = 1, 4
END_STREAM_AND_HEADERS = 5


def request(target: str, fields: str = "", method: str = "GET") -> bytes:
    return f"{method} {target} HTTP/1.1\r\nHost: {HOST}\r\n{fields}\r\n".encode()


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


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


class Crowd:
    def __init__(self, address: str, admin: str, tls_address: str) -> None:
        self.address, self.admin, self.tls_address = address, admin, tls_address
        self._sockets: list[socket.socket] = []

    def close(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def _connect(self, address: str) -> socket.socket:
        sock = frugal_socket()
        # A reset leaves no port in TIME_WAIT.
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        sock.settimeout(TIMEOUT_SECONDS)
        self._sockets.append(sock)
        sock.connect(split_address(address))
        return sock

    def join(self, openings: Iterable[bytes], address: str | None = None) -> None:
        """A connection for each, which sends that and reads nothing."""
        for opening in openings:
            with suppress(ConnectionError):
                self._connect(address or self.address).sendall(opening)

    def join_over_tls(self, count: int, opening: bytes) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        context.set_alpn_protocols(["h2"])
        for _ in range(count):
            self._sockets[-1] = secure = context.wrap_socket(self._connect(self.tls_address))
            secure.sendall(opening)

    def trickle(self) -> None:
        for sock in self._sockets:
            with suppress(ConnectionError):
                sock.send(b"x")

    def flood(self, requests: Iterable[bytes], connections: int = 64) -> None:
        """Each connection has one request under way at a time, and each must get a 200."""
        sockets = [self._connect(self.address) for _ in range(connections)]
        inputs = [sock.makefile("rb") for sock in sockets]
        rest = iter(requests)
        while batch := list(islice(rest, connections)):
            for sock, data in zip(sockets, batch):
                sock.sendall(data)
            for file in inputs[:len(batch)]:
                head = b"".join(iter(lambda: file.readline().rstrip(), b""))
                length = re.search(rb"Content-Length: (\d+)", head)
                if not length or not head.startswith(b"HTTP/1.1 200"):
                    raise ToolError(f"unexpected response: {head!r}")
                file.read(int(length[1]))
        for file in inputs:
            file.close()
