"""rebalance = auto, on two nodes with a site each.

The traffic comes in rounds, so the sites' shares of it are the same at any speed."""

import itertools
import json
import time

import pytest

from harness import SITE, eventually
from harness.moves import STUCK, Load, echo, fill, finish, move, nodes_of

pytestmark = pytest.mark.http1_only

WINDOW = 1
OBJECTS = 20


@pytest.fixture
def cluster(make_cluster, origin):
    origin.on(None, echo())
    cluster = make_cluster("ab").set(SITE, nodes="a")
    cluster.set("site blog", origin=origin.url, nodes="b")
    cluster.set("admin", advice_window=f"{WINDOW}s")
    return cluster.set("cluster", rebalance="auto", rebalance_load="0%", rebalance_settle="1h")


class Traffic:
    """Each call is a round, with so many requests for each site, sent to each node in turn."""

    def __init__(self, cluster, shop, blog):
        self.shop, self.blog = shop, blog
        self._targets = {
            site: itertools.cycle(itertools.product(range(OBJECTS), cluster))
            for site in ("shop", "blog")}

    def __call__(self):
        for site, count, fields in ("shop", self.shop, ()), ("blog", self.blog, ["Host: blog"]):
            for number, node in itertools.islice(self._targets[site], count):
                assert node.client.get(f"/{number}", *fields).body == b"/%d" % number


def advice(node):
    return node.admin.get("/v1/advice").json


def let_reviews_pass(node):
    """Long enough for a move that is due to begin. A slow machine only makes this less strict."""
    eventually(lambda: advice(node)["enough_data"], "enough requests")
    time.sleep(2 * WINDOW)


def test_a_site_gains_a_node_when_its_traffic_rises_tenfold(cluster, origin):
    a, b = cluster.start()
    traffic = Traffic(cluster, shop=1, blog=1)
    with Load(traffic) as load:
        let_reviews_pass(a)
        assert advice(a)["history"] == []
        assert len(origin.requests) == 2 * OBJECTS

        traffic.shop = 10
        [entry] = eventually(lambda: [item for item in advice(b)["history"] if item["job"]],
                             "a move")
        assert (entry["site"], entry["from"], entry["to"]) == ("shop", ["a"], ["a", "b"])
        assert entry["gain"] >= 0.2 and "Node a would saturate first" in entry["reason"]
        eventually(lambda: b.admin.get(f"/v1/jobs/{entry['job']}")["state"] == "done", "its end")
        assert nodes_of(b) == "ab"
        load.wait_for_more(OBJECTS)
        assert b.admin.get("/v1/sites/shop")["stats"]["ram_hits"] > 0
        assert len(origin.requests) == 2 * OBJECTS

        # Now blog would gain from a second node, but the cluster is settling.
        traffic.shop, traffic.blog = 1, 10
        eventually(lambda: advice(a)["moves"], "a proposal")
        let_reviews_pass(a)
        assert [item["site"] for item in advice(a)["moves"]] == ["blog"]
        assert advice(a)["history"] == [entry]


@pytest.mark.parametrize("setting", [{"rebalance": "advise"}, {"rebalance_load": "100%"}],
                         ids=["advise", "light load"])
def test_a_proposal_is_not_carried_out(cluster, setting):
    a, _ = cluster.set("cluster", **setting).start()
    with Load(Traffic(cluster, shop=10, blog=1)):
        let_reviews_pass(a)
        eventually(lambda: advice(a)["moves"], "a proposal")
        assert advice(a)["history"] == []


def test_a_push_holds_up_neither_advice_nor_a_move(cluster):
    a, _ = cluster.start()
    fill(a, OBJECTS)
    push = a.admin.post("/v1/sites/shop/warm", {"to": "b", **STUCK})
    with Load(Traffic(cluster, shop=10, blog=1)):
        eventually(lambda: nodes_of(a) == "ab", "a move")
    assert "being moved" in a.admin.finish(push)["error"]


def test_a_drained_node_is_given_nothing(cluster):
    a, b = cluster.set("cluster", rebalance="advise").start()
    finish(a, a.admin.post("/v1/nodes/b/drain"))
    with Load(Traffic(cluster, shop=10, blog=1)):
        answer = eventually(lambda: (now := advice(a))["enough_data"] and now, "enough requests")
        assert (answer["moves"], [node["name"] for node in answer["nodes"]]) == ([], ["a"])
        finish(a, move(a, b, site="blog"))
        eventually(lambda: advice(a)["moves"], "a proposal")


def candidates(node):
    return "".join(item["name"] for item in advice(node)["nodes"])


@pytest.mark.parametrize("listed", [True, False], ids=["today's table", "only the job, as in 0.1"])
def test_a_drain_is_remembered_for_longer_than_its_job(cluster, listed):
    a, _ = cluster.start()
    drain = finish(a, a.admin.post("/v1/nodes/b/drain"))
    if not listed:
        for node in cluster:
            cluster.stop(node)
            file = node.folder / "state/overrides.json"
            table = json.loads(file.read_text())
            table.pop("rebalance", None)
            file.write_text(json.dumps(table))
        cluster.start()
    assert candidates(a) == "a"
    for _ in range(21):
        finish(a, move(a, a, warm=False))
    assert drain["id"] not in json.loads((a.folder / "state/overrides.json").read_text())["jobs"]
    assert candidates(a) == "a"


@pytest.mark.parametrize("give", [
    lambda a, b: finish(a, move(a, b, site="blog")),
    lambda a, _: a.admin.patch("/v1/sites/blog", {"nodes": "b"}),
    lambda a, _: a.admin.delete("/v1/overrides/blog")], ids=["move", "change", "forget"])
def test_a_node_that_is_given_a_site_is_drained_no_more(cluster, give):
    a, b = cluster.start()
    finish(a, a.admin.post("/v1/nodes/b/drain"))
    give(a, b)
    assert nodes_of(a, "blog") == "b"
    finish(a, move(a, a, site="blog"))
    assert candidates(a) == "ab"


def test_a_drain_that_is_finished_by_hand_counts(cluster):
    a, _ = cluster.start()
    assert a.admin.finish(a.admin.post("/v1/nodes/b/drain", {"to": ["b"]}))["state"] == "failed"
    a.admin.patch("/v1/sites/blog", {"ttl": "1h"})
    assert candidates(a) == "ab"
    finish(a, move(a, a, site="blog"))
    assert candidates(a) == "a"
