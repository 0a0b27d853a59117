"""A cluster's members, and the table that says which of them serve each site."""

from harness import SITE


def test_change_on_one_node_is_in_force_on_all(make_cluster):
    cluster = make_cluster().set(SITE, nodes="a").start()
    answer = cluster.b.admin.patch("/v1/sites/shop", {"nodes": ["b", "c"], "ttl": "1h"})
    assert (answer.status, answer["unreached"]) == (200, [])
    for node in cluster:
        site = node.admin.get("/v1/sites/shop")
        assert (site["nodes"], site["settings"]["ttl"]) == (["b", "c"], "1h")
