"""Whether a reply to a read is one that the manual allows. What is not raises a Violation."""

import re
import zlib
from typing import NamedTuple

import brotli  # type: ignore[import]

from toolkit.consistency.content import (NOBODY, UNDECLARED, Edition, Manner, Url, edition_for,
                                         edition_of, spans_of)
from toolkit.consistency.expiry import judge_expiry
from toolkit.consistency.messages import Reply, Request
from toolkit.consistency.invariants import Floors
from toolkit.consistency.sites import VALIDATING
from toolkit.consistency.tally import Violation, Wrong, require

STALE = re.compile(r"detail=(stale-|origin-(unreachable|timeout|malformed|busy))")
CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+|\*)")


class Read(NamedTuple):
    """A request, and how things stood when it began."""

    request: Request
    url: Url
    version: int
    floors: Floors
    vouched: dict[int, float]  # the resource's own, which goes on changing


def serving_node(reply: Reply) -> str:
    return reply.fields.get("cache-status", "").partition(";")[0]


def judge_cookie(request: Request, url: Url, reply: Reply) -> None:
    """For any reply, even an error."""
    cookie = reply.fields.get("set-cookie")
    own = None if request.body else edition_for(request.host, url, request.fields, 0).cookie
    require(cookie == own or (cookie is None and reply.status not in (200, 206, 304)),
            Wrong.COOKIE, f"it should set {own or 'none'}")


def _judge_owner(read: Read, edition: Edition) -> None:
    wanted = edition_for(read.request.host, read.url, read.request.fields, edition.version)
    if read.url.manner in UNDECLARED and edition.user == NOBODY:
        wanted = wanted._replace(user=NOBODY)
    if edition != wanted:
        wrong = (Wrong.SITE if edition.site != wanted.site else
                 Wrong.URL if edition.number != wanted.number else
                 Wrong.USER if edition.user != wanted.user else Wrong.VARIANT)
        raise Violation(wrong, f"{wanted.name} was wanted")


def _judge_version(read: Read, reply: Reply, edition: Edition, lives: dict[str, int]) -> None:
    version, floors, node = edition.version, read.floors, serving_node(reply)
    if version >= read.version:
        return
    require(version >= floors.purged, Wrong.PURGED, f"a purge came after version {floors.purged}")
    require(version >= floors.softly_purged or STALE.search(reply.fields["cache-status"]),
            Wrong.PURGED, f"a soft purge came after version {floors.softly_purged}")
    require(version >= floors.written, Wrong.WRITTEN, f"version {floors.written} was written")
    own = floors.written_by.get((node, lives[node]), 0)
    require(version >= own, Wrong.WRITTEN, f"version {own} was written through this node")
    manner = read.url.manner
    may_be_reused = (read.request.host != VALIDATING
                     and manner not in (Manner.PRIVATE, Manner.SETS_COOKIE)
                     and (manner not in (Manner.BY_LOGIN, *UNDECLARED) or edition.user == NOBODY))
    require(may_be_reused, Wrong.UNCHECKED, f"the origin had version {read.version}")


def _judge_bytes(received: bytes | bytearray, right: bytes, whole: bool) -> None:
    """What came of a cut reply must be right too."""
    if not (received == right if whole else right.startswith(received)):
        at = next((at for at, pair in enumerate(zip(received, right)) if pair[0] != pair[1]),
                  min(len(received), len(right)))
        raise Violation(Wrong.CORRUPT, f"its {len(received)} bytes differ from the right "
                        f"{len(right)} at {at}, with {bytes(received[at:at + 40])!r}")


def _decoded(request: Request, reply: Reply) -> bytes | bytearray:
    coding = reply.fields.get("content-encoding")
    if not coding:
        return reply.body
    require(coding in request.fields.get("accept-encoding", ""), Wrong.VARIANT,
            "its coding was not accepted")
    data = bytes(reply.body)
    try:
        if coding == "gzip":
            return (zlib.decompress(data, wbits=31) if reply.whole
                    else zlib.decompressobj(wbits=31).decompress(data))
        return bytes(brotli.decompress(data) if reply.whole
                     else brotli.Decompressor().process(data))
    except (zlib.error, brotli.error) as error:
        raise Violation(Wrong.CORRUPT, f"it does not decompress: {error}") from None


def _judge_whole(request: Request, reply: Reply, edition: Edition) -> None:
    if "content-encoding" not in reply.fields:
        require(int(reply.fields.get("content-length", edition.size)) == edition.size,
                Wrong.CORRUPT, f"its length should be {edition.size}")
    if request.method != "HEAD":
        _judge_bytes(_decoded(request, reply), edition.bytes_between(0, edition.size), reply.whole)


def _multipart(edition: Edition, spans: list[tuple[int, int]], boundary: str) -> bytes:
    parts = [f"\r\n--{boundary}\r\nContent-Type: text/plain\r\n"
             f"Content-Range: bytes {start}-{end - 1}/{edition.size}\r\n\r\n".encode()
             + edition.bytes_between(start, end) for start, end in spans]
    return b"".join(parts) + f"\r\n--{boundary}--\r\n".encode()


def _judge_ranges(request: Request, reply: Reply, edition: Edition) -> None:
    require("range" in request.fields
            and request.fields.get("if-range", edition.etag) == edition.etag,
            Wrong.CORRUPT, "no range of this version was asked for")
    spans = spans_of(request.fields["range"], edition.size)
    if boundary := reply.fields["content-type"].partition("boundary=")[2]:
        _judge_bytes(reply.body, _multipart(edition, spans, boundary), reply.whole)
        return
    stated = CONTENT_RANGE.fullmatch(reply.fields.get("content-range", ""))
    require(stated and spans == [(int(stated[1]), int(stated[2]) + 1)]
            and stated[3] in ("*", str(edition.size)), Wrong.CORRUPT, f"it should span {spans}")
    _judge_bytes(reply.body, edition.bytes_between(*spans[0]), reply.whole)


def _judge_unsatisfiable(read: Read, reply: Reply) -> None:
    size = int(reply.fields["content-range"].removeprefix("bytes */"))
    require(size in read.url.sizes and not spans_of(read.request.fields["range"], size),
            Wrong.CORRUPT, "the range could be satisfied")


def _judge_content(read: Read, reply: Reply, lives: dict[str, int]) -> None:
    request = read.request
    edition = edition_of(reply.fields["etag"])
    _judge_owner(read, edition)
    if reply.status == 200:
        _judge_whole(request, reply, edition)
    elif reply.status == 206:
        _judge_ranges(request, reply, edition)
    else:
        require(request.fields.get("if-none-match") == edition.etag, Wrong.CORRUPT,
                "the client does not have this version")
    _judge_version(read, reply, edition, lives)
    require(edition.version in read.vouched, Wrong.CORRUPT, "the origin never sent this version")
    judge_expiry(request.host, read.url.manner, reply,
                 request.began - read.vouched[edition.version])


def judge_read(read: Read, reply: Reply, lives: dict[str, int]) -> None:
    """For a reply that has a head, and is no error. `lives` is as it stands now."""
    require(reply.status in (200, 206, 304, 416), Wrong.UNEXPECTED, "nothing explains this status")
    try:
        if reply.status == 416:
            _judge_unsatisfiable(read, reply)
        else:
            _judge_content(read, reply, lives)
    except (KeyError, ValueError) as error:
        raise Violation(Wrong.CORRUPT, f"a field is missing or malformed: {error}") from None
