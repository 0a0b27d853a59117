"""Callers can neither fill the admin server's memory nor lock an operator out."""

import json
import select
from contextlib import suppress

import pytest

from harness import MB, SITE, eventually
from harness.admin import TOKEN, WITH_ADMIN, Admin

pytestmark = WITH_ADMIN


def connect(admin):
    connection = admin.connect()
    connection.connect()
    return connection


def closed(connections):
    """None of them is owed an answer, so one that can be read has been closed."""
    ready = select.select([connection.sock for connection in connections], [], [], 0)[0]
    return [connection for connection in connections if connection.sock in ready]


def status_on(connection, body=None):
    connection.request("POST", "/v1/reload", body, {"Authorization": f"Bearer {TOKEN}"})
    response = connection.getresponse()
    response.read()
    return response.status


def test_the_connections_that_are_longest_idle_make_room(larder, admin):
    operator = connect(admin)
    idle = [connect(admin) for _ in range(255)]
    larder.settle()
    assert status_on(operator) == 200 and closed(idle) == []
    idle += [connect(admin) for _ in range(10)]
    eventually(lambda: closed(idle) == idle[:10], "the oldest to be closed")
    assert status_on(operator) == 200
    assert admin.get("/v1/status").status == 200


def test_connections_that_have_ended_take_no_room(larder, admin):
    operator = connect(admin)
    for number in range(600):
        if number % 2:
            assert admin.get("/healthz").status == 200
        else:
            connect(admin).close()
    assert status_on(operator) == 200


def test_unfinished_requests_are_bounded_together(larder, admin):
    operator = connect(admin)
    senders = [connect(admin) for _ in range(10)]
    for sender in senders:
        with suppress(ConnectionError):
            sender.send(b"POST /v1/reload HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % (8 * MB))
            sender.send(bytes(7 * MB))
    eventually(lambda: len(closed(senders)) == 6, "all but 32 MB to be dropped")
    assert status_on(operator) == 200


def test_finished_requests_do_not_count(admin):
    operator = connect(admin)
    assert [status_on(operator, b"{}" + b" " * 7 * MB) for _ in range(6)] == [200] * 6


@pytest.mark.parametrize("item", [b"{}", b"[]", b'""', b"0"])
def test_a_body_is_bounded_once_parsed(admin, item):
    body = b'{"url": [' + (item + b",") * 1_000_000 + b"0]}"
    assert admin.post("/v1/sites/shop/purge", body).status == 413


def test_a_long_list_of_urls_is_not_too_large(admin):
    urls = [f"/products/{number}/details.html" for number in range(200_000)]
    job = admin.post("/v1/sites/shop/warm", json.dumps({"urls": urls, "rate": 0.001}).encode())
    assert job["total"] == len(urls)


def test_a_tenants_bodies_that_wait_for_another_node_are_bounded_together(make_cluster):
    token = "the-token-of-the-site"
    cluster = make_cluster("ab").set("cluster", node_timeout="1m")
    a, b = cluster.set(SITE, nodes="b", token=token).start()
    tenant = Admin(a, token)
    body = b'{"urls": [' + b"{}," * 80_000 + b"0]}"
    with b.paused():
        waiting = tenant.connect()
        waiting.request("POST", "/v1/sites/shop/warm", body, {"Authorization": f"Bearer {token}"})
        eventually(lambda: tenant.post("/v1/sites/shop/purge", body).status == 503, "no room")
        assert tenant.post("/v1/sites/shop/purge", {"url": "a"}).status == 422
    assert waiting.getresponse().status == 422


@pytest.fixture
def many_sites(origin, larder):
    for number in range(300):
        larder.set(f"site s{number}", origin=origin.url)
    larder.reload()


def ask_together(larder, admin, *requests):
    """Makes requests that larderd meets in one turn. Gives their connections."""
    connections = [connect(admin) for _ in requests]
    larder.settle()
    with larder.paused():
        for connection, request in zip(connections, requests):
            connection.request(*request, headers={"Authorization": f"Bearer {TOKEN}"})
    return connections


@pytest.mark.parametrize("path", ["/v1/sites", "/v1/config"])
def test_long_list_lets_other_calls_in_and_is_of_one_configuration(larder, admin, many_sites, path):
    listing, deleting = ask_together(larder, admin, ("GET", path), ("DELETE", "/v1/sites/s0"))
    assert deleting.getresponse().status == 200
    text = listing.getresponse().read().decode()
    names = [site["name"] for site in json.loads(text)["sites"]]
    assert sorted(names) == sorted(["shop", *(f"s{number}" for number in range(1, 300))])
    assert text == json.dumps(json.loads(text), indent=2) + "\n"
