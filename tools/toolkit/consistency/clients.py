"""Clients, which read, write, purge and hang up at random, and have every reply judged."""

import asyncio
import random
import ssl
import time
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

from toolkit.consistency.content import KB, NOBODY, NOISE, UNDECLARED, Manner, Url, edition_for
from toolkit.consistency.failures import Attempt, judge_cut, judge_error, judge_stray
from toolkit.consistency.hazards import Hazard
from toolkit.consistency.judge import STALE, Read, judge_cookie, judge_read, serving_node
from toolkit.consistency.messages import Link, Reply, Request
from toolkit.consistency.nodes import Node, connect
from toolkit.consistency.purges import PURGES, purge
from toolkit.consistency.testbed import Rig
from toolkit.consistency.sites import IGNORED_COOKIE, IGNORING
from toolkit.consistency.tally import Violation, Wrong, require

USERS = [NOBODY, "ann", "bob"]

# The share of turns that are each of these, and of requests that do each of those.
PURGE_SHARE, WRITE_SHARE = 0.012, 0.02
HANGS_UP, DAWDLES, RECONNECTS = 0.02, 0.005, 0.01

# A turn that has lasted this many seconds may have hung, so nothing is done that would free it. It
# is longer than a freeze.
SUSPECT = 3

OUTCOMES = [("detail=ram", "RAM hits"), ("detail=disk", "disk hits"), ("collapsed", "collapsed"),
            ("fwd-status=304", "revalidated"), ("fwd=", "misses")]


def shuffled_forever(dice: random.Random, weights: dict[str, int]) -> Iterator[str]:
    """Deals one of each first, so that even a short run sees them all."""
    yield from weights
    deck = [card for card, count in weights.items() for _ in range(count)]
    while True:
        dice.shuffle(deck)
        yield from deck


class Door:
    """A way into one node, with its connection. Clients that speak HTTP/2 share one."""

    def __init__(self, node: Node, http2: bool, tls: bool) -> None:
        self.node, self.http2 = node, http2
        self.clients: list[Client] = []
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if tls else None
        if self.tls:
            self.tls.check_hostname = False
            self.tls.verify_mode = ssl.CERT_NONE
            self.tls.set_alpn_protocols(["h2" if http2 else "http/1.1"])
        self._link: Link | None = None
        self._connecting = asyncio.Lock()

    async def link(self) -> Link | None:
        if not (self._link and self._link.is_open):
            async with self._connecting:
                if not (self._link and self._link.is_open):
                    address = self.node.tls_address if self.tls else self.node.address
                    self._link = await connect(address, self.http2, self.tls)
        return self._link

    def close(self) -> None:
        if self._link:
            self._link.was_dropped = True
            self._link.close()


def _choose_range(dice: random.Random, size: int) -> str:
    first, second, third, fourth = sorted(dice.randrange(size + 2) for _ in range(4))
    return "bytes=" + dice.choice([
        f"{first}-{second}", f"{fourth}-{fourth + 99}", f"{third}-", f"-{first + 1}",
        f"{first}-{second},{third + 1}-{fourth + 1}", f"{third + 1}-{fourth + 1},{first}-{second}"])


class Client:
    def __init__(self, rig: Rig, name: str, door: Door, purges: Iterator[str]) -> None:
        self.name, self.door = name, door
        self.busy_since: float | None = None
        self.doing: Request | str = ""
        self._rig, self._dice, self._purges = rig, rig.dice(name), purges
        self._count = rig.tally.count
        door.clients.append(self)

    def has_waited(self, seconds: float) -> bool:
        return self.busy_since is not None and self.busy_since < time.monotonic() - seconds

    async def take_turn(self) -> None:
        fashion, choice = self._rig.fashion, self._dice.random()
        self.busy_since, self.doing = time.monotonic(), "connecting"
        if choice < PURGE_SHARE:
            await self._purge(*(wish := fashion.to_change()))
        elif choice < PURGE_SHARE + WRITE_SHARE and not self.door.http2:
            await self._write(*(wish := fashion.to_change()))
        else:
            wish = fashion.to_read()
        await self._read(*wish)
        self.busy_since = None

    async def _link(self) -> Link | None:
        if (self._dice.random() < (RECONNECTS if not self.door.http2 else RECONNECTS / 20)
                and not any(client.has_waited(SUSPECT) for client in self.door.clients)):
            self.door.close()
        link = await self.door.link()
        if not link:
            await asyncio.sleep(0.05)
        return link if link and link.is_open else None

    async def _ask(self, link: Link, request: Request) -> tuple[Reply, bool]:
        """Also returns whether the client hung up."""
        self._count("requests")
        if self.door.http2:
            self._count("over HTTP/2")
        if self.door.tls:
            self._count("over TLS")
        self.doing, choice = request, self._dice.random()
        if choice < DAWDLES:
            request.dawdle = self._dice.expovariate(1 / 0.1)
        request.stamp()
        question = link.ask(request)
        if choice > 1 - HANGS_UP or choice < DAWDLES / 3:
            await asyncio.wait([question], timeout=self._dice.expovariate(1 / 0.003))
            if not question.done():
                link.hang_up(question)
                self._count("hang-ups")
                return await question, True
        return await question, link.was_dropped

    def _has_answer(self, attempt: Attempt) -> bool:
        """Whether there is a head to judge that is no error."""
        reply = attempt.reply
        require(not reply.garbled, Wrong.CORRUPT, reply.garbled)
        if "stray" in reply.fields:
            judge_stray(attempt)
            return False
        if reply.status >= 500:
            self._count("errors")
            self._count(f"errors from {judge_error(attempt, self._rig.causes)}")
        return 0 < reply.status < 500

    def _judge_rest(self, attempt: Attempt, hung_up: bool) -> None:
        """What holds for any reply, whatever was asked."""
        request, url, reply = attempt
        judge_cookie(request, url, reply)
        if reply.status >= 500:
            return
        if reply.whole:
            self._count("succeeded")
        elif not hung_up:
            self._count("cut" if reply.status else "unanswered")
            latest = self._rig.promises.resources[request.host][url.number].version
            self._count(f"put down to {judge_cut(attempt, self._rig.causes, latest)}")

    def _blame(self, violation: Violation, request: Request, reply: Reply) -> None:
        detail = (f"{violation}\n  {self.name} asked at {request.began:.3f}: {request.method} "
                  f"{request.host} {request.target} {request.fields}\n  and got at "
                  f"{time.monotonic():.3f}: {reply.status} {reply.fields}")
        self._rig.note(f"{violation.wrong.value}: {detail}")
        self._rig.tally.blame(violation.wrong, detail)

    def _identify(self, site: str, url: Url) -> dict[str, str]:
        """The fields that say who is asking."""
        dice, hazards, fields, cookies = self._dice, self._rig.hazards, {}, []
        if (user := dice.choice(USERS)) != NOBODY:
            if url.manner is Manner.BY_LOGIN:
                fields["authorization"] = f"Named user={user}"
            elif url.manner not in UNDECLARED or Hazard.COOKIES in hazards:
                cookies.append(f"user={user}")
        if site == IGNORING and Hazard.IGNORED_COOKIES in hazards:
            cookies += [f"{IGNORED_COOKIE}{suffix}={dice.getrandbits(40)}"
                        for suffix in ("", "_2") if dice.random() < 0.5]
            dice.shuffle(cookies)
        return fields | {"cookie": "; ".join(cookies)} if cookies else fields

    def _compose_read(self, site: str, url: Url, version: int) -> Request:
        dice, fields = self._dice, self._identify(site, url)
        if variant := dice.choice(["", "red", "blue"]):
            fields["variant"] = variant
        if coding := dice.choice(["", "gzip", "br, gzip"]):
            fields["accept-encoding"] = coding
        choice = dice.random()
        if choice < 0.2:
            fields["range"] = _choose_range(dice, url.sizes[0])
        if choice < 0.05 or choice > 0.9:
            known = edition_for(site, url, fields, max(version - dice.randrange(2), 0))
            fields["if-range" if choice < 0.05 else "if-none-match"] = known.etag
        return Request("HEAD" if dice.random() < 0.03 else "GET", site, url.path, fields)

    async def _read(self, site: str, url: Url) -> None:
        if not (link := await self._link()):
            return
        promises = self._rig.promises
        resource = promises.resources[site][url.number]
        request = self._compose_read(site, url, resource.version)
        read = Read(request, url, resource.version, resource.floors, resource.vouched)
        reply, hung_up = await self._ask(link, request)
        attempt = Attempt(request, url, reply)
        try:
            if self._has_answer(attempt):
                judge_read(read, reply, promises.lives)
                self._count_traits(attempt)
            self._judge_rest(attempt, hung_up)
        except Violation as violation:
            self._blame(violation, request, reply)

    def _count_traits(self, attempt: Attempt) -> None:
        request, url, reply = attempt
        status = reply.fields.get("cache-status", "")
        self._count("stale" if STALE.search(status) else
                    next((event for mark, event in OUTCOMES if mark in status), "other outcomes"))
        if serving_node(reply) != self.door.node.name:
            self._count("forwarded")
        if reply.status == 206:
            self._count("ranges" if "content-range" in reply.fields else "multiple ranges")
        elif reply.status == 304:
            self._count("not modified")
        if "content-encoding" in reply.fields:
            self._count("compressed")
        if url.manner is Manner.PRIVATE:
            self._count("private")
        cookies = request.fields.get("cookie", "")
        if url.manner in UNDECLARED and "user=" in cookies:
            self._count("undeclared personal pages")
        if url.manner is Manner.BY_COOKIE and IGNORED_COOKIE in cookies and "; hit" in status:
            self._count("hits despite ignored cookies")

    async def _write(self, site: str, url: Url) -> None:
        if not (link := await self._link()):
            return
        dice, promises = self._dice, self._rig.promises
        start, lives = dice.randrange(len(NOISE) // 2), promises.lives
        upload = NOISE[start:start + dice.choice([20, 20, 900, 9 * KB, 100 * KB])]
        checksum = str(zlib.crc32(upload))
        request = Request(dice.choice(["POST", "PUT"]), site, url.path, {"checksum": checksum},
                          upload)
        with self._rig.writes.making(site):
            reply, hung_up = await self._ask(link, request)
        attempt = Attempt(request, url, reply)
        try:
            if self._has_answer(attempt):
                require(reply.fields.get("checksum") == checksum, Wrong.UNEXPECTED,
                        "it is not the answer to this write")
                node, version = serving_node(reply), int(reply.fields["written"])
                promises.note_write(promises.resources[site][url.number], version, node,
                                    lives[node])
                self._count("writes")
                self._rig.note(f"{site} {url.path} version {version} written through {node}, "
                               f"asked at {request.began:.3f}")
            self._judge_rest(attempt, hung_up)
        except Violation as violation:
            self._blame(violation, request, reply)

    async def _ask_for_purge(self, site: str, url: Url, soft: bool) -> Any:
        """Answers as the admin API would."""
        if not (link := await self._link()):
            return None
        fields = {"soft-purge": "1"} if soft else {}
        reply = await link.ask(Request("PURGE", site, url.path, fields))
        return {} if reply.status == 200 else None

    async def _purge(self, site: str, url: Url) -> None:
        # Outages make many fail, and the rarer kinds would be long in coming round again.
        unseen = [kind for kind in PURGES if not self._rig.tally.counts[kind]]
        kind = self._dice.choice(unseen) if unseen else next(self._purges)
        soft, in_band = self._dice.random() < 0.25, kind == "PURGE requests"
        node = self.door.node if in_band else self._dice.choice(self._rig.nodes)
        self.doing = f"one of the {kind} of {site} {url.path}, through {node.name}"
        await purge(self._rig, node, (site, url), kind, soft,
                    partial(self._ask_for_purge, site, url, soft) if in_band else None)


def make_clients(rig: Rig) -> list[Client]:
    """Each keeps to one node, so that a frozen node does not hold them all up."""
    purges = shuffled_forever(rig.dice("purges"), PURGES)
    doors = []
    for index, node in enumerate(rig.nodes):
        doors += [Door(node, http2=False, tls=number < 2) for number in range(14)]
        doors += [Door(node, http2=True, tls=index == 0)] * 2
    return [Client(rig, f"client {number} of {door.node.name}", door, purges)
            for number, door in enumerate(doors)]
