"""Moves that meet other moves, purges, and the death of a node or of the table's store."""

import itertools

import pytest

from harness import FRESH, HIT, SITE, background, cache, eventually
from harness.disk import no_ram
from harness.moves import (STUCK, Load, echo, fill, finish, move, nodes_of, stats, wait_for_phase,
                           wait_until_empty)

PATHS = [f"/{number}" for number in range(10)]

# With a disk and no RAM, a copy that is stuck is so after the switch.
PHASES = ["warming", pytest.param("switched", marks=[cache(disk="64M"), no_ram])]


class Versions:
    """An origin's pages, each of which names its path and its version."""

    def __init__(self, origin):
        self._current = dict.fromkeys(PATHS, 0)
        self._purged = dict(self._current)
        origin.on(None, lambda got: got.respond(
            FRESH, body=f"{got.target} {self._current[got.target]}".encode()))

    def change(self, via, path):
        self._current[path] += 1
        assert via.admin.post("/v1/sites/shop/purge", {"url": path}).status == 200
        self._purged[path] = self._current[path]

    def check(self, *nodes):
        for node, path in itertools.product(nodes, PATHS):
            oldest = self._purged[path]
            response = node.client.get(path)
            assert response.status == 200, response.body
            named, version = response.body.decode().split()
            assert named == path and int(version) >= oldest


@pytest.fixture(params=["keeper", "etcd"])
def etcd(request, make_etcd):
    return make_etcd() if request.param == "etcd" else None


@pytest.fixture
def cluster(make_cluster, etcd):
    """Three nodes, with the site on b."""
    cluster = make_cluster().set(SITE, nodes="b")
    return cluster.set("cluster", **etcd.settings if etcd else {}).start()


@pytest.fixture
def versions(origin, cluster):
    versions = Versions(origin)
    versions.check(cluster.b)
    return versions


def test_two_conflicting_moves_cannot_both_win(cluster, versions):
    a, b, c = cluster
    calls = [background(move, node, node, **STUCK) for node in (a, c)]
    won, lost = sorted((call.result() for call in calls), key=lambda answer: answer.status)
    assert (won.status, lost.status) == (202, 409) and won["id"] in lost["detail"]
    assert move(b, a, warm=False).status == 409
    assert b.admin.patch("/v1/sites/shop", {"nodes": "a"}).status == 409
    assert [job["id"] for job in b.admin.get("/v1/jobs")["jobs"]] == [won["id"]]


def test_no_purged_object_comes_back_while_a_site_moves_about(cluster, versions):
    a, b, c = cluster
    changes = zip(itertools.cycle(cluster), itertools.cycle(PATHS))
    with Load(lambda: versions.change(*next(changes)), lambda: versions.check(a, b, c)):
        for nodes in [c], [a, b], [b], [a]:
            finish(a, move(b, *nodes, rate=100))


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("victim", ["source", "target"])
def test_death_of_an_end_fails_the_move_with_the_site_served(cluster, versions, victim, phase):
    a, b, c = cluster
    job = move(a, c, **STUCK)
    wait_for_phase(a, job, phase)
    for path in PATHS:
        versions.change(a, path)
    dead, left = (b, c) if victim == "source" else (c, b)
    cluster.kill(dead)
    versions.check(a, left)

    ended = left.admin.finish(job)
    assert ended["state"] == "failed" and f"node {dead.name} is down" in ended["error"]
    assert ended["error"].endswith(f" {left.name}") and nodes_of(a) == nodes_of(left) == left.name
    versions.change(a, "/1")
    cluster.start(dead)
    versions.check(*cluster)
    finish(a, move(a, dead))
    versions.check(*cluster)


@pytest.mark.parametrize("phase", PHASES)
def test_others_clean_up_after_a_dead_owner(cluster, versions, origin, phase):
    a, b, c = cluster
    job = move(c, a, **STUCK)
    wait_for_phase(a, job, phase)
    cluster.kill(c)
    for node in a, b:
        ended = node.admin.finish(job)
        assert (ended["state"], ended["error"]) == (
            "failed", "node c, which ran the job, is down; the site shop stays on b")
        assert node.admin.get("/v1/jobs")["jobs"] == [ended] and nodes_of(node) == "b"
    wait_until_empty(a)
    versions.check(a, b)
    assert origin.count == len(PATHS)
    cluster.start(c)
    assert c.admin.finish(job) == ended


@pytest.mark.parametrize("phase", PHASES)
def test_move_ends_without_its_store_and_leaves_the_table_later(cluster, versions, etcd, phase):
    a, b, c = cluster
    job = move(b, c, rate=5)
    eventually(lambda: phase == "warming" or b.admin.job(job)["phase"] != "warming", "the switch")
    if etcd:
        etcd.kill()
    else:
        cluster.kill(a)
    versions.change(c, "/1")
    ended = c.admin.finish(job)
    # On a slow enough machine the switch comes before the kill in either case.
    if nodes_of(b) == "b":
        assert (phase, ended["state"]) == ("warming", "failed")
        assert "stays on b; the table cannot be changed" in ended["error"]
    else:
        assert ended["state"] == "done"
    kept, freed = (c, b) if ended["state"] == "done" else (b, c)
    versions.check(b, c)
    assert move(b, freed).status == 503

    if etcd:
        etcd.start()
    else:
        cluster.start(a)
    wait_until_empty(freed)
    assert nodes_of(b) == kept.name
    finish(a, move(a, freed))
    versions.check(*cluster)


def test_job_of_a_dead_keeper_is_seen_to_have_failed(make_cluster, origin):
    origin.on(None, echo())
    cluster = make_cluster().set(SITE, nodes="b").start()
    a, b, c = cluster
    fill(b, 5)
    job = move(a, c, **STUCK)
    wait_for_phase(a, job, "warming")
    cluster.kill(a)
    assert "node a, which ran the job, is down" in c.admin.finish(job)["error"]
    fill(c, 5)
    cluster.start(a)
    wait_until_empty(c)
    assert a.admin.finish(job)["state"] == "failed" and origin.count == 5


def test_silent_target_fails_the_move(make_cluster, origin):
    origin.on(None, echo())
    cluster = make_cluster().set(SITE, nodes="b").set("cluster", node_timeout="2s").start()
    a, b, c = cluster
    fill(b, 5)
    job = move(a, c, **STUCK)
    wait_for_phase(a, job, "warming")
    with c.paused():
        assert "node c is silent" in a.admin.finish(job)["error"]
        assert nodes_of(b) == "b"
    wait_until_empty(c)


def test_site_is_moved_off_a_dead_node_with_nothing_to_copy(make_cluster, origin):
    origin.on(None, echo())
    cluster = make_cluster().set(SITE, nodes="b").start()
    a, b, c = cluster
    cluster.kill(b)
    cluster.wait_for_state(b, "down")
    finish(a, a.admin.post("/v1/nodes/b/drain", {"to": ["c"]}))
    fill(a, 1)
    assert (nodes_of(a), c.client.get("/0").cache) == ("c", HIT)


def test_nodes_stop_cleanly_in_mid_copy(make_cluster, origin):
    origin.on(None, lambda got: got.respond(FRESH, body=bytes(500_000)))
    a, b, c = make_cluster().set(SITE, nodes="b").start()
    b.client.get("/large")
    move(c, c, bandwidth="1K")
    eventually(lambda: stats(c)["ram_bytes"] > 0, "the body to be on its way")
