"""Clients, which read, write, purge and hang up at random, and have every reply judged."""

import asyncio
import random
import time
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

from toolkit.consistency.content import NOBODY, NOISE, UNDECLARED, Caching, Url, entity_for
from toolkit.consistency.failures import Attempt, judge_cut, judge_error, judge_stray
from toolkit.consistency.hazards import Hazard
from toolkit.consistency.judge import STALE, Read, judge_cookie, judge_read, serving_node
from toolkit.consistency.messages import ClientConnection, Reply, Request
from toolkit.consistency.nodes import Node, connect
from toolkit.consistency.purges import PURGES, purge
from toolkit.consistency.sites import IGNORED_COOKIE, IGNORING
from toolkit.consistency.tally import Violation, Wrong, require
from toolkit.consistency.testbed import Testbed
from toolkit.http1 import tls_context
from toolkit.units import KB

USERS = [NOBODY, "ann", "bob"]

# The share of turns that purge or write, and of requests that hang up, read late or reconnect.
PURGE_SHARE, WRITE_SHARE = 0.012, 0.02
HANGS_UP, READS_LATE, RECONNECTS = 0.02, 0.005, 0.01

# A turn that has lasted this many seconds may have hung, so nothing is done that would free it. It
# is longer than a freeze.
SLOW_TURN = 3

OUTCOMES = [("detail=ram", "RAM hits"), ("detail=disk", "disk hits"), ("collapsed", "collapsed"),
            ("fwd-status=304", "revalidated"), ("fwd=", "misses")]


def shuffled_forever(rng: random.Random, weights: dict[str, int]) -> Iterator[str]:
    """Gives one of each first, so that even a short run sees them all."""
    yield from weights
    choices = [choice for choice, count in weights.items() for _ in range(count)]
    while True:
        rng.shuffle(choices)
        yield from choices


class Connector:
    """Keeps a connection to one node, and opens it again. Clients that speak HTTP/2 share one."""

    def __init__(self, node: Node, http2: bool, tls: bool) -> None:
        self.node, self.http2 = node, http2
        self.clients: list[Client] = []
        self.tls = tls_context("h2" if http2 else "http/1.1") if tls else None
        self._connection: ClientConnection | None = None
        self._connecting = asyncio.Lock()

    async def connection(self) -> ClientConnection | None:
        if not (self._connection and self._connection.is_open):
            async with self._connecting:
                if not (self._connection and self._connection.is_open):
                    address = self.node.tls_address if self.tls else self.node.address
                    self._connection = await connect(address, self.http2, self.tls)
        return self._connection

    def close(self) -> None:
        if self._connection:
            self._connection.was_dropped = True
            self._connection.close()


def _choose_range(rng: random.Random, size: int) -> str:
    first, second, third, fourth = sorted(rng.randrange(size + 2) for _ in range(4))
    return "bytes=" + rng.choice([
        f"{first}-{second}", f"{fourth}-{fourth + 99}", f"{third}-", f"-{first + 1}",
        f"{first}-{second},{third + 1}-{fourth + 1}", f"{third + 1}-{fourth + 1},{first}-{second}"])


class Client:
    def __init__(self, testbed: Testbed, name: str, connector: Connector,
                 purges: Iterator[str]) -> None:
        self.name, self.connector = name, connector
        self.busy_since: float | None = None
        self.doing: Request | str = ""
        self._testbed, self._rng, self._purges = testbed, testbed.rng(name), purges
        self._count = testbed.tally.count
        connector.clients.append(self)

    def has_waited(self, seconds: float) -> bool:
        return self.busy_since is not None and self.busy_since < time.monotonic() - seconds

    async def take_turn(self) -> None:
        workload, choice = self._testbed.workload, self._rng.random()
        self.busy_since, self.doing = time.monotonic(), "connecting"
        if choice < PURGE_SHARE:
            await self._purge(*(page := workload.to_change()))
        elif choice < PURGE_SHARE + WRITE_SHARE and not self.connector.http2:
            await self._write(*(page := workload.to_change()))
        else:
            page = workload.to_read()
        await self._read(*page)
        self.busy_since = None

    async def _connection(self) -> ClientConnection | None:
        if (self._rng.random() < (RECONNECTS if not self.connector.http2 else RECONNECTS / 20)
                and not any(client.has_waited(SLOW_TURN) for client in self.connector.clients)):
            self.connector.close()
        connection = await self.connector.connection()
        if not connection:
            await asyncio.sleep(0.05)
        return connection if connection and connection.is_open else None

    async def _ask(self, connection: ClientConnection, request: Request) -> tuple[Reply, bool]:
        """Also returns whether the client hung up."""
        self._count("requests")
        if self.connector.http2:
            self._count("over HTTP/2")
        if self.connector.tls:
            self._count("over TLS")
        self.doing, choice = request, self._rng.random()
        if choice < READS_LATE:
            request.read_delay = self._rng.expovariate(1 / 0.1)
        request.stamp()
        pending = connection.ask(request)
        if choice > 1 - HANGS_UP or choice < READS_LATE / 3:
            await asyncio.wait([pending], timeout=self._rng.expovariate(1 / 0.003))
            if not pending.done():
                connection.hang_up(pending)
                self._count("hang-ups")
                return await pending, True
        return await pending, connection.was_dropped

    def _has_answer(self, attempt: Attempt) -> bool:
        """Whether there is a head to judge that is no error."""
        reply = attempt.reply
        require(not reply.garbled, Wrong.CORRUPT, reply.garbled)
        if "stray" in reply.fields:
            judge_stray(attempt)
            return False
        if reply.status >= 500:
            self._count("errors")
            self._count(f"errors from {judge_error(attempt, self._testbed.causes)}")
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
            latest = self._testbed.invariants.resources[request.host][url.number].version
            self._count(f"put down to {judge_cut(attempt, self._testbed.causes, latest)}")

    def _report(self, violation: Violation, request: Request, reply: Reply) -> None:
        detail = (f"{violation}\n  {self.name} asked at {request.began:.3f}: {request.method} "
                  f"{request.host} {request.target} {request.fields}\n  and got at "
                  f"{time.monotonic():.3f}: {reply.status} {reply.fields}")
        self._testbed.log(f"{violation.wrong.value}: {detail}")
        self._testbed.tally.add_violation(violation.wrong, detail)

    def _identify(self, site: str, url: Url) -> dict[str, str]:
        """The fields that say who is asking."""
        rng, hazards, fields, cookies = self._rng, self._testbed.hazards, {}, []
        if (user := rng.choice(USERS)) != NOBODY:
            if url.caching is Caching.BY_LOGIN:
                fields["authorization"] = f"Named user={user}"
            elif url.caching not in UNDECLARED or Hazard.COOKIES in hazards:
                cookies.append(f"user={user}")
        if site == IGNORING and Hazard.IGNORED_COOKIES in hazards:
            cookies += [f"{IGNORED_COOKIE}{suffix}={rng.getrandbits(40)}"
                        for suffix in ("", "_2") if rng.random() < 0.5]
            rng.shuffle(cookies)
        return fields | {"cookie": "; ".join(cookies)} if cookies else fields

    def _compose_read(self, site: str, url: Url, version: int) -> Request:
        rng, fields = self._rng, self._identify(site, url)
        if variant := rng.choice(["", "red", "blue"]):
            fields["variant"] = variant
        if coding := rng.choice(["", "gzip", "br, gzip"]):
            fields["accept-encoding"] = coding
        choice = rng.random()
        if choice < 0.2:
            fields["range"] = _choose_range(rng, url.sizes[0])
        if choice < 0.05 or choice > 0.9:
            known = entity_for(site, url, fields, max(version - rng.randrange(2), 0))
            fields["if-range" if choice < 0.05 else "if-none-match"] = known.etag
        return Request("HEAD" if rng.random() < 0.03 else "GET", site, url.path, fields)

    async def _read(self, site: str, url: Url) -> None:
        if not (connection := await self._connection()):
            return
        invariants = self._testbed.invariants
        resource = invariants.resources[site][url.number]
        request = self._compose_read(site, url, resource.version)
        read = Read(request, url, resource.version, resource.oldest, resource.confirmed)
        reply, hung_up = await self._ask(connection, request)
        attempt = Attempt(request, url, reply)
        try:
            if self._has_answer(attempt):
                judge_read(read, reply, invariants.incarnations)
                self._count_kinds(attempt)
            self._judge_rest(attempt, hung_up)
        except Violation as violation:
            self._report(violation, request, reply)

    def _count_kinds(self, attempt: Attempt) -> None:
        request, url, reply = attempt
        status = reply.fields.get("cache-status", "")
        self._count("stale" if STALE.search(status) else
                    next((event for mark, event in OUTCOMES if mark in status), "other outcomes"))
        if serving_node(reply) != self.connector.node.name:
            self._count("forwarded")
        if reply.status == 206:
            self._count("ranges" if "content-range" in reply.fields else "multiple ranges")
        elif reply.status == 304:
            self._count("not modified")
        if "content-encoding" in reply.fields:
            self._count("compressed")
        if url.caching is Caching.PRIVATE:
            self._count("private")
        cookies = request.fields.get("cookie", "")
        if url.caching in UNDECLARED and "user=" in cookies:
            self._count("undeclared personal pages")
        if url.caching is Caching.BY_COOKIE and IGNORED_COOKIE in cookies and "; hit" in status:
            self._count("hits despite ignored cookies")

    async def _write(self, site: str, url: Url) -> None:
        if not (connection := await self._connection()):
            return
        rng, invariants = self._rng, self._testbed.invariants
        start, incarnations = rng.randrange(len(NOISE) // 2), invariants.incarnations
        upload = NOISE[start:start + rng.choice([20, 20, 900, 9 * KB, 100 * KB])]
        checksum = str(zlib.crc32(upload))
        request = Request(rng.choice(["POST", "PUT"]), site, url.path, {"checksum": checksum},
                          upload)
        with self._testbed.writes.making(site):
            reply, hung_up = await self._ask(connection, request)
        attempt = Attempt(request, url, reply)
        try:
            if self._has_answer(attempt):
                require(reply.fields.get("checksum") == checksum, Wrong.UNEXPECTED,
                        "it is not the answer to this write")
                node, version = serving_node(reply), int(reply.fields["written"])
                invariants.note_write(invariants.resources[site][url.number], version, node,
                                      incarnations[node])
                self._count("writes")
                self._testbed.log(f"{site} {url.path} version {version} written through {node}, "
                                  f"asked at {request.began:.3f}")
            self._judge_rest(attempt, hung_up)
        except Violation as violation:
            self._report(violation, request, reply)

    async def _ask_for_purge(self, site: str, url: Url, soft: bool) -> Any:
        """Answers as the admin API would."""
        if not (connection := await self._connection()):
            return None
        fields = {"soft-purge": "1"} if soft else {}
        reply = await connection.ask(Request("PURGE", site, url.path, fields))
        return {} if reply.status == 200 else None

    async def _purge(self, site: str, url: Url) -> None:
        # Outages make many fail, and the rarer kinds would be long in coming round again.
        unseen = [kind for kind in PURGES if not self._testbed.tally.counts[kind]]
        kind = self._rng.choice(unseen) if unseen else next(self._purges)
        soft, in_band = self._rng.random() < 0.25, kind == "PURGE requests"
        node = self.connector.node if in_band else self._rng.choice(self._testbed.nodes)
        self.doing = f"one of the {kind} of {site} {url.path}, through {node.name}"
        await purge(self._testbed, node, (site, url), kind, soft,
                    partial(self._ask_for_purge, site, url, soft) if in_band else None)


def make_clients(testbed: Testbed) -> list[Client]:
    """Each keeps to one node, so that a frozen node does not hold them all up."""
    purges = shuffled_forever(testbed.rng("purges"), PURGES)
    connectors = []
    for index, node in enumerate(testbed.nodes):
        connectors += [Connector(node, http2=False, tls=number < 2) for number in range(14)]
        connectors += [Connector(node, http2=True, tls=index == 0)] * 2
    return [Client(testbed, f"client {number} of {connector.node.name}", connector, purges)
            for number, connector in enumerate(connectors)]
