"""A client's HTTP/1 connection, under the test's control byte by byte."""

import re
import socket

from .response import Response
from .waiting import PATIENCE
from .wire import Body, Wire, header, new_socket, require

STATUS_LINE = re.compile(r"HTTP/1\.[01] ([1-9][0-9][0-9]) ([\t\x20-\x7e\x80-\xff]*)")


def open_socket(address):
    """Connects to an address written as larderd prints it."""
    if address.startswith("unix:"):
        sock, peer = new_socket(socket.AF_UNIX), address.removeprefix("unix:")
    else:
        host, _, port = address.rpartition(":")
        sock = new_socket(socket.AF_INET6 if host.startswith("[") else socket.AF_INET)
        peer = host.strip("[]"), int(port)
    sock.settimeout(PATIENCE)
    try:
        sock.connect(peer)
    except OSError:
        sock.close()
        raise
    return sock


class Connection(Wire):
    def __init__(self, sock, host):
        super().__init__(sock)
        self.host = host

    def format(self, target, *fields, method="GET", version="1.1", body=None):
        """A request's bytes. It gets a Host unless it has one, and a length if given a body."""
        if not any(field.lower().startswith("host:") for field in fields):
            fields = (f"Host: {self.host}", *fields)
        if body is not None:
            fields = (*fields, f"Content-Length: {len(body)}")
        return header(f"{method} {target} HTTP/{version}", *fields) + (body or b"")

    def request(self, target, *fields, **options):
        self.send(self.format(target, *fields, **options))

    def ask(self, target, *fields, method="GET", **options):
        self.request(target, *fields, method=method, **options)
        return self.response(method)

    def next_head(self):
        """The next status line and fields, whether interim or final."""
        line = self.read_line()
        match = require(STATUS_LINE.fullmatch(line), f"bad status line {line[:200]!r}")
        response = Response(int(match[1]), self.read_fields())
        response.reason = match[2]
        return response

    def head(self, method="GET"):
        """The next final response's header. Its read() gives the body."""
        interim = []
        while (response := self.next_head()).status < 200:
            interim.append(response)
        response.interim = interim
        response.check()
        pieces = self.framed(response) or self.until_closed()
        bodiless = method == "HEAD" or response.status in (204, 304)
        response.read = Body(response, () if bodiless else pieces).read
        return response

    def response(self, method="GET"):
        response = self.head(method)
        response.read()
        return response
