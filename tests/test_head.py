"""HEAD requests."""

import pytest

from harness import FRESH, HIT, RENEWED, STALE, STORED, hold, reply, site


def test_head_is_answered_from_a_stored_get(origin, client):
    origin.on("/a", reply(FRESH, 'ETag: "one"', "Content-Type: text/plain"))
    client.get("/a")
    head, get = client.head("/a"), client.get("/a")
    assert (head.status, head.cache, head["Content-Length"]) == (200, HIT, "3")
    assert head.names == get.names
    assert client.head("/a", 'If-None-Match: "one"').status == 304


def test_head_is_fetched_as_get_and_fills_the_cache(origin, client):
    origin.on("/a", hold)
    call = client.start("/a", method="HEAD")
    fetch = origin.held()
    assert fetch.method == "GET"
    fetch.begin(FRESH, length=3)
    head = call.finish()
    assert (head.cache, head["Content-Length"]) == (STORED, "3")
    fetch.end(b"one")
    assert client.get("/a").body == b"one"
    assert origin.count == 1


def test_head_revalidates_a_stale_copy(origin, client):
    origin.on("/a", reply(*STALE), reply(status=304))
    client.get("/a")
    assert client.head("/a").cache == RENEWED
    hit = client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"one")


def test_authorized_head_stays_head_and_never_answers_a_get(origin, client):
    origin.on("/a", reply(FRESH, "Cache-Control: public"))
    head = client.head("/a", "Authorization: Signature over-the-method")
    assert (origin.last.method, head.detail, head["Content-Length"]) == ("HEAD", "head", "3")
    assert client.get("/a").body == b"one"


def test_get_does_not_wait_on_a_head(origin, client):
    origin.on("/a", hold, reply(FRESH))
    head = client.start("/a", "Authorization: Bearer alice", method="HEAD")
    fetch = origin.held()
    get = client.join("/a")
    fetch.respond(FRESH, "Cache-Control: public")
    assert (head.finish().status, get.finish().body) == (200, b"one")


@pytest.mark.parametrize("field", [
    pytest.param("X-Any: request", marks=site(cache="off")),
    pytest.param("Cookie: session=1", marks=site(bypass_cookies="session")),
    'If-Match: "one"',
])
def test_head_that_bypasses_the_cache_stays_head(origin, client, field):
    origin.on("/sized", reply(FRESH))
    origin.on("/chunked", reply(FRESH, chunked=True))
    assert client.head("/sized", field)["Content-Length"] == "3"
    assert client.head("/chunked", field)["Content-Length"] is None
    assert [request.method for request in origin.requests] == ["HEAD", "HEAD"]


def test_head_of_an_endless_stream_does_not_keep_it_running(origin, client):
    origin.on("/a", hold)
    call = client.start("/a", method="HEAD")
    fetch = origin.held()
    fetch.begin("Cache-Control: no-store")
    assert call.finish().status == 200
    assert fetch.wire.closes()
