"""An origin that answers, stalls or keeps silent, as the path says. It is a process of its own, so
that its descriptors are not the clients'."""

import asyncio
import multiprocessing
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.synchronize import Event

from toolkit.capacity.node import KB, MB

FRESH = b"Cache-Control: max-age=86400\r\n"
NO_STORE = b"Cache-Control: no-store\r\n"
PIECE = bytes(32 * KB)

# By a path's first segment: the fields, in which %(rest)s is the rest of the path, and the length.
ANSWERS = {
    b"pass": (NO_STORE, KB),
    b"download": (NO_STORE, MB),
    b"stream": (NO_STORE, 1024 * MB),
    b"small": (FRESH, KB),
    b"large": (FRESH + b'ETag: "one"\r\n', 8 * MB),
    b"vary": (FRESH + b"Vary: X-Flavour\r\n", KB),
    b"tags": (FRESH + b"Surrogate-Key:%s\r\n" % b"".join(b" %%(rest)s-%d" % number
                                                         for number in range(100)), KB),
}


def frugal_socket() -> socket.socket:
    """With loopback's usual buffers, thousands of stalled connections would use up the kernel's
    memory for TCP. These are like a slow network's."""
    sock = socket.socket()
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 * KB)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 16 * KB)
    return sock


async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError, asyncio.IncompleteReadError):
        while True:
            target = (await reader.readuntil(b"\r\n\r\n")).split(b" ", 2)[1]
            kind, _, rest = target[1:].partition(b"/")
            if kind not in ANSWERS:
                while await reader.read(KB):
                    continue
                break
            fields, length = ANSWERS[kind]
            head = b"HTTP/1.1 200 OK\r\n%sContent-Length: %d\r\n\r\n" % (fields % {b"rest": rest},
                                                                         length)
            for start in range(0, length, len(PIECE)):
                writer.write((b"" if start else head) + PIECE[:length - start])
                await writer.drain()
    writer.transport.abort()


async def serve(hearing: socket.socket, deaf: socket.socket, woken: Event) -> None:
    await asyncio.start_server(answer, sock=hearing, backlog=4096)
    await asyncio.to_thread(woken.wait)
    await (await asyncio.start_server(answer, sock=deaf, backlog=4096)).serve_forever()


@dataclass
class Origin:
    port: int
    deaf_port: int  # accepts nothing until `woken` is set
    woken: Event


@contextmanager
def origin() -> Iterator[Origin]:
    with frugal_socket() as hearing, frugal_socket() as deaf:
        for listener, backlog in (hearing, 4096), (deaf, 0):
            listener.bind(("127.0.0.1", 0))
            listener.listen(backlog)
        woken = multiprocessing.Event()
        process = multiprocessing.Process(target=lambda: asyncio.run(serve(hearing, deaf, woken)))
        process.start()
        try:
            yield Origin(hearing.getsockname()[1], deaf.getsockname()[1], woken)
        finally:
            process.kill()
            process.join()
