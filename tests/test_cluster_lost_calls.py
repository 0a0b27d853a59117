"""A call or its answer is lost: nothing is done twice, and the operator hears what happened."""

import pytest

from harness import SITE, eventually
from harness.lossy import Lossy

BLOG = "/v1/sites/blog"


class Scene:
    """b reaches the table's store through `link`, and the site blog exists."""

    def __init__(self, cluster, etcd, surroundings, origin):
        self.cluster, self.a, self.b = cluster, cluster.a, cluster.b
        self.link = surroundings.enter_context(
            Lossy(f"127.0.0.1:{etcd.port}" if etcd else self.a.admin_address))
        self.swap = "/v3/kv/txn" if etcd else "/keeper-swap"
        if etcd:
            self.a.set("cluster", **etcd.settings)
            self.b.set("cluster", etcd=f"http://{self.link.address}")
        else:
            self.b.set("node a", admin=self.link.address)
        cluster.start()
        assert self.b.admin.put(BLOG, {"origin": origin.url}).status == 201

    def versions(self):
        return [node.admin.get("/v1/nodes")["table"]["version"] for node in self.cluster]


@pytest.fixture(params=["keeper", "etcd"])
def scene(request, make_cluster, make_etcd, surroundings, origin):
    etcd = make_etcd() if request.param == "etcd" else None
    return Scene(make_cluster("ab"), etcd, surroundings, origin)


@pytest.mark.parametrize("losses", [["answer"], ["request"], ["request", "answer"]], ids="-".join)
def test_delete_that_worked_says_so(scene, losses):
    scene.link.lose(scene.swap, *losses)
    assert scene.b.admin.delete(BLOG).status == 200
    assert scene.link.count == 1 + losses.count("request")
    assert [node.admin.get(BLOG).status for node in scene.cluster] == [404, 404]
    assert scene.versions() == [2, 2]


def test_site_whose_creation_was_not_answered_is_still_new(scene, origin):
    scene.link.lose(scene.swap, "answer")
    assert scene.b.admin.put("/v1/sites/news", {"origin": origin.url}).status == 201
    assert (scene.link.count, scene.versions()) == (1, [2, 2])


def test_change_that_another_follows_before_its_answer_is_lost(scene):
    def change_again():
        eventually(lambda: scene.versions() == [2, 2])
        assert scene.a.admin.patch("/v1/sites/shop", {"ttl": "1h"}).status == 200

    scene.link.lose(scene.swap, "answer", meanwhile=change_again)
    assert scene.b.admin.delete(BLOG).status == 200
    assert (scene.link.count, scene.versions()) == (1, [3, 3])


def test_lost_change_that_another_overtakes_is_made_again(scene):
    scene.link.lose(scene.swap, "request",
                    meanwhile=lambda: scene.a.admin.patch("/v1/sites/shop", {"ttl": "1h"}))
    assert scene.b.admin.delete(BLOG).status == 200
    assert scene.versions() == [3, 3]
    assert scene.b.admin.get("/v1/sites/shop")["settings"]["ttl"] == "1h"


def test_change_that_is_never_confirmed_is_not_called_made_or_unmade(scene):
    scene.link.lose(scene.swap, *["request"] * 9)
    refusal = scene.b.admin.delete(BLOG)
    assert refusal.status == 503 and "may or may not have been made" in refusal["detail"]
    assert (scene.link.count, scene.versions()) == (2, [1, 1])


def test_relayed_call_is_sent_once_and_says_its_result_is_unknown(make_cluster, surroundings):
    a, b = cluster = make_cluster("ab").set(SITE, nodes="a")
    link = surroundings.enter_context(Lossy(a.admin_address))
    b.set("node a", admin=link.address)
    cluster.start()
    link.lose("/v1/cluster/relay", "answer")
    refusal = b.admin.post("/v1/sites/shop/warm", {"urls": ["/a"]})
    assert refusal.status == 503 and "may or may not have been carried out" in refusal["detail"]
    assert (link.count, len(a.admin.get("/v1/jobs")["jobs"])) == (1, 1)
