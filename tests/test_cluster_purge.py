"""Purges reach every node, and a node that may have missed one does not trust what it has stored.

A test that needs a node to be found silent has a short node_timeout. On a busy machine any node
may then lose its purge lease for a moment, so those tests require a hit only eventually.
"""

import shutil
import time
from contextlib import suppress

import pytest

from harness import (FRESH, HIT, HOST, RENEWED, SITE, STORED, Cut, background, eventually, hold,
                     reply)

SHORT = 1
TAG = 'ETag: "one"'


class Page:
    """/a at the origin, which answers conditions."""

    def __init__(self, origin):
        self.body = b"old"
        origin.on("/a", self.answer)

    def answer(self, request):
        tag = f'"{self.body.decode()}"'
        request.respond(FRESH, f"ETag: {tag}", "Surrogate-Key: news", body=self.body,
                        status=304 if request["If-None-Match"] == tag else 200)


@pytest.fixture
def page(origin):
    return Page(origin)


def wait_for_hit(node, target="/a"):
    eventually(lambda: node.client.get(target).cache.startswith("hit"), f"a hit on {node.name}")


def start_warm(cluster, origin):
    """Every node has /a, and /other, which no test purges."""
    origin.on("/other", lambda request: request.respond(
        FRESH, TAG, status=304 if request["If-None-Match"] else 200))
    for node in cluster.start():
        wait_for_hit(node)
        wait_for_hit(node, "/other")
    return cluster


def with_disk(cluster):
    return cluster.set("cache", disk="64M")


def short_timeout(cluster):
    return cluster.set("cluster", node_timeout=f"{SHORT}s")


def purge(node, **what):
    return node.admin.post("/v1/sites/shop/purge", what or {"url": "/a"})


def is_up_to_date(node):
    return node.admin.get("/v1/status")["sure"]


def wait_until_up_to_date(node):
    eventually(lambda: is_up_to_date(node), f"{node.name} to be up to date with purges")


def cut(one, other, make_origin):
    """Neither will get any answer from the other's admin port."""
    void = make_origin(greeting=b"").authority
    one.set(f"node {other.name}", admin=void)
    other.set(f"node {one.name}", admin=void)


def test_every_kind_of_purge_is_in_force_everywhere_once_answered(make_cluster, origin, page):
    cluster = start_warm(make_cluster().set(SITE, purge_from="127.0.0.1"), origin)
    a, b, c = cluster
    for number, (node, what) in enumerate([
            (a, {"url": "/a"}), (b, {"prefix": "/a"}), (c, {"tag": "news"}), (b, {"all": True})]):
        page.body = b"%d" % number
        answer = purge(node, **what)
        assert (answer.status, answer["unreached"]) == (200, [])
        assert [(got.cache, got.body) for got in (each.client.get("/a") for each in cluster)] == [
            (STORED, page.body)] * 3
    assert purge(a, url="/a", soft=True).status == 200
    assert [node.client.get("/a").cache for node in cluster] == [RENEWED] * 3
    assert c.client.request("PURGE", "/a").error == (200, "purged")
    assert [node.client.get("/a").cache for node in cluster] == [STORED] * 3


def test_purge_is_a_barrier_to_a_fetch_on_another_node(make_cluster, origin):
    a, b, _ = make_cluster().start()
    origin.on("/a", hold, reply(FRESH, body=b"new"))
    early = b.client.start("/a")
    fetch = origin.held()
    assert purge(a).status == 200
    fetch.respond(FRESH, body=b"old")
    assert early.finish().body == b"old"
    assert b.client.get("/a").body == b"new"


def test_unsafe_request_invalidates_every_replica(make_cluster, origin):
    cluster = make_cluster().set(SITE, nodes="a, b").start()
    a, b, c = cluster
    target = "/caf%C3%A9?x=100%25"
    origin.on(None, reply(FRESH))
    for poster in cluster:
        for node in a, b:
            wait_for_hit(node, target)
        assert poster.client.post(target).status == 200
        for node in a, b:
            eventually(lambda: node.client.get(target).cache == STORED, "the copy to go")
    assert [node.admin.stats()["purges"] for node in cluster] == [0, 0, 0]


@pytest.mark.parametrize("meanwhile", [{"nodes": ["a"]}, {"cache": "off"}], ids=["moved", "off"])
def test_unsafe_request_reaches_a_node_that_missed_a_change_and_its_undoing(make_cluster, origin,
                                                                            page, meanwhile):
    cluster = start_warm(with_disk(make_cluster()), origin)
    a, b, c = cluster
    cluster.stop(c)
    assert a.admin.patch("/v1/sites/shop", meanwhile).status == 200
    page.body = b"new"
    assert a.client.post("/a").status == 200
    assert a.admin.patch("/v1/sites/shop", dict.fromkeys(meanwhile)).status == 200
    assert a.admin.post("/v1/sites/shop/purge", {"url": "/later-in-the-log"}).status == 200
    cluster.start(c)
    wait_until_up_to_date(c)
    assert c.client.get("/other").cache.startswith(("hit", RENEWED))
    assert c.client.get("/a").body == b"new"


def test_purge_reaches_a_node_that_missed_restarts_with_other_keys(make_cluster, origin, page):
    a, b = cluster = start_warm(with_disk(make_cluster("ab")), origin)
    wait_for_hit(b, "/a?y")
    cluster.stop(b)
    cluster.stop(a)
    a.set(SITE, ignore_query="y").start()
    page.body = b"new"
    purge(a, url="/a?y")
    cluster.stop(a)
    a.set(SITE, ignore_query=None)
    cluster.start()
    wait_until_up_to_date(b)
    assert b.client.get("/a?y").body == b"new"


def test_restart_under_the_tables_keys_causes_no_revalidation(make_cluster, origin, page):
    a, b = cluster = with_disk(make_cluster("ab")).start()
    assert a.admin.patch("/v1/sites/shop", {"sort_query": "on"}).status == 200
    eventually(lambda: b.admin.get("/v1/sites/shop")["settings"]["sort_query"] == "on")
    assert b.admin.post("/v1/sites/shop/purge", {"url": "/later-in-the-log"})["unreached"] == []
    for node in cluster:
        wait_for_hit(node)
    asked = origin.count
    cluster.stop(b)
    cluster.start(b)
    wait_until_up_to_date(b)
    assert [node.client.get("/a").body for node in cluster] == [b"old"] * 2
    assert origin.count == asked


def test_node_that_joins_empty_causes_no_revalidation(make_cluster, origin, page):
    a, b, c = cluster = make_cluster()
    cluster.start(a, b)
    assert a.admin.patch("/v1/sites/shop", {"sort_query": "on"}).status == 200
    wait_for_hit(a)
    cluster.start(c)
    eventually(lambda: c.admin.get("/v1/sites/shop")["settings"]
               == a.admin.get("/v1/sites/shop")["settings"], "c to have the table")
    assert c.admin.post("/v1/sites/shop/purge", {"url": "/later-in-the-log"})["unreached"] == []
    wait_until_up_to_date(a)
    assert a.client.get("/a").cache == HIT


def test_purges_work_while_the_keeper_is_dead(make_cluster, origin, page):
    cluster = start_warm(with_disk(make_cluster()), origin)
    a, b, c = cluster
    cluster.kill(a)
    page.body = b"new"
    answer = purge(b)
    assert (answer.status, answer["unreached"]) == (200, ["a"])
    assert (c.client.get("/a").body, c.client.get("/other").cache) == (b"new", HIT)
    a.start()
    assert a.client.get("/a").body == b"new"


def test_holder_that_was_down_catches_up_and_keeps_the_rest(make_cluster, origin, page):
    cluster = start_warm(with_disk(make_cluster()), origin)
    a, b, c = cluster
    cluster.stop(c)
    page.body = b"new"
    assert purge(b)["unreached"] == ["c"]
    # The purge outlives a crash of every node that has it.
    for node in a, b:
        cluster.kill(node)
        cluster.start(node)
    cluster.start(c)
    wait_until_up_to_date(c)
    assert c.client.get("/other").cache.startswith("hit")
    response = c.client.get("/a")
    assert (response.cache, response.body) == (STORED, b"new")


def test_site_made_anew_while_a_holder_was_down_starts_empty(make_cluster, make_origin, origin,
                                                             page):
    cluster = make_cluster("ab").set("cache", disk="16M")
    a, b = start_warm(cluster, origin)
    cluster.stop(b)
    successor = make_origin()
    successor.on("/a", reply(FRESH, body=b"another's"))
    assert a.admin.delete("/v1/sites/shop")["unreached"] == ["b"]
    assert a.admin.put("/v1/sites/shop", {"hosts": HOST, "origin": successor.url}).status == 201
    cluster.start(b)
    eventually(lambda: b.admin.get("/v1/status")["sure"] and
               b.admin.get("/v1/nodes")["table"]["version"] == 2, "b to catch up")
    assert b.client.get("/a").body == b"another's"


def test_holder_that_cannot_ask_the_purger_validates_each_object_once(make_cluster, origin, page):
    cluster = start_warm(with_disk(make_cluster()).set(SITE, stale_if_error="1h"), origin)
    a, b, c = cluster
    cluster.stop(c)
    cluster.stop(a)
    page.body = b"new"
    assert purge(b)["unreached"] == ["a", "c"]
    cluster.kill(b)
    cluster.start(a, c)
    wait_until_up_to_date(c)
    assert c.client.get("/a").body == b"new"
    assert c.client.get("/other").cache == RENEWED
    assert c.client.get("/other").cache.startswith("hit")

    # The need to revalidate outlives a restart, and unlike a soft purge it allows no stale use.
    wait_until_up_to_date(a)
    cluster.start(b)
    cluster.stop(a)
    cluster.start(a)
    wait_until_up_to_date(a)
    origin.stop()
    assert a.client.get("/other").error == (504, "origin-unreachable")


def test_frozen_holder_never_serves_what_was_purged_meanwhile(make_cluster, origin, page):
    cluster = start_warm(short_timeout(make_cluster()), origin)
    a, _, c = cluster
    with c.paused():
        page.body = b"new"
        began = time.monotonic()
        answer = purge(a)
        assert time.monotonic() - began >= SHORT
        assert answer.status == 503 or "c" in answer["unreached"]
        waiting = [c.client.start("/a") for _ in range(4)]
    assert [call.finish().body for call in waiting] == [b"new"] * 4
    wait_for_hit(c)


def test_frozen_holder_outlives_the_purger(make_cluster, origin, page):
    cluster = start_warm(short_timeout(make_cluster()), origin)
    _, b, c = cluster
    with c.paused():
        page.body = b"new"
        eventually(lambda: purge(b).status == 200)
        cluster.kill(b)
        waiting = c.client.start("/a")
    assert waiting.finish().body == b"new"
    wait_for_hit(c)
    assert c.client.get("/a").body == b"new"


def test_majority_goes_on_while_a_node_is_frozen(make_cluster, origin, page):
    cluster = start_warm(short_timeout(make_cluster()), origin)
    a, b, c = cluster
    with a.paused():
        cluster.wait_for_state(a, "silent")
        page.body = b"new"
        eventually(lambda: (answer := purge(b)).status == 200 and answer["unreached"] == ["a"])
        assert c.client.get("/a").body == b"new"
        wait_for_hit(c)


def test_node_that_hears_no_majority_validates_every_use(make_cluster, origin, page):
    cluster = short_timeout(make_cluster()).set(SITE, stale_if_error="1h", purge_from="127.0.0.1")
    a, b, c = start_warm(cluster, origin)
    with a.paused(), b.paused():
        eventually(lambda: not is_up_to_date(c), "c to lose its purge lease")
        assert [c.client.get("/other").cache for _ in range(2)] == [RENEWED] * 2
        assert c.client.get("/other", "Cache-Control: only-if-cached").status == 504
        origin.on("/other", reply(status=503))
        assert c.client.get("/other").status == 503

        page.body = b"new"
        by_method = background(c.client.request, "PURGE", "/a")
        answer = purge(c)
        assert answer.status == 503 and "fewer than half" in answer["detail"]
        assert by_method.result().error == (503, "purge-unconfirmed")
    for node in cluster:
        eventually(lambda: node.client.get("/a").body == b"new", "the purge to arrive even so")
        wait_for_hit(node)


def test_node_that_may_have_missed_purges_coalesces_only_on_recent_fetches(make_cluster, origin):
    cluster = short_timeout(make_cluster("ab")).start()
    a, b = cluster
    origin.on("/a", hold, reply(FRESH, body=b"new"))
    with a.paused():
        early = b.client.start("/a")
        fetch = origin.held()
        eventually(lambda: not is_up_to_date(b), "b to lose its purge lease")
        time.sleep(SHORT + 0.1)  # long enough for a purge to have been acknowledged
        late = b.client.join("/a")
        fetch.respond(FRESH, body=b"old")
        assert (early.finish().body, late.finish().body) == (b"old", b"new")


def test_purge_goes_round_a_broken_link(make_cluster, make_origin, origin, page):
    cluster = short_timeout(make_cluster())
    a, b, c = cluster
    cut(a, c, make_origin)
    for node in cluster:
        node.start()
    wait_for_hit(c)
    page.body = b"new"
    eventually(lambda: (answer := purge(a)).status == 200 and answer["unreached"] == ["c"])
    assert c.client.get("/a").body == b"new"
    eventually(lambda: c.admin.stats()["purges"] > 0, "the purge to come through b")


def test_node_that_missed_more_than_the_log_holds_validates(make_cluster, origin, page):
    cluster = start_warm(with_disk(make_cluster()).set("cluster", purge_log_size="1K"), origin)
    a, _, c = cluster
    cluster.stop(c)
    page.body = b"new"
    assert purge(a).status == 200
    assert purge(a, tag=" ".join(f"tag{number}" for number in range(100))).status == 200
    cluster.start(c)
    wait_until_up_to_date(c)
    assert "a gap in the log of node a" in c.messages
    assert (c.client.get("/a").body, c.client.get("/other").cache) == (b"new", RENEWED)


def test_long_backlog_comes_in_batches(make_cluster, origin, page):
    cluster = start_warm(with_disk(make_cluster("ab")), origin)
    a, b = cluster
    cluster.stop(b)
    for number in range(40):
        assert purge(a, prefix=f"/{number}/" + "x" * 39000).status == 200
    page.body = b"new"
    assert purge(a).status == 200
    cluster.start(b)
    wait_until_up_to_date(b)
    assert "missed" not in b.messages
    assert b.client.get("/a").cache == STORED


@pytest.mark.parametrize("loss", ["wiped", "damaged", "restored"])
def test_purger_that_lost_its_log_makes_the_others_revalidate(make_cluster, origin, page, loss):
    cluster = start_warm(make_cluster("ab"), origin)
    a, b = cluster
    log = b.folder / "state/cluster-purges"
    backup = log.read_bytes()
    assert purge(b, url="/elsewhere").status == 200
    cluster.kill(b)
    if loss == "wiped":
        shutil.rmtree(log.parent)
    else:
        log.write_bytes(backup if loss == "restored" else backup + b"nonsense\n")
    cluster.start(b)
    a.wait_for_message("a gap in the log of node b")
    assert a.client.get("/other").cache == RENEWED
    wait_for_hit(a)
    assert purge(b)["unreached"] == []
    assert a.client.get("/a").cache == STORED


def test_no_acknowledged_purge_is_undone_while_nodes_fail_in_turn(make_cluster, origin, page):
    page.body = b"0"
    cluster = start_warm(short_timeout(with_disk(make_cluster())).set(SITE, nodes="b, c"), origin)
    acknowledged = 0
    reading = True

    def read(node):
        """Returns how many responses it had."""
        count = 0
        while reading:
            oldest = acknowledged
            with suppress(OSError, Cut):  # its node is dead
                response = node.client.get("/a")
                assert int(response.body) >= oldest, response
                count += 1
        return count

    def change(node):
        nonlocal acknowledged
        page.body = b"%d" % (acknowledged + 1)
        eventually(lambda: purge(node).status == 200)
        acknowledged += 1

    readers = [background(read, node) for node in cluster]
    a, b, c = cluster
    try:
        for victim, purger in (b, a), (a, c), (c, b):
            with victim.paused():
                change(purger)
            change(victim)
            cluster.kill(victim)
            change(purger)
            cluster.start(victim)
    finally:
        reading = False
    assert all(reader.result() > 0 for reader in readers)
    assert [node.client.get("/a").body for node in cluster] == [b"9"] * 3
