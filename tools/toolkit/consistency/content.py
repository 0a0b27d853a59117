"""The URLs that every site has, and the bytes of each of their entities."""

import random
import re
import zlib
from dataclasses import dataclass
from enum import Enum
from itertools import accumulate
from typing import NamedTuple

from toolkit.units import KB, MB

NOBODY = "nobody"
PLAIN = "plain"

# Text, so that it is worth compressing.
NOISE = random.Random(0).randbytes(4 * MB).hex().encode()


class Caching(Enum):
    """How the origin lets a URL be cached. The value is the fields that say so."""

    LASTING = "Cache-Control: max-age=3600"
    BRIEF = "Cache-Control: max-age=1, stale-while-revalidate=2, stale-if-error=60"
    CHECKED = "Cache-Control: no-cache"
    VARIED = "Cache-Control: max-age=3600\r\nVary: Variant"
    BY_COOKIE = "Cache-Control: max-age=3600\r\nVary: Cookie"
    BY_LOGIN = "Cache-Control: max-age=3000"  # which does not allow sharing after Authorization
    PRIVATE = "Cache-Control: private, max-age=3600"
    SETS_COOKIE = "Cache-Control: max-age=2400"  # and see Entity.cookie
    GUESSED = "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"
    UNMARKED = "X-Powered-By: PHP"  # and nothing about caching


# These depend on a cookie and do not say so. A copy that was fetched with none may go to anyone.
UNDECLARED = (Caching.GUESSED, Caching.UNMARKED)
UNDECLARED_SUFFIX = ".php"

# The request field that names the user, where the response depends on it.
USER_FIELDS = {Caching.BY_COOKIE: "cookie", Caching.PRIVATE: "cookie",
               Caching.SETS_COOKIE: "cookie", Caching.BY_LOGIN: "authorization",
               **dict.fromkeys(UNDECLARED, "cookie")}


@dataclass(frozen=True)
class Url:
    number: int
    folder: str
    path: str
    tag: str
    caching: Caching
    sizes: tuple[int, int]  # of even and odd versions
    chunked: bool


def _make_url(number: int) -> Url:
    """The cycles have no common factor, so that the traits meet in all combinations."""
    kinds = [*Caching, *[Caching.LASTING] * 8, Caching.VARIED, Caching.BRIEF]
    sizes = [700, 9 * KB, 300, 2 * KB, 20 * KB, 1500, 4072, 70 * KB, 900, 5 * KB, 32 * KB]
    size = sizes[number % len(sizes)]
    if number % 23 == 22:  # past the limits at which the disk tier streams, and ranges go on ahead
        size = [140 * KB, 300 * KB, 0, 1100 * KB, 300 * KB, 600 * KB, 128 * KB, 1100 * KB, 400 * KB,
                4600 * KB][number // 23]
    folder, caching = f"/{number % 13}/", kinds[number * 3 % len(kinds)]
    path = f"{folder}{number}{UNDECLARED_SUFFIX if caching in UNDECLARED else ''}"
    return Url(number, folder, path, f"tag{number % 19}", caching,
               (size, size * 7 // 8 if number % 3 == 0 else size), number % 7 == 3)


URLS = [_make_url(number) for number in range(240)]
URLS_BY_PATH = {url.path: url for url in URLS}
_POPULARITY = list(accumulate((rank + 2) ** -0.8 for rank in range(len(URLS))))


def choose_url(rng: random.Random) -> Url:
    return rng.choices(URLS, cum_weights=_POPULARITY)[0]


class Entity(NamedTuple):
    """One body. Its name is its ETag and its first line, and decides all its other bytes."""

    site: str
    number: int
    variant: str
    user: str
    version: int

    @property
    def name(self) -> str:
        return "%s.%d.%s.%s.%d" % self

    @property
    def etag(self) -> str:
        return f'"{self.name}"'

    @property
    def cookie(self) -> str | None:
        """The Set-Cookie that goes with it."""
        sets_cookie = URLS[self.number].caching is Caching.SETS_COOKIE
        return f"seen={self.site}.{self.number}.{self.user}" if sets_cookie else None

    @property
    def size(self) -> int:
        return URLS[self.number].sizes[self.version % 2]

    def bytes_between(self, start: int, end: int) -> bytes:
        line = self.name.encode() + b"\n"
        offset = zlib.crc32(line) % (3 * MB)
        end = min(end, self.size)
        return line[start:end] + NOISE[offset + max(start, len(line)):offset + end]


def entity_of(etag: str) -> Entity:
    """Raises ValueError for a tag that the origin cannot have made."""
    site, number, variant, user, version = etag.strip('"').partition("-larder-")[0].split(".")
    return Entity(site, int(number), variant, user, int(version))


def entity_for(site: str, url: Url, fields: dict[str, str], version: int) -> Entity:
    """The entity that suits a request with these fields."""
    variant = fields.get("variant", PLAIN) if url.caching is Caching.VARIED else PLAIN
    user = re.search(r"\buser=(\w+)", fields.get(USER_FIELDS.get(url.caching, ""), ""))
    return Entity(site, url.number, variant, user[1] if user else NOBODY, version)


def spans_of(field: str, size: int) -> list[tuple[int, int]]:
    """The start and end of each part of a body that a Range field selects."""
    spans = []
    for text in field.removeprefix("bytes=").split(","):
        first, _, last = text.partition("-")
        start = int(first) if first else max(size - int(last), 0)
        end = min(int(last) + 1, size) if first and last else size
        if start < end:
            spans.append((start, end))
    return spans
