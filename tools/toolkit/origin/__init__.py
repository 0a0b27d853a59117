"""The tools' origin, which answers as a function tells it to. Where the origin's own speed would
show in the figures, `nginx` serves files in its place."""

import asyncio
import multiprocessing
import signal
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import AbstractContextManager, asynccontextmanager, closing, contextmanager
from pathlib import Path
from typing import cast

from toolkit.http1 import parse_head
from toolkit.server import Instance, started

FRESH = "Cache-Control: max-age=86400\r\n"
NO_STORE = "Cache-Control: no-store\r\n"
BACKLOG = 4096
NGINX = "/usr/sbin/nginx -p $folder -e stderr -c nginx.conf"

# From a method and a target to the pieces of the response. With none, the origin stays silent.
Answer = Callable[[str, str], Iterable[bytes]]


def head(fields: str, length: int = 0, status: str = "200 OK") -> bytes:
    """Each of the `fields` ends with CRLF."""
    return f"HTTP/1.1 {status}\r\n{fields}Content-Length: {length}\r\n\r\n".encode()


class Connection(asyncio.Protocol):
    """Reads requests, and sends their answers no faster than they are read."""

    def __init__(self, answer: Answer = lambda method, target: ()) -> None:
        self._answer = answer
        self._input = bytearray()
        self._output: Iterator[bytes] = iter(())
        self._paused = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._input += data
        if (end := self._input.find(b"\r\n\r\n")) < 0:
            return
        (method, target, _), fields = parse_head(self._input[:end])
        size = end + 4 + int(fields.get("content-length", 0))
        if len(self._input) >= size:
            body = bytes(self._input[end + 4:size])
            del self._input[:size]
            self.request_received(method, target, fields, body)

    def request_received(self, method: str, target: str, fields: dict[str, str],
                         body: bytes) -> None:
        """An origin that misbehaves overrides this."""
        self._output = iter(self._answer(method, target))
        self.resume_writing()

    def pause_writing(self) -> None:
        self._paused = True

    def resume_writing(self) -> None:
        self._paused = False
        while not (self._paused or self._transport.is_closing()) and (
                piece := next(self._output, b"")):
            self._transport.write(piece)


@asynccontextmanager
async def listening(accept: Callable[[], Connection],
                    tls: ssl.SSLContext | None = None) -> AsyncIterator[str]:
    """Serves in the running event loop, and gives the URL."""
    with closing(await asyncio.get_running_loop().create_server(
            accept, "127.0.0.1", 0, ssl=tls)) as server:
        yield f"{'https' if tls else 'http'}://127.0.0.1:{server.sockets[0].getsockname()[1]}"


@contextmanager
def serving(answer: Answer, listener: socket.socket | None = None) -> Iterator[str]:
    """Serves in a process of its own, which has its own descriptors, and gives the URL."""
    async def serve() -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the tool gets Ctrl-C too, and kills this
        server = await asyncio.get_running_loop().create_server(
            lambda: Connection(answer), sock=listener, backlog=BACKLOG)
        await server.serve_forever()

    with listener or socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("fork").Process(target=lambda: asyncio.run(serve()))
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.kill()
            process.join()


def nginx(file: str | Path, core: int | None = None, paths: str = "^/images/", tag: str = "",
          cache_control: str = "max-age=86400") -> AbstractContextManager[Instance]:
    """Answers with `file` where the pattern `paths` matches, and with its count of requests at
    /status. `file` and `tag` may use nginx's variables, and the pattern's groups."""
    return started("the origin", NGINX, [Path(__file__).with_name("nginx.conf")],
                   {"file": file, "paths": paths, "tag": tag, "cache_control": cache_control}, core)
