"""Scenarios: a scripted origin on one side of a real larderd, and a strict client on the other.

    LARDER_BUILD=build pytest -n auto

A test says what the origin answers, makes requests, and checks what each side saw:

    @site(max_ttl="1m")
    def test_second_request_hits(origin, client):
        origin.on("/a", reply(FRESH, body=b"one"))
        assert client.get("/a").cache == STORED
        assert client.get("/a").cache == HIT

Where order matters, the origin holds the request and the test plays both sides:

    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    second = client.join("/a")
    fetch.respond(FRESH, body=b"one")
    assert first.finish().body == second.finish().body

Tests of caching use `client`, which hides the protocol. Any test that takes it, or that makes a
Client, runs over HTTP/1.1 and again over HTTP/2, unless it is marked `http1_only`. A test that
needs one protocol's own bytes uses `larder.connect()` or `larder.connect_http2()` instead; most
are in the files named test_http1_*.py and test_http2*.py.

With `pytestmark = WITH_ADMIN` the node has an admin port, and `admin` calls it.

No test may depend on the machine's speed. Make a response stale with Age, wait with `eventually`
or `larder.settle()`, and sleep only where sleeping longer would give the same result.
"""

from .admin import WITH_ADMIN, Admin
from .client import Client
from .larderd import HOST, NODE, SITE, Larder, cache, section, server, site
from .origin import Origin, hang_up, hold, raw, reply, reset
from .tls import Certificate, client_context
from .values import (COLLAPSED, FRESH, HIT, HOUR, KB, MB, RENEWED, REPLACED, STALE, STORED, about,
                     date, digest, noise, not_stored)
from .waiting import PATIENCE, background, eventually
from .wire import Cut, chunk

__all__ = [
    "COLLAPSED", "FRESH", "HIT", "HOST", "HOUR", "KB", "MB", "NODE", "PATIENCE", "RENEWED",
    "REPLACED", "SITE", "STALE", "STORED", "WITH_ADMIN", "Admin", "Certificate", "Client", "Cut",
    "Larder", "Origin", "about", "background", "cache", "chunk", "client_context", "date", "digest",
    "eventually", "hang_up", "hold", "noise", "not_stored", "raw", "reply", "reset", "section",
    "server", "site",
]
