"""Limits on sizes and on numbers of connections."""

import pytest

from harness import (FRESH, HIT, KB, MB, SITE, Cut, chunk, eventually, hang_up, hold, reply, server,
                     site)


@pytest.mark.http1_only
def test_target_limit(origin, client):
    assert client.get("/".ljust(40 * KB, "x")).status == 200
    for size in 40 * KB + 1, MB:
        response = client.get("/".ljust(size, "x"))
        assert response.error == (414, "target-too-long")
        assert b"40" in response.body
    assert origin.count == 1


@pytest.mark.http1_only
def test_fields_limit(origin, client):
    line = "X-A: " + "x" * KB
    assert client.get("/".ljust(40 * KB, "x"), *[line] * 78).status == 200
    for fields in [line] * 81, ["X-A: " + "x" * 81 * KB], [line] * 1000:
        response = client.get("/a", *fields)
        assert response.error == (431, "fields-too-large")
        assert b"80" in response.body
    assert origin.count == 1


def test_response_header_just_within_its_limit(origin, client):
    origin.on("/a", reply("X-A: " + "x" * 95 * KB))
    assert len(client.get("/a")["X-A"]) == 95 * KB


@site(max_request_body="1K")
def test_body_limit(origin, client):
    assert client.post("/a", body=bytes(KB)).status == 200
    for size in KB + 1, 8 * MB:
        response = client.post("/a", body=bytes(size))
        assert response.error == (413, "body-too-large")
        assert b"max_request_body" in response.body
    assert origin.count == 1


@site(max_request_body="1K", request_buffer=0)
def test_body_limit_counts_chunks(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", "Transfer-Encoding: chunked", method="POST")
    connection.send(chunk(b"x") * KB)
    upload = origin.held()
    upload.read(KB)
    connection.send(chunk(b"x") + chunk(b""))
    assert connection.response().error == (413, "body-too-large")
    with pytest.raises(Cut):
        upload.read()


@server(max_connections=5)
@pytest.mark.http1_only
def test_max_connections(origin, larder, client):
    origin.on("/slow", hold)
    connections = [larder.connect() for _ in range(5)]
    for connection in connections:
        connection.request("/slow", method="POST")
    fetches = [origin.held() for _ in connections]
    for _ in range(3):
        assert client.get("/a").error == (503, "too-many-connections")
    for fetch in fetches:
        fetch.respond()
    assert {connection.response().status for connection in connections} == {200}
    connections[0].close()
    eventually(lambda: client.get("/a").status == 200)


@site(origin_max_connections=2)
def test_requests_wait_in_turn_for_the_origin(origin, client):
    origin.on(None, hold)
    calls = [client.join(f"/{number}") for number in range(6)]
    for answered in range(6):
        origin.wait_for(min(answered + 2, 6))
        assert origin.count == min(answered + 2, 6)
        origin.held().respond()
    assert {call.finish().status for call in calls} == {200}
    assert [request.target for request in origin.requests[2:]] == ["/2", "/3", "/4", "/5"]


@site(origin_max_connections=1)
def test_wait_for_the_origin_ends_in_503_and_spares_hits_and_other_sites(origin, larder, client):
    origin.on("/hit", reply(FRESH))
    origin.on("/slow", hold)
    client.get("/hit")
    slow = client.start("/slow")
    fetch = origin.held()
    larder.set(SITE, connect_timeout="100ms").set("site blog", origin=origin.url).reload()
    assert client.get("/a").error == (503, "origin-busy")
    assert client.get("/hit").cache == HIT
    assert client.get("/a", "Host: blog").status == 200
    fetch.respond()
    assert slow.finish().status == 200


@site(origin_max_connections=1)
def test_every_ending_gives_its_turn_back(origin, larder, client):
    origin.on("/fail", hang_up)
    origin.on("/slow", hold)
    assert client.get("/fail").status == 502
    leaving = client.start("/slow", method="POST", body=b"form")
    fetch = origin.held()
    client.join("/queued", method="POST", body=b"form").leave()
    larder.settle()
    fetch.begin()
    leaving.head()
    leaving.leave()
    assert client.get("/a").status == 200
