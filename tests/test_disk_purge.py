"""Purges and invalidations hold on disk, and nothing brings their objects back."""

import pytest

from harness import (FRESH, MB, RENEWED, SITE, Client, background, digest, eventually, hold, noise,
                     reply, site)
from harness.disk import DISK_HIT, await_on_disk, crash, disk, kept, no_ram, restart
from harness.preload import preload

pytestmark = [disk(), no_ram, site(purge_from="127.0.0.1")]

PATHS = ["/img/a", "/img/b", "/news"]


def fill(origin, larder, client):
    origin.on(None, lambda request: request.respond(
        FRESH, 'ETag: "one"', f"Surrogate-Key: {request.target[1:4]}"))
    for path in PATHS:
        client.get(path)
    restart(larder)


@pytest.mark.parametrize("target, fields, left", [
    ("/img/a", [], ["/img/b", "/news"]),
    ("/", ["X-Purge-Regex: ^/img/"], ["/news"]),
    ("/", ["Surrogate-Key: new"], ["/img/a", "/img/b"]),
    ("/", ["X-Cache-Tags: .*"], []),
], ids=["url", "prefix", "tag", "all"])
def test_acknowledged_purge_survives_a_crash(origin, larder, client, target, fields, left):
    fill(origin, larder, client)
    assert client.request("PURGE", target, *fields).status == 200
    crash(larder)
    larder.start()
    assert kept(client, PATHS) == left


@pytest.mark.parametrize("size", [10, 2 * MB])
def test_soft_purge_leaves_a_copy_that_a_304_renews(origin, larder, client, size):
    origin.on("/a", reply(FRESH, 'ETag: "one"', body=noise(size)), reply(FRESH, status=304))
    client.get("/a")
    restart(larder)
    client.request("PURGE", "/a", "Soft-Purge: 1")
    crash(larder)
    larder.start()
    response = client.get("/a")
    assert (response.cache, digest(response.body)) == (RENEWED, digest(noise(size)))
    restart(larder)
    assert client.get("/a").cache == DISK_HIT


@pytest.mark.parametrize("size", [10, 2 * MB])
def test_fill_that_began_before_a_purge_is_not_kept(origin, larder, client, size):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=size)
    call.head()
    client.request("PURGE", "/a")
    background(fetch.end, noise(size))
    assert digest(call.finish().body) == digest(noise(size))
    assert kept(client, ["/a"]) == []


def test_unsafe_method_invalidates_the_disk_for_good(origin, larder, client):
    fill(origin, larder, client)
    client.post("/news")
    assert kept(client, PATHS) == PATHS[:2]
    larder.settle()
    crash(larder)
    larder.start()
    assert kept(client, PATHS) == PATHS[:2]


def test_unsafe_method_on_an_uncached_url_writes_nothing(origin, larder, client):
    origin.on("/a", reply(FRESH, body=b"written"))
    client.get("/a")
    await_on_disk(larder, b"written")
    client.post("/form")
    larder.stop()
    assert b"/form" not in (larder.folder / "cache" / "purges").read_bytes()


@pytest.mark.parametrize("apply", [restart, lambda larder: larder.reload()],
                         ids=["restart", "reload"])
def test_site_that_has_been_away_comes_back_empty(origin, larder, client, apply):
    larder.set("site blog", hosts="blog.example", origin=origin.url).reload()
    fill(origin, larder, client)
    client.get("/news", "Host: blog.example")
    settings = larder.sections.pop(SITE)
    apply(larder)
    larder.set(SITE, **settings)
    apply(larder)
    assert kept(client, PATHS) == []
    restart(larder)
    assert kept(client, PATHS) == []
    assert kept(client, PATHS, "Host: blog.example") == ["/news"]


def test_copy_is_judged_again_once_it_has_been_read(origin, make_larder):
    """A node that is catching up applies, at any moment, purges that are older than a request."""
    larder = preload(make_larder(origin), "slow_reads", """
        #define _GNU_SOURCE
        #include <dlfcn.h>
        #include <stdio.h>
        #include <unistd.h>

        void mdb_txn_abort(void *transaction)
        {
            for (rename("hold", "held"); access("held", F_OK) == 0;)
                usleep(1000);
            ((void (*)(void *))dlsym(RTLD_NEXT, "mdb_txn_abort"))(transaction);
        }""").start()
    origin.on("/a", reply(FRESH, body=b"old body"), reply(FRESH, body=b"new body"))
    client = Client(larder)
    client.get("/a")
    await_on_disk(larder, b"old body")
    (larder.folder / "hold").touch()
    call = client.start("/a")
    try:
        eventually((larder.folder / "held").exists, "the read")
        assert client.request("PURGE", "/a").status == 200
    finally:
        (larder.folder / "held").unlink()
    assert call.finish().body == b"new body"
