"""Any node takes any request, and sends it in one hop to a node that serves its site."""

from harness import FRESH, HIT, SITE, STORED, reply


def served_by(response):
    return response["Cache-Status"].partition(";")[0]


def test_request_goes_to_the_sites_node_and_is_stored_only_there(make_cluster, origin):
    a, b, c = make_cluster().set(SITE, nodes="b").start()
    origin.on("/a", reply(FRESH))
    responses = [node.client.get("/a") for node in (a, c, a, b)]
    assert [(served_by(response), response.cache, response.body) for response in responses] == [
        ("b", STORED, b"one"), ("b", HIT, b"one"), ("b", HIT, b"one"), ("b", HIT, b"one")]
    assert responses[0].all("Via") == ["1.1 b", "1.1 a"]
    assert len(origin.requests) == 1
    stats = a.admin.stats()
    assert [stats[name] for name in ("forwarded", "misses", "origin_requests", "ram_objects")] == [
        2, 0, 0, 0]
