"""What a site's origin answers, and what it objects to being asked."""

import random
import time
import zlib
from dataclasses import dataclass, field
from email.utils import formatdate

from toolkit import origin
from toolkit.consistency.causes import Causes, OriginFault
from toolkit.consistency.content import URLS_BY_PATH, Url, entity_for, spans_of
from toolkit.consistency.invariants import Resource
from toolkit.consistency.messages import Request
from toolkit.consistency.sites import IGNORED_COOKIE
from toolkit.consistency.tally import Tally, Violation, Wrong, require
from toolkit.consistency.workload import Workload
from toolkit.consistency.writes import Writes


@dataclass(frozen=True)
class Origin:
    site: str
    resources: list[Resource]
    rng: random.Random
    causes: Causes
    writes: Writes
    workload: Workload
    tally: Tally
    closed_on: set[float] = field(default_factory=set)  # requests that have crossed a close

    def answer(self, request: Request) -> bytes:
        try:
            self._judge(request)
        except Violation as violation:
            self.tally.add_violation(
                violation.wrong, f"{violation}\n  the origin got {request.method} {self.site} "
                f"{request.target} {request.fields}")
        url = URLS_BY_PATH[request.target]
        return (self._write(url, request.fields) if request.body
                else self._read(request.method, url, request.fields))

    def _judge(self, request: Request) -> None:
        if request.method in ("GET", "HEAD"):
            require(IGNORED_COOKIE not in request.fields.get("cookie", ""), Wrong.COOKIE,
                    "it has a cookie that the site ignores")
        else:
            require(request.fields["checksum"] == str(zlib.crc32(request.body)), Wrong.CORRUPT,
                    "the upload has the wrong checksum")
            self.writes.judge_arrival(request, self.causes)

    def _read(self, method: str, url: Url, fields: dict[str, str]) -> bytes:
        resource = self.resources[url.number]
        entity = entity_for(self.site, url, fields, resource.version)
        etag, size = entity.etag, entity.size
        head = f"ETag: {etag}\r\n{url.caching.value}\r\nSurrogate-Key: any {url.tag}\r\n"
        # Without it, a copy could lose up to a second of its age with every move.
        head += f"Date: {formatdate(usegmt=True)}\r\n"
        resource.confirmed[entity.version] = time.monotonic()
        if entity.cookie:
            head += f"Set-Cookie: {entity.cookie}\r\n"
        if etag in fields.get("if-none-match", ""):
            return f"HTTP/1.1 304 Not Modified\r\n{head}\r\n".encode()
        status, start, end = "200 OK", 0, size
        asked = fields.get("range") if method == "GET" else None
        if asked and size and "," not in asked and fields.get("if-range", etag) == etag:
            if not (spans := spans_of(asked, size)):
                return origin.head(f"Content-Range: bytes */{size}\r\n",
                                   status="416 Range Not Satisfiable")
            status, (start, end) = "206 Partial Content", spans[0]
            head += f"Content-Range: bytes {start}-{end - 1}/{size}\r\n"
        head += "Transfer-Encoding: chunked" if url.chunked else f"Content-Length: {end - start}"
        response = f"HTTP/1.1 {status}\r\nContent-Type: text/plain\r\n{head}\r\n\r\n".encode()
        if method == "HEAD":
            return response
        body = entity.bytes_between(start, end)
        return response + (_in_chunks(body) if url.chunked else body)

    def _write(self, url: Url, fields: dict[str, str]) -> bytes:
        resource = self.resources[url.number]
        resource.version += 1
        return origin.head(f"Written: {resource.version}\r\nChecksum: {fields['checksum']}\r\n")

    def error(self, request: Request) -> bytes:
        status = self.rng.choice(["500 Internal Server Error", "503 Service Unavailable", None])
        self.causes.note_fault(request, OriginFault.ERROR if status else OriginFault.MALFORMED)
        return (origin.head(f"Error-Of: {self.site}\r\n", status=status) if status
                else origin.head("Content-Length: 1\r\n"))  # which contradicts its own


def _in_chunks(body: bytes) -> bytes:
    step = len(body) // 3 + 1
    chunks = [body[start:start + step] for start in range(0, len(body), step)]
    return b"".join([b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in [*chunks, b""]])
