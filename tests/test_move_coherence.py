"""What a move's new node takes from the old one, on a miss or in the copy, is never out of date."""

import gzip
import itertools

import pytest

from harness import FRESH, HIT, KB, RENEWED, SITE, STORED, cache, eventually, hold, noise, reply
from harness.disk import no_ram
from harness.moves import STUCK, echo, fill, finish, move, served_by, stats, wait_for_phase

PURGE = "/v1/sites/shop/purge"
TAGS = 'ETag: "one"', "Surrogate-Key: news"

with_disk = cache(disk="64M")


@pytest.fixture
def cluster(make_cluster, origin):
    """Three nodes, not yet started, with the site on b."""
    origin.on(None, echo())
    return make_cluster().set(SITE, nodes="b")


def switch(cluster):
    """Leaves c serving and b the source, with only a decoy copied. The site must use no RAM, and
    must have another object, or the move would end."""
    for _ in range(10):
        cluster.b.client.get("/decoy")
    job = move(cluster.a, cluster.c, **STUCK)
    wait_for_phase(cluster.a, job, "switched")
    return job


@with_disk
@no_ram
def test_copy_from_the_source_keeps_its_age_status_variant_and_tags(cluster, origin):
    a, b, c = cluster.start()
    origin.on("/a", reply(FRESH, "Age: 1000", *TAGS))
    origin.on("/gone", reply(FRESH, status=410))
    origin.on("/varies", lambda got: got.respond(FRESH, "Vary: X-A", body=got["X-A"].encode()))
    for path in "/a", "/gone", "/varies":
        b.client.get(path, "X-A: 1")
    switch(cluster)

    assert b.client.get("/a", 'If-None-Match: "one"').status == 304
    copy = c.client.get("/a")
    assert (copy.body, copy["Larder-Forward"]) == (b"one", None) and int(copy["Age"]) >= 1000
    assert c.client.get("/gone").status == 410
    assert (c.client.get("/varies", "X-A: 1").body, origin.count) == (b"1", 4)
    assert c.client.get("/varies", "X-A: 2").body == b"2"
    origin.on("/a", reply(FRESH, body=b"two"))
    a.admin.post(PURGE, {"tag": "news"})
    assert c.client.get("/a").body == b"two"


@with_disk
@no_ram
def test_source_gives_slices_and_originals(cluster, origin):
    a, b, c = cluster.set(f"{SITE} /film", slice="64K").set(SITE, compress="on").start()
    film, text = noise(200 * KB), b"words " * 1000

    def serve_range(request):
        first, last = map(int, request["Range"].removeprefix("bytes=").split("-"))
        part = film[first:last + 1]
        extent = f"Content-Range: bytes {first}-{first + len(part) - 1}/{len(film)}"
        request.respond(FRESH, *TAGS, extent, status=206, body=part)

    origin.on("/film", serve_range)
    origin.on("/text", reply(FRESH, "Content-Type: text/plain", *TAGS, body=text))
    b.client.get("/film", "Range: bytes=0-100000")
    eventually(lambda: b.client.get("/text", "Accept-Encoding: gzip")["Content-Encoding"])
    switch(cluster)
    before = origin.count

    got = c.client.get("/text", "Accept-Encoding: gzip")
    assert (gzip.decompress(got.body) if got["Content-Encoding"] else got.body) == text
    assert c.client.get("/text").body == text
    assert a.client.get("/film").body == film
    assert [request["Range"] for request in origin.requests[before:]] == [
        "bytes=131072-196607", "bytes=196608-262143"]


@with_disk
@no_ram
def test_misses_at_the_source_share_a_connection(cluster, origin):
    def connections(node):
        node.settle()
        return node.admin.get("/v1/status")["connections"]

    a, b, c = cluster.set("server", workers=1).start()
    b.client.get("/uncopied")
    job = switch(cluster)
    paths = (f"/probe/{number}" for number in itertools.count())

    def asks_source():
        before = stats(c)["node_requests"]
        return served_by(c.client.get(next(paths))) == "c" and stats(c)["node_requests"] > before

    eventually(asks_source, "c to hear of the switch, and to be up to date")
    asked = stats(c)["node_requests"]
    fill(c, 20)
    assert stats(c)["node_requests"] == asked + 20
    eventually(lambda: connections(b) == 1, "b to be left with c's connection alone")
    assert a.admin.job(job)["state"] == "running"


@with_disk
@no_ram
@pytest.mark.parametrize("soft", [False, True])
def test_purge_after_the_switch_holds_on_both_ends(cluster, origin, soft):
    a, b, c = cluster.start()
    paths = fill(b, 6)
    job = switch(cluster)
    fill(c, 3)
    origin.on(None, reply(FRESH, body=b"new"))
    for via, path in zip([a, b, c] * 2, paths):
        assert via.admin.post(PURGE, {"url": path, "soft": soft})["unreached"] == []
    assert [c.client.get(path).body for path in paths] == [b"new"] * 6
    a.admin.delete(f"/v1/jobs/{job['id']}")
    assert [b.client.get(path).body for path in paths] == [b"new"] * 6


@pytest.mark.parametrize("change", ["purge", "post"])
def test_object_that_changes_on_its_way_is_not_kept(cluster, origin, change):
    a, b, c = cluster.start()
    origin.on("/a", reply(FRESH, body=noise(400 * KB)), reply(FRESH, body=b"new"))
    b.client.get("/a")
    job = move(a, c, bandwidth="200K")
    eventually(lambda: stats(c)["ram_bytes"] > 0, "the body to be on its way")
    a.admin.post(PURGE, {"url": "/a"}) if change == "purge" else a.client.post("/a")
    finish(a, job)
    assert c.client.get("/a").body == b"new"


@pytest.mark.parametrize("tier", ["ram", pytest.param("disk", marks=[with_disk, no_ram])])
def test_soft_purge_before_the_move_comes_across(cluster, origin, tier):
    a, b, c = cluster.start()
    origin.on("/a", reply(FRESH, *TAGS), reply(status=304))
    b.client.get("/a")
    a.admin.post(PURGE, {"tag": "news", "soft": True})
    finish(a, move(a, c))
    assert c.client.get("/a").cache == RENEWED


def test_post_that_outlasts_a_move_invalidates_on_the_new_node(cluster, origin):
    a, b, c = cluster.start()
    origin.on("/a", reply(FRESH), hold, reply(FRESH, body=b"new"))
    assert b.client.get("/a").cache == STORED
    post = b.client.start("/a", method="POST", body=b"form")
    held = origin.held()
    finish(a, move(a, c))
    assert c.client.get("/a").cache == HIT
    held.respond()
    post.finish()
    eventually(lambda: c.client.get("/a").body == b"new", "the invalidation")
