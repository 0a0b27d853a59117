"""HTTP/1.1 messages, and a blocking client that is cheap enough to set the pace of a load."""

import socket
import ssl
from typing import NamedTuple

from toolkit.processes import ToolError
from toolkit.server import split_address
from toolkit.units import MB

TIMEOUT_SECONDS = 120


def request(host: str, target: str, fields: str = "", method: str = "GET") -> bytes:
    """Each of the `fields` ends with CRLF."""
    return f"{method} {target} HTTP/1.1\r\nHost: {host}\r\n{fields}\r\n".encode()


def add_field(fields: dict[str, str], name: str, value: str) -> None:
    fields[name] = f"{fields[name]}, {value}" if name in fields else value


def parse_head(head: bytes | bytearray) -> tuple[list[str], dict[str, str]]:
    """The words of a message's first line, and its fields by their names in lower case."""
    first, *lines = head.decode("latin-1").split("\r\n")
    fields: dict[str, str] = {}
    for line in lines:
        name, _, value = line.partition(": ")
        add_field(fields, name.lower(), value)
    return first.split(" "), fields


def tls_context(*protocols: str) -> ssl.SSLContext:
    """For a client. It verifies nothing, since the certificate was made for this run."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if protocols:
        context.set_alpn_protocols(protocols)
    return context


def connect(address: str) -> socket.socket:
    return socket.create_connection(split_address(address), TIMEOUT_SECONDS)


class Response(NamedTuple):
    status: int
    cache_status: str


class Client:
    """One kept-alive connection. Requests may be pipelined, and bodies are read and dropped."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._input = connection.makefile("rb")

    def close(self) -> None:
        self._input.close()
        self._socket.close()

    def send(self, requests: bytes) -> None:
        self._socket.sendall(requests)

    def receive(self, method: str = "GET") -> Response:
        """Only the answer to a HEAD may be other than a 200."""
        head = b"\r\n".join(iter(lambda: self._input.readline().rstrip(), b""))
        words, fields = parse_head(head)
        if "content-length" not in fields or (method != "HEAD" and words[1] != "200"):
            raise ToolError(f"unexpected response to a {method}: {head!r}")
        left = 0 if method == "HEAD" else int(fields["content-length"])
        while left > 0:
            if not (piece := self._input.read(min(left, MB))):
                raise ToolError("a body was cut short")
            left -= len(piece)
        return Response(int(words[1]), fields.get("cache-status", ""))

    def ask(self, host: str, target: str, fields: str = "", method: str = "GET") -> Response:
        try:
            self.send(request(host, target, fields, method))
            return self.receive(method)
        except OSError as error:
            raise ToolError(f"{method} {target} failed: {error}") from None
