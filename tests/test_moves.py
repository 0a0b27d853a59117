"""A site moves between nodes with its content, so that its origin sees no surge."""

import gzip
import itertools
import json
import random
import subprocess
import time

import pytest

from harness import (FRESH, HIT, KB, MB, SITE, STALE, STORED, Admin, about, cache, digest,
                     eventually, hold, noise, reply, section, site)
from harness.disk import CACHED_ONLY, DISK_HIT, no_ram
from harness.media import File
from harness.moves import (STUCK, Load, echo, fill, finish, move, nodes_of, served_by, stats,
                           wait_for_phase, wait_until_empty)

with_disk = cache(disk="64M")


@pytest.fixture
def cluster(make_cluster, origin):
    """Three nodes, with the site on b."""
    origin.on(None, echo())
    return make_cluster().set(SITE, nodes="b").start()


def explain(node, path):
    return node.admin.get(f"/v1/sites/shop/explain?url={path}")["variants"]


@pytest.mark.parametrize("store", ["keeper", "etcd"])
def test_any_node_moves_a_site_with_its_content(make_cluster, make_etcd, origin, store):
    origin.on(None, echo())
    cluster = make_cluster().set(SITE, nodes="b")
    a, b, c = cluster.set("cluster", **make_etcd().settings if store == "etcd" else {}).start()
    paths = fill(a, 20)
    for via, old, new in (a, b, c), (c, c, a), (b, a, b):
        job = finish(c, move(via, new))
        assert [job[key] for key in ("kind", "subject", "node", "done", "total", "skipped")] == [
            "move", "shop", via.name, 20, 20, 0]
        assert [nodes_of(node) for node in cluster] == [new.name] * 3
        responses = [old.client.get(path) for path in paths]
        assert [(served_by(got), got.cache, got.body.decode()) for got in responses] == [
            (new.name, HIT, path) for path in paths]
        wait_until_empty(old)
    assert origin.count == 20
    assert len(a.admin.get("/v1/jobs")["jobs"]) == 3


def test_objects_keep_their_ages_tags_variants_and_frequencies(cluster, origin):
    a, b, c = cluster
    origin.on("/old", reply(FRESH, "Age: 1000", "Surrogate-Key: news", "X-Kept: yes"))
    origin.on("/stale", reply(*STALE), reply(status=304))
    origin.on("/empty", reply(FRESH, status=404, body=b""))
    origin.on("/varies", lambda got: got.respond(FRESH, "Vary: X-A", body=got["X-A"].encode()))
    for path in "/stale", "/empty", *["/old"] * 30:
        b.client.get(path)
    for value in "12":
        b.client.get("/varies", f"X-A: {value}")
    [before] = explain(b, "/old")
    finish(a, move(a, c))

    [after] = explain(c, "/old")
    assert after["frequency"] == pytest.approx(before["frequency"], rel=0.1)
    assert after["frequency"] > 20 > explain(c, "/empty")[0]["frequency"]
    old = c.client.get("/old")
    assert (old.cache, old["X-Kept"]) == (HIT, "yes") and int(old["Age"]) >= 1000
    assert after["age"] >= before["age"] and after["lifetime"] == about(3600)
    assert (c.client.get("/empty").status, c.client.get("/varies", "X-A: 1").body,
            c.client.get("/varies", "X-A: 2").body, origin.count) == (404, b"1", b"2", 5)
    assert c.client.get("/stale").body == b"one" and origin.last["If-None-Match"] == '"one"'
    a.admin.post("/v1/sites/shop/purge", {"tag": "news"})
    assert c.client.get("/old").cache == STORED


def test_hottest_goes_first_and_old_node_serves_until_cancelled(cluster, origin):
    a, b, c = cluster
    paths = fill(b, 10)
    for _ in range(10):
        b.client.get("/6")
    job = move(b, c, **STUCK)
    progress = wait_for_phase(a, job, "warming")
    assert (progress["state"], progress["done"], progress["total"]) == ("running", 1, 10)
    assert served_by(c.client.get("/6")) == nodes_of(c) == "b"

    assert c.admin.delete(f"/v1/jobs/{job['id']}")["state"] == "cancelled"
    wait_until_empty(c)
    assert fill(c, 10) == paths and origin.count == 10
    wait_for_phase(c, move(a, c, **STUCK), "warming")
    cluster.kill(b)
    assert [path for path in paths if c.client.get(path, CACHED_ONLY).status == 200] == ["/6"]


@with_disk
@no_ram
def test_misses_ask_the_old_node_until_the_copy_ends(cluster, origin):
    a, b, c = cluster
    fill(b, 10)
    job = move(a, c, **STUCK)
    wait_for_phase(a, job, "switched")
    assert nodes_of(b) == "c"
    for via in cluster:
        fill(via, 11)
    assert [request.target for request in origin.requests[10:]] == ["/10"]
    assert (stats(b)["origin_requests"], stats(c)["origin_requests"]) == (10, 1)
    assert a.client.get("/3").cache == DISK_HIT

    assert a.admin.delete(f"/v1/jobs/{job['id']}")["state"] == "cancelled"
    assert [nodes_of(node) for node in cluster] == ["b"] * 3
    fill(c, 10)
    assert origin.count == 11


@with_disk
@site(ram_max="2M")
def test_ram_and_disk_and_large_bodies_all_arrive(cluster, origin):
    a, b, c = cluster
    sizes = [0, 1, 16 * KB, 16 * KB + 1, 128 * KB, 1200 * KB, 5 * MB + 1, *range(99000, 99030)]
    origin.on(None, lambda got: got.respond(FRESH, body=noise(int(got.target[1:]))))
    for size in sizes:
        b.client.get(f"/{size}")
    job = finish(a, move(a, c, bandwidth=0))
    assert (job["done"], job["skipped"]) == (len(sizes), 0)
    for size in sizes:
        assert digest(a.client.get(f"/{size}").body) == digest(noise(size))
    assert origin.count == len(sizes)
    assert stats(c)["ram_bytes"] <= 2 * MB and stats(c)["disk_hits"] > 0
    wait_until_empty(b)


@site(compress="on")
@section("site shop /film", slice="32K")
def test_slices_and_compressed_copies_move_like_any_object(cluster, origin):
    a, b, c = cluster
    film, text = File(100 * KB, FRESH, 'ETag: "one"'), b"<p>one</p>" * 400
    origin.on("/film", film)
    origin.on("/page", reply(FRESH, "Content-Type: text/html", body=text))
    b.client.get("/film")
    eventually(lambda: b.client.get("/page", "Accept-Encoding: gzip")["Content-Encoding"])
    fetched = origin.count
    finish(a, move(a, c))
    assert digest(c.client.get("/film").body) == digest(film[:])
    assert gzip.decompress(c.client.get("/page", "Accept-Encoding: gzip").body) == text
    assert origin.count == fetched


@pytest.mark.parametrize("policy", ["lfu", "lru"])
def test_smaller_node_keeps_the_hottest(make_cluster, origin, policy):
    origin.on(None, reply(FRESH, body=noise(100 * KB)))
    cluster = make_cluster("ab").set(SITE, nodes="a")
    cluster.b.set("cache", ram="1M", ram_policy=policy)
    a, b = cluster.start()
    hot = ["/3", "/11", "/28"]
    for path in *(f"/{number}" for number in range(30)), *hot * 10:
        a.client.get(path)
    job = finish(a, move(a, b))
    assert job["skipped"] > 15 and job["done"] + job["skipped"] == 30
    assert sum(b.client.get(path, CACHED_ONLY).status == 200 for path in hot) >= 2


def test_what_the_old_node_stores_meanwhile_comes_across_too(cluster, origin):
    a, b, c = cluster
    fill(b, 10)
    origin.on("/slow", hold, echo())
    slow = b.client.start("/slow")
    fetch = origin.held()
    job = move(a, c, rate=20)
    eventually(lambda: a.admin.job(job)["done"], "the copy to begin")
    fill(a, 12)
    eventually(lambda: nodes_of(b) == "c", "the switch")
    echo()(fetch)
    slow.finish()
    finish(a, job)
    fill(c, 12)
    assert (c.client.get("/slow").cache, origin.count) == (HIT, 13)


@pytest.mark.parametrize("pace, setting", [({}, "200K"), ({"bandwidth": "200K"}, 0),
                                           ({"rate": 20}, 0)])
def test_copy_is_no_faster_than_its_bound(make_cluster, origin, pace, setting):
    origin.on(None, reply(FRESH, body=noise(10 * KB)))
    a, b = make_cluster("ab").set(SITE, nodes="a").set("cluster", move_bandwidth=setting).start()
    for number in range(20):
        a.client.get(f"/{number}")
    started = time.monotonic()
    assert finish(a, move(a, b, **pace))["done"] == 20
    assert time.monotonic() - started > 0.9


def test_replica_is_added_and_dropped_with_no_fetch(cluster, origin):
    a, b, c = cluster
    paths = fill(a, 20)
    finish(a, move(a, b, c))
    assert (nodes_of(a), stats(b)["ram_objects"], stats(c)["ram_objects"]) == ("bc", 20, 20)
    assert {served_by(a.client.get(path)) for path in paths} == {"b", "c"}
    fill(a, 40)
    assert stats(c)["ram_objects"] < 40
    finish(a, move(a, c))
    fill(a, 40)
    assert (nodes_of(a), origin.count) == ("c", 40)


def test_drain_moves_every_site_to_where_it_fits(make_cluster, origin):
    origin.on(None, echo())
    cluster = make_cluster().set(SITE, nodes="c")
    for name, nodes in ("blog", "b, c"), ("wiki", "b"), ("vault", "a"):
        cluster.set(f"site {name}", origin=origin.url, nodes=nodes)
    a, b, c = cluster.set("site vault", partition="exclusive").start()
    fill(c, 5)
    c.client.get("/post", "Host: blog")

    failed = a.admin.finish(a.admin.post("/v1/nodes/c/drain", {"to": ["a"]}))
    assert (failed["state"], failed["done"], failed["failed"]) == ("failed", 2, 1)
    assert "can take the site shop" in failed["error"] and "exclusive" in failed["error"]
    assert (nodes_of(a), nodes_of(a, "blog")) == ("c", "b")

    job = finish(b, c.admin.post("/v1/nodes/c/drain"))
    assert [job[key] for key in ("kind", "subject", "done", "total")] == ["drain", "c", 1, 1]
    assert nodes_of(a) == "b" and finish(a, a.admin.post("/v1/nodes/c/drain"))["total"] == 0
    cluster.stop(c)
    fill(a, 5)
    assert (a.client.get("/post", "Host: blog").cache, origin.count) == (HIT, 6)


@site(token="the-token-of-the-site")
def test_warm_pushes_content_and_leaves_the_site_where_it_is(cluster, origin):
    a, b, c = cluster
    fill(b, 10)
    tenant = Admin(a, "the-token-of-the-site")
    job = tenant.finish(tenant.post("/v1/sites/shop/warm", {"to": "c"}))
    assert (job["kind"], job["state"], job["done"], nodes_of(c)) == ("push", "done", 10, "b")
    assert served_by(c.client.get("/1")) == "b"
    table = json.loads((a.folder / "state/overrides.json").read_text())
    assert table["spares"] == {"shop": ["c"]}  # which nodes of the first release go by

    b.client.post("/2")
    a.admin.post("/v1/sites/shop/purge", {"url": "/3"})
    eventually(lambda: stats(c)["ram_objects"] == 8, "the spare copies to go")
    finish(a, move(a, c, warm=False))
    fill(a, 10)
    assert [request.target for request in origin.requests[11:]] == ["/2", "/3"]

    held = move(a, b, **STUCK)
    assert tenant.delete(f"/v1/jobs/{held['id']}").status == 403
    assert tenant.put("/v1/sites/shop/nodes", {"nodes": ["a"]}).status == 403


def stuck_push(cluster):
    """Of a tenant's, from b to c."""
    fill(cluster.b, 5)
    push = Admin(cluster.b, "the-token-of-the-site").post("/v1/sites/shop/warm",
                                                          {"to": "c", **STUCK})
    wait_for_phase(cluster.b, push, "pushing")
    return push


@site(token="the-token-of-the-site")
@pytest.mark.parametrize("method, path, body, cause", [
    ("delete", "/v1/sites/SHOP", None, "was deleted"),
    ("patch", "/v1/sites/shop", {"nodes": "a"}, "nodes were changed"),
    ("put", "/v1/sites/shop/nodes", {"nodes": ["c"]}, "being moved"),
    ("post", "/v1/nodes/b/drain", {}, "being drained")], ids=["delete", "change", "move", "drain"])
def test_push_gives_way_to_the_operator(cluster, origin, method, path, body, cause):
    a, b, _ = cluster
    push = stuck_push(cluster)
    answer = getattr(a.admin, method)(path, *([] if body is None else [body]))
    if answer.status == 202:
        finish(a, answer)
        fill(a, 5)
        assert origin.count == 5
    else:
        assert answer.status == 200
    ended = a.admin.finish(push)
    assert ended["state"] == "failed" and cause in ended["error"]
    cluster.stop(b)
    assert a.admin.job(push)["error"] == ended["error"]


@site(token="the-token-of-the-site")
def test_push_outlasts_what_is_refused_or_leaves_the_site_in_place(cluster, origin):
    a, b, _ = cluster
    a.admin.put("/v1/sites/vault", {"origin": origin.url, "nodes": "a", "partition": "exclusive"})
    push = stuck_push(cluster)
    assert a.admin.patch("/v1/sites/shop", {"ttl": "1h"}).status == 200
    assert a.admin.patch("/v1/sites/shop", {"nodes": "a"}).status == move(a, a).status == 422
    again = b.admin.post("/v1/sites/shop/warm", {"to": "a"})
    assert again.status == 409 and f"job {push['id']} is pushing" in again["detail"]
    assert a.admin.job(push)["phase"] == "pushing"


def test_refused_call_changes_nothing(cluster, origin):
    a, b, c = cluster
    assert a.admin.put("/v1/sites/vault", {"origin": origin.url, "nodes": "a",
                                           "partition": "exclusive"}).status == 201
    for body, field in (({}, "nodes"), ({"nodes": []}, "nodes"), ({"nodes": ["c", 1]}, "nodes"),
                        ({"nodes": ["d\n"]}, "nodes"), ({"nodes": ["c"], "warm": 0}, "warm"),
                        ({"nodes": ["c"], "rate": 0}, "rate"),
                        *(({"nodes": ["c"], "bandwidth": value}, "bandwidth")
                          for value in ("fast", "", -1, 10, [], True))):
        assert b.admin.put("/v1/sites/shop/nodes", body).fault == (422, field), body
    crowded = move(b, a)
    assert crowded.status == 422 and "exclusive" in crowded["detail"]
    assert move(b, c, site="blog").status == b.admin.post("/v1/nodes/d/drain").status == 404
    assert b.admin.post("/v1/sites/shop/warm", {"to": "c", "urls": []}).fault == (422, "urls")
    assert "no other node" in b.admin.post("/v1/sites/shop/warm", {"to": "b"})["detail"]
    cluster.kill(c)
    cluster.wait_for_state(c, "down")
    assert (move(b, c).status, move(b, c)["detail"]) == (409, "node c is down")
    assert (nodes_of(a), a.admin.get("/v1/jobs")["jobs"]) == ("b", [])


@section("admin", listen="127.0.0.1:0", token="the-token-of-the-node")
@cache(dir="state")
def test_lone_server_says_that_it_is_in_no_cluster(admin):
    refusal = admin.put("/v1/sites/shop/nodes", {"nodes": ["a"]})
    assert refusal.status == 409 and "no cluster" in refusal["detail"]


def test_larderctl_moves_pushes_and_drains(cluster, origin):
    a, b, c = cluster
    fill(a, 5)

    def run(*words):
        return subprocess.run([a.program.with_name("larderctl"), *words, "--dir", "state"],
                              cwd=a.folder, env=a.environment, capture_output=True, text=True,
                              check=True)

    assert "warming" in run("move", "shop", "a", "c", "--bandwidth", "1M", "--rate", "500").stderr
    assert json.loads(run("warm", "shop", "--to", "b", "--json").stdout)["kind"] == "push"
    run("drain", "a")
    assert nodes_of(a) == "c"
    run("drain", "c", "--to", "b", "--cold")
    fill(a, 5)
    assert (nodes_of(a), origin.count) == ("b", 5)


def test_papers_experiment_in_small(cluster, origin, plan):
    """Time is counted in requests, so the rate is 1."""
    a, b, c = cluster
    objects, requests = 300, 600
    weights = list(itertools.accumulate(1 / rank for rank in range(1, objects + 1)))
    draws = random.Random(1)
    connections = [node.connect() for node in cluster]

    def ask(connection, number=None):
        path = f"/{number or draws.choices(range(1, objects + 1), cum_weights=weights)[0]}"
        connection.request(path)
        assert connection.head("GET").read() == path.encode()

    for number in range(1, objects + 1):
        ask(connections[1], number)
    with Load(*(lambda each=each: ask(each) for each in connections)):
        finish(a, move(a, c, rate=1000))
    assert origin.count == objects

    draws.seed(2)
    assert move(a, b, warm=False)["state"] == "done"
    for _ in range(requests):
        ask(connections[1])
    step = 50
    predicted = step * sum(
        json.loads(plan("warmup", "--json", "--objects", objects, "--alpha", 1, "--rate", 1,
                        "--at", at).stdout)["origin_rate"]
        for at in range(step // 2, requests, step))
    assert origin.count - objects == pytest.approx(predicted, rel=0.1)
