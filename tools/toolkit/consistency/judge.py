"""Whether a reply to a read is one that the manual allows. What is not raises a Violation."""

import re
import zlib
from typing import NamedTuple

import brotli  # type: ignore[import]

from toolkit.consistency.content import (NOBODY, UNDECLARED, Caching, Entity, Url, entity_for,
                                         entity_of, spans_of)
from toolkit.consistency.expiry import judge_expiry
from toolkit.consistency.invariants import OldestAllowed
from toolkit.consistency.messages import Reply, Request
from toolkit.consistency.sites import VALIDATING
from toolkit.consistency.tally import Violation, Wrong, require

STALE = re.compile(r"detail=(stale-|origin-(unreachable|timeout|malformed|busy))")
CONTENT_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+|\*)")


class Read(NamedTuple):
    """A request, and how things stood when it began."""

    request: Request
    url: Url
    version: int
    oldest: OldestAllowed
    confirmed: dict[int, float]  # the resource's own, which goes on changing


def serving_node(reply: Reply) -> str:
    return reply.fields.get("cache-status", "").partition(";")[0]


def judge_cookie(request: Request, url: Url, reply: Reply) -> None:
    """For any reply, even an error."""
    cookie = reply.fields.get("set-cookie")
    own = None if request.body else entity_for(request.host, url, request.fields, 0).cookie
    require(cookie == own or (cookie is None and reply.status not in (200, 206, 304)),
            Wrong.COOKIE, f"it should set {own or 'none'}")


def _judge_owner(read: Read, entity: Entity) -> None:
    wanted = entity_for(read.request.host, read.url, read.request.fields, entity.version)
    if read.url.caching in UNDECLARED and entity.user == NOBODY:
        wanted = wanted._replace(user=NOBODY)
    if entity != wanted:
        wrong = (Wrong.SITE if entity.site != wanted.site else
                 Wrong.URL if entity.number != wanted.number else
                 Wrong.USER if entity.user != wanted.user else Wrong.VARIANT)
        raise Violation(wrong, f"{wanted.name} was wanted")


def _judge_version(read: Read, reply: Reply, entity: Entity, incarnations: dict[str, int]) -> None:
    version, oldest, node = entity.version, read.oldest, serving_node(reply)
    if version >= read.version:
        return
    require(version >= oldest.purged, Wrong.PURGED, f"a purge came after version {oldest.purged}")
    require(version >= oldest.softly_purged or STALE.search(reply.fields["cache-status"]),
            Wrong.PURGED, f"a soft purge came after version {oldest.softly_purged}")
    require(version >= oldest.written, Wrong.WRITTEN, f"version {oldest.written} was written")
    own = oldest.written_by.get((node, incarnations[node]), 0)
    require(version >= own, Wrong.WRITTEN, f"version {own} was written through this node")
    caching = read.url.caching
    may_be_reused = (read.request.host != VALIDATING
                     and caching not in (Caching.PRIVATE, Caching.SETS_COOKIE)
                     and (caching not in (Caching.BY_LOGIN, *UNDECLARED) or entity.user == NOBODY))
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


def _judge_whole(request: Request, reply: Reply, entity: Entity) -> None:
    if "content-encoding" not in reply.fields:
        require(int(reply.fields.get("content-length", entity.size)) == entity.size,
                Wrong.CORRUPT, f"its length should be {entity.size}")
    if request.method != "HEAD":
        _judge_bytes(_decoded(request, reply), entity.bytes_between(0, entity.size), reply.whole)


def _multipart(entity: Entity, spans: list[tuple[int, int]], boundary: str) -> bytes:
    parts = [f"\r\n--{boundary}\r\nContent-Type: text/plain\r\n"
             f"Content-Range: bytes {start}-{end - 1}/{entity.size}\r\n\r\n".encode()
             + entity.bytes_between(start, end) for start, end in spans]
    return b"".join(parts) + f"\r\n--{boundary}--\r\n".encode()


def _judge_ranges(request: Request, reply: Reply, entity: Entity) -> None:
    require("range" in request.fields
            and request.fields.get("if-range", entity.etag) == entity.etag,
            Wrong.CORRUPT, "no range of this version was asked for")
    spans = spans_of(request.fields["range"], entity.size)
    if boundary := reply.fields["content-type"].partition("boundary=")[2]:
        _judge_bytes(reply.body, _multipart(entity, spans, boundary), reply.whole)
        return
    stated = CONTENT_RANGE.fullmatch(reply.fields.get("content-range", ""))
    require(stated and spans == [(int(stated[1]), int(stated[2]) + 1)]
            and stated[3] in ("*", str(entity.size)), Wrong.CORRUPT, f"it should span {spans}")
    _judge_bytes(reply.body, entity.bytes_between(*spans[0]), reply.whole)


def _judge_unsatisfiable(read: Read, reply: Reply) -> None:
    size = int(reply.fields["content-range"].removeprefix("bytes */"))
    require(size in read.url.sizes and not spans_of(read.request.fields["range"], size),
            Wrong.CORRUPT, "the range could be satisfied")


def _judge_content(read: Read, reply: Reply, incarnations: dict[str, int]) -> None:
    request = read.request
    entity = entity_of(reply.fields["etag"])
    _judge_owner(read, entity)
    if reply.status == 200:
        _judge_whole(request, reply, entity)
    elif reply.status == 206:
        _judge_ranges(request, reply, entity)
    else:
        require(request.fields.get("if-none-match") == entity.etag, Wrong.CORRUPT,
                "the client does not have this version")
    _judge_version(read, reply, entity, incarnations)
    require(entity.version in read.confirmed, Wrong.CORRUPT, "the origin never sent this version")
    judge_expiry(request.host, read.url.caching, reply,
                 request.began - read.confirmed[entity.version])


def judge_read(read: Read, reply: Reply, incarnations: dict[str, int]) -> None:
    """For a reply that has a head, and is no error. `incarnations` is as it stands now."""
    require(reply.status in (200, 206, 304, 416), Wrong.UNEXPECTED, "nothing explains this status")
    try:
        if reply.status == 416:
            _judge_unsatisfiable(read, reply)
        else:
            _judge_content(read, reply, incarnations)
    except (KeyError, ValueError) as error:
        raise Violation(Wrong.CORRUPT, f"a field is missing or malformed: {error}") from None
