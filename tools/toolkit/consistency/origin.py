"""A site's origin, which now and then is slow, stalls, cuts a response or errs."""

import asyncio
import random
import time
import zlib
from dataclasses import dataclass
from email.utils import formatdate
from typing import cast

from toolkit.consistency.causes import DELAY, Causes, Mishap
from toolkit.consistency.content import URLS_BY_PATH, Url, edition_for, spans_of
from toolkit.consistency.fashion import Fashion
from toolkit.consistency.messages import parse_head
from toolkit.consistency.promises import Resource
from toolkit.consistency.tally import Tally, Wrong

READ_TIMEOUT = 1

# The share of responses that meet each fate.
ERRS, IS_CUT, STALLS, IS_SLOW = 0.012, 0.012, 0.002, 0.1


@dataclass(frozen=True)
class Origin:
    site: str
    resources: list[Resource]
    dice: random.Random
    causes: Causes
    fashion: Fashion
    tally: Tally

    def read(self, method: str, url: Url, fields: dict[str, str]) -> bytes:
        resource = self.resources[url.number]
        edition = edition_for(self.site, url, fields, resource.version)
        etag, size = edition.etag, edition.size
        head = f"ETag: {etag}\r\n{url.manner.value}\r\nSurrogate-Key: any {url.tag}\r\n"
        # Without it, a copy could lose up to a second of its age with every move.
        head += f"Date: {formatdate(usegmt=True)}\r\n"
        resource.vouched[edition.version] = time.monotonic()
        if edition.cookie:
            head += f"Set-Cookie: {edition.cookie}\r\n"
        if etag in fields.get("if-none-match", ""):
            return f"HTTP/1.1 304 Not Modified\r\n{head}\r\n".encode()
        status, start, end = "200 OK", 0, size
        asked = fields.get("range") if method == "GET" else None
        if asked and size and "," not in asked and fields.get("if-range", etag) == etag:
            if not (spans := spans_of(asked, size)):
                return _bare("416 Range Not Satisfiable", f"Content-Range: bytes */{size}")
            status, (start, end) = "206 Partial Content", spans[0]
            head += f"Content-Range: bytes {start}-{end - 1}/{size}\r\n"
        head += "Transfer-Encoding: chunked" if url.chunked else f"Content-Length: {end - start}"
        response = f"HTTP/1.1 {status}\r\nContent-Type: text/plain\r\n{head}\r\n\r\n".encode()
        if method == "HEAD":
            return response
        body = edition.bytes_between(start, end)
        return response + (_in_chunks(body) if url.chunked else body)

    def write(self, url: Url, fields: dict[str, str], upload: bytes) -> bytes:
        if fields["checksum"] != str(zlib.crc32(upload)):
            self.tally.blame(Wrong.CORRUPT, f"an upload to {self.site} {url.path}")
        resource = self.resources[url.number]
        resource.version += 1
        return _bare("200 OK", f"Written: {resource.version}\r\nChecksum: {fields['checksum']}")

    def error(self, url: Url) -> bytes:
        status = self.dice.choice(["500 Internal Server Error", "503 Service Unavailable", None])
        self.causes.note_mishap(self.site, url, Mishap.ERROR if status else Mishap.MALFORMED)
        return (_bare(status, f"Erring: {self.site}") if status
                else _bare("200 OK", "Content-Length: 1"))


def _bare(status: str, fields: str) -> bytes:
    return f"HTTP/1.1 {status}\r\n{fields}\r\nContent-Length: 0\r\n\r\n".encode()


def _in_chunks(body: bytes) -> bytes:
    step = len(body) // 3 + 1
    chunks = [body[start:start + step] for start in range(0, len(body), step)]
    return b"".join([b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""]])


class OriginConnection(asyncio.Protocol):
    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._input = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._input += data
        head, complete, rest = self._input.partition(b"\r\n\r\n")
        if not complete:
            return
        (method, target, _), fields = parse_head(head)
        length = int(fields.get("content-length", 0))
        if len(rest) < length:
            return
        self._input = rest[length:]
        self._origin.tally.count("origin requests")
        url = URLS_BY_PATH[target]
        self._deliver(url, self._origin.read(method, url, fields) if method in ("GET", "HEAD")
                      else self._origin.write(url, fields, rest[:length]))

    def _deliver(self, url: Url, response: bytes) -> None:
        """The version is chosen before any delay, so that purges overtake it."""
        dice, tally = self._origin.dice, self._origin.tally
        fate = dice.random()
        if fate >= ERRS + IS_CUT + STALLS + IS_SLOW:
            self._send(response)
            return
        split = dice.choice([0, dice.randrange(len(response))])
        if fate < ERRS:
            tally.count("origin errors")
            self._send(self._origin.error(url))
        elif fate < ERRS + IS_CUT:
            tally.count("origin cuts")
            self._origin.causes.note_mishap(self._origin.site, url, Mishap.CUT)
            self._send(response[:split])
            self._transport.close()
        elif fate < ERRS + IS_CUT + STALLS:
            tally.count("origin stalls")
            self._send_in_two(url, response, split, dice.uniform(0.3, 1.5) * READ_TIMEOUT)
        else:
            self._origin.fashion.delayed = self._origin.site, url
            self._send_in_two(url, response, split, dice.expovariate(1 / 0.06))

    def _send_in_two(self, url: Url, response: bytes, split: int, pause: float) -> None:
        if pause > DELAY:
            self._origin.causes.note_mishap(self._origin.site, url, Mishap.STALL, pause)
        self._send(response[:split])
        asyncio.get_running_loop().call_later(pause, self._send, response[split:])

    def _send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
