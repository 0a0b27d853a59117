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
    read_delay: float = 0  # seconds for which the client does not read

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


class ClientConnection(asyncio.Protocol, ABC):
    """A client's connection. Every request gets a reply, however little of it came."""

    is_open = True
    was_dropped = False  # by a client, with whatever others were asking on it

    @abstractmethod
    def ask(self, request: Request) -> asyncio.Future[Reply]: ...

    @abstractmethod
    def hang_up(self, pending: asyncio.Future[Reply]) -> None: ...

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
