"""Requests and replies, whatever protocol carries them."""

import asyncio
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import cast


@dataclass(slots=True)
class Request:
    method: str
    host: str
    target: str
    fields: dict[str, str]
    body: bytes = b""
    dawdle: float = 0  # seconds for which the client does not read

    def stamp(self) -> None:
        """Notes the time in a field, by which an origin also tells one request from another."""
        self.fields["began"] = str(time.monotonic())

    @property
    def began(self) -> float:
        return float(self.fields["began"])


@dataclass(slots=True)
class Reply:
    status: int = 0  # until a head has come
    fields: dict[str, str] = field(default_factory=dict)
    body: bytearray = field(default_factory=bytearray)
    whole: bool = False
    garbled: str = ""  # how it broke the protocol


class Link(asyncio.Protocol, ABC):
    """A connection. Every question gets a reply, however little of it came."""

    is_open = True
    was_dropped = False  # by a client, with whatever others were asking on it

    @abstractmethod
    def ask(self, request: Request) -> asyncio.Future[Reply]: ...

    @abstractmethod
    def hang_up(self, question: asyncio.Future[Reply]) -> None: ...

    @abstractmethod
    def _answer_all(self) -> None: ...

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_open = False
        self._answer_all()

    def close(self) -> None:
        if self.is_open:
            self._transport.abort()
        self.connection_lost(None)


def parse_head(head: bytes | bytearray) -> tuple[list[str], dict[str, str]]:
    """The words of an HTTP/1 message's first line, and its fields by their names in lower case."""
    first, *lines = head.decode("latin-1").split("\r\n")
    fields: dict[str, str] = {}
    for line in lines:
        name, _, value = line.partition(": ")
        add_field(fields, name.lower(), value)
    return first.split(" "), fields


def add_field(fields: dict[str, str], name: str, value: str) -> None:
    fields[name] = f"{fields[name]}, {value}" if name in fields else value
