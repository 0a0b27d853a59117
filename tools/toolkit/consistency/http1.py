"""A client's HTTP/1.1 connection, which is cheap and tells a cut reply from a whole one."""

import asyncio
from collections.abc import Generator

from toolkit.consistency.messages import ClientConnection, Reply, Request
from toolkit.http1 import parse_head

Reading = Generator[None, None, None]  # yields when it needs more bytes


class Http1(ClientConnection):
    def __init__(self) -> None:
        self._input = bytearray()
        self._reply = Reply()
        self._reading: Reading | None = None

    def ask(self, request: Request) -> asyncio.Future[Reply]:
        loop = asyncio.get_running_loop()
        self._pending: asyncio.Future[Reply] = loop.create_future()
        self._reply = Reply()
        self._reading = self._read(request.method)
        fields = "".join([f"{name}: {value}\r\n" for name, value in request.fields.items()])
        if request.body:
            fields += f"content-length: {len(request.body)}\r\n"
        self._transport.write(f"{request.method} {request.target} HTTP/1.1\r\n"
                              f"host: {request.host}\r\n{fields}\r\n".encode() + request.body)
        if request.read_delay:
            self._transport.pause_reading()
            loop.call_later(request.read_delay, self._resume)
        return self._pending

    def _resume(self) -> None:
        if self.is_open:
            self._transport.resume_reading()

    def hang_up(self, pending: asyncio.Future[Reply]) -> None:
        self.close()

    def _answer_all(self) -> None:
        if self._reading and not self._pending.done():
            self._pending.set_result(self._reply)
        self._reading = None

    def data_received(self, data: bytes) -> None:
        self._input += data  # if nothing was asked, it garbles the next reply
        try:
            if self._reading:
                next(self._reading)
        except StopIteration:
            self._reply.whole = True
            self._answer_all()
            if self._reply.fields.get("connection") == "close":
                self.close()
        except (ValueError, KeyError, IndexError) as error:
            self._reply.garbled = repr(error)
            self.close()

    def _take_until(self, mark: bytes) -> Generator[None, None, bytearray]:
        while (end := self._input.find(mark)) < 0:
            yield
        text = self._input[:end]
        del self._input[:end + len(mark)]
        return text

    def _take_body(self, count: int) -> Reading:
        while len(self._input) < count:
            count -= len(self._input)
            self._reply.body += self._input
            self._input.clear()
            yield
        self._reply.body += self._input[:count]
        del self._input[:count]

    def _take_chunks(self) -> Reading:
        size = None
        while size != 0:
            size = int((yield from self._take_until(b"\r\n")), 16)
            yield from self._take_body(size)
            if (yield from self._take_until(b"\r\n")):
                raise ValueError("a chunk is longer than it said")

    def _read(self, method: str) -> Reading:
        reply = self._reply
        words, reply.fields = parse_head((yield from self._take_until(b"\r\n\r\n")))
        if words[0] != "HTTP/1.1":
            raise ValueError(f"the head starts with {words[0][:40]}")
        reply.status = int(words[1])
        if method != "HEAD" and reply.status not in (204, 304):
            if reply.fields.get("transfer-encoding") == "chunked":
                yield from self._take_chunks()
            else:
                yield from self._take_body(int(reply.fields["content-length"]))
        if self._input:
            raise ValueError("bytes follow the response")
