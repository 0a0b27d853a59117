"""Two nodes in front of an origin whose objects change when they are posted to."""

import json
import socket
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingTCPServer
from typing import Any

from toolkit.bench.servers import free_port
from toolkit.larderd import serving
from toolkit.model_check.scenario import Scenario
from toolkit.processes import ToolError

TOKEN = "the-token-of-the-model-check"
PRIVATE = "/private"
PATIENCE = 60


@contextmanager
def origin(object_size: int) -> Iterator[int]:
    """Gives its port."""
    versions: Counter[bytes] = Counter()

    class Handler(StreamRequestHandler):
        def handle(self) -> None:
            while line := self.rfile.readline():
                method, path, _ = line.split()
                while self.rfile.readline().strip():
                    pass
                versions[path] += method == b"POST"
                stored = method == b"GET" and path != PRIVATE.encode()
                body = (b"%d" % versions[path]).ljust(object_size) if stored else b""
                self.wfile.write(
                    b"HTTP/1.1 200 OK\r\nCache-Control: %s\r\nContent-Length: %d\r\n\r\n%s"
                    % (b"max-age=86400" if stored else b"no-store", len(body), body))

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


class Node:
    """A client with as little to it as can be, since it sets the pace."""

    def __init__(self, port: int, admin_port: int) -> None:
        self._admin_port = admin_port
        self._socket = socket.create_connection(("127.0.0.1", port), PATIENCE)

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> bytes:
        if data := self._socket.recv(1 << 16):
            return data
        raise ToolError("a node closed its connection")

    def ask(self, method: str, host: str, path: str) -> bytes:
        """Returns the response's head."""
        self._socket.sendall(f"{method} {path} HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
        data = self._receive()
        while b"\r\n\r\n" not in data:
            data += self._receive()
        head, _, body = data.partition(b"\r\n\r\n")
        if not head.startswith(b"HTTP/1.1 200"):
            raise ToolError(f"{method} {host}{path} got {head!r}")
        left = int(head.partition(b"Content-Length: ")[2].partition(b"\r")[0]) - len(body)
        while left > 0:
            left -= len(self._receive())
        return head

    def status(self) -> Any:
        with closing(HTTPConnection("127.0.0.1", self._admin_port, PATIENCE)) as connection:
            connection.request("GET", "/v1/status", headers={"Authorization": f"Bearer {TOKEN}"})
            return json.load(connection.getresponse())


@contextmanager
def cluster(programs: Path, folder: Path, scenario: Scenario) -> Iterator[dict[str, Node]]:
    ports = {name: (free_port(), free_port()) for name in scenario.nodes}
    members = "".join(f"[node {name}]\naddress = 127.0.0.1:{port}\nadmin = 127.0.0.1:{admin}\n"
                      for name, (port, admin) in ports.items())
    with ExitStack() as stack:
        origin_port = stack.enter_context(origin(scenario.object_size))
        for name, (port, admin) in ports.items():
            stack.enter_context(serving(programs, f"""
[server]
node = {name}
listen = 127.0.0.1:{port}
workers = 1
[admin]
listen = 127.0.0.1:{admin}
token = {TOKEN}
[cache]
ram = {scenario.ram}
disk = {max(20 * scenario.ram, 256 << 20)}
dir = {folder / name}
[cluster]
secret = the-secret-of-the-model-check
node_timeout = 20s
{members}
[defaults]
origin = http://127.0.0.1:{origin_port}
{scenario.site_sections(False)}"""))
        nodes = {name: stack.enter_context(closing(Node(*ports[name]))) for name in ports}
        deadline = time.monotonic() + PATIENCE
        while not all(node.status()["sure"] for node in nodes.values()):
            if time.monotonic() > deadline:
                raise ToolError("the nodes did not find each other")
            time.sleep(0.05)
        yield nodes
