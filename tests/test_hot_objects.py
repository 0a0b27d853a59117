"""A burst of requests puts an object in a worker's hot cache, which must change nothing."""

import pytest

from harness import FRESH, HIT, WITH_ADMIN, eventually, reply, server, site

pytestmark = [server(workers=1), *WITH_ADMIN]

BURST = 300


def burst(connection, *requests):
    """Sent together, so that the worker takes them within one hold."""
    connection.send(b"".join(requests))
    return [connection.response() for _ in requests]


@pytest.fixture
def connection(origin, larder):
    origin.on("/a", reply(FRESH, body=b"one"), reply(FRESH, body=b"two"))
    connection = larder.connect()
    connection.ask("/a")
    return connection


@site(purge_from="127.0.0.0/8", client_refresh="honor")
@pytest.mark.parametrize("method, fields", [
    ("PURGE", []), ("POST", ["Content-Length: 0"]), ("GET", ["Cache-Control: no-cache"])])
def test_change_in_the_midst_of_a_burst_is_seen_at_once(connection, method, fields):
    get = connection.format("/a")
    change = connection.format("/a", *fields, method=method)
    responses = burst(connection, *[get] * BURST, change, *[get] * BURST)
    assert {response.body for response in responses[:BURST]} == {b"one"}
    assert {response.body for response in responses[BURST + 1:]} == {b"two"}


def test_variants_are_told_apart(origin, larder):
    origin.on("/a", *(reply(FRESH, "Vary: X-Side", body=side) for side in (b"left", b"right")))
    connection = larder.connect()
    sides = [connection.format("/a", f"X-Side: {side}") for side in ("left", "right")]
    bodies = [response.body for response in burst(connection, *sides * BURST)]
    assert bodies == [b"left", b"right"] * BURST


def test_newer_variant_wins_where_two_match(origin, larder):
    origin.on("/a", reply(FRESH, "Vary: X-A", body=b"old"), reply(FRESH, "Vary: X-B", body=b"new"))
    connection = larder.connect()
    old, new, either = (connection.format("/a", f"X-A: {a}", f"X-B: {b}")
                        for a, b in ("11", "22", "12"))
    burst(connection, old, new)
    bodies = [response.body for response in burst(connection, *([old] * 6 + [either]) * 100)]
    assert bodies == ([b"old"] * 6 + [b"new"]) * 100


def test_each_client_keeps_its_best_coding(origin, larder):
    origin.on("/a", *(reply(FRESH, "Vary: Accept-Encoding", f"Content-Encoding: {coding}")
                      for coding in ("br", "gzip")))
    connection = larder.connect()
    both, gzip = (connection.format("/a", f"Accept-Encoding: {it}") for it in ("gzip, br", "gzip"))
    responses = burst(connection, *[both] * BURST, *([gzip] * 6 + [both]) * 100)
    assert [response["Content-Encoding"] for response in responses] == (
        ["br"] * BURST + (["gzip"] * 6 + ["br"]) * 100)


def test_every_hit_is_counted_and_the_memory_comes_back(connection, admin):
    def frequency():
        return admin.get("/v1/sites/shop/explain?url=/a")["variants"][0]["frequency"]

    responses = burst(connection, *[connection.format("/a")] * BURST)
    assert {response.cache for response in responses} == {HIT}
    eventually(lambda: frequency() == pytest.approx(BURST + 1, rel=0.02))
    admin.post("/v1/sites/shop/purge", {"all": True})
    eventually(lambda: admin.stats()["ram_bytes"] == 0)
