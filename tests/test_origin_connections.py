"""Reaching origins: kinds of address, kept-alive connections, and sending a request only once."""

import socket
from contextlib import suppress

import pytest

from harness import (FRESH, HIT, HOST, MB, SITE, Certificate, Client, digest, hang_up, hold, noise,
                     raw, reply, reset, server)

UNREACHABLE = 502, "origin-unreachable"
one_pool = server(workers=1)


@pytest.fixture
def certificate(tmp_path):
    return Certificate(tmp_path / "origin", "IP:127.0.0.1,DNS:localhost")


def check_round_trip(origin, client):
    body = noise(MB)
    origin.on("/a", reply(FRESH, body=body))
    assert digest(client.get("/a").body) == digest(body)
    assert origin.last["Host"] == HOST
    assert client.get("/a").cache == HIT
    assert client.post("/b", body=body).status == 200
    assert digest(origin.last.body) == digest(body)
    assert len(origin.connections) == 1


@one_pool
def test_unix_origin(make_origin, make_larder, tmp_path):
    origin = make_origin(unix=tmp_path / "origin")
    client = Client(make_larder(origin).start())
    check_round_trip(origin, client)
    origin.stop()
    assert client.get("/c").error == UNREACHABLE


@one_pool
def test_two_unix_origins_do_not_share_connections(make_origin, make_larder, tmp_path):
    shop, blog = make_origin(unix=tmp_path / "shop"), make_origin(unix=tmp_path / "blog")
    client = Client(make_larder(shop).set("site blog", origin=blog.url).start())
    client.get("/a")
    client.get("/a", "Host: blog")
    assert (shop.count, blog.count) == (1, 1)


@one_pool
def test_https_origin(make_origin, make_larder, certificate):
    origin = make_origin(certificate=certificate)
    check_round_trip(origin, Client(
        make_larder(origin).set(SITE, origin_ca=certificate.path).start()))
    assert origin.connections[0].socket.selected_alpn_protocol() != "h2"
    assert origin.last["X-Forwarded-Proto"] == "http"


def test_handshake_names_the_origin_not_the_clients_host(make_origin, make_larder, certificate):
    origin = make_origin(certificate=certificate)
    larder = make_larder(origin).set(SITE, origin=f"https://localhost:{origin.port}",
                                     origin_ca=certificate.path)
    with socket.socket(socket.AF_INET6) as other_localhost:  # so that no other program has it
        with suppress(OSError):
            other_localhost.bind(("::1", origin.port))
        assert Client(larder.start()).get("/a").status == 200
    assert certificate.server_names == ["localhost"]


@pytest.mark.parametrize("defect", ["unknown issuer", "other issuer", "other name", "not TLS"])
def test_origin_that_does_not_verify_gets_no_request(make_origin, make_larder, certificate, defect,
                                                     tmp_path):
    other = Certificate(tmp_path / "other", f"DNS:{HOST}")
    served, trusted = {"unknown issuer": (certificate, None), "other issuer": (certificate, other),
                       "other name": (other, other), "not TLS": (None, certificate)}[defect]
    origin = make_origin(certificate=served, greeting=None if served else "HTTP/1.1 400 \r\n\r\n")
    larder = make_larder(origin).set(SITE, origin=f"https://{origin.authority}",
                                     origin_ca=trusted and trusted.path)
    assert Client(larder.start()).get("/a").error == (502, "origin-tls")
    assert origin.count == 0


@one_pool
def test_one_sites_trust_does_not_serve_another(make_origin, make_larder, certificate):
    origin = make_origin(certificate=certificate)
    larder = make_larder(origin).set(SITE, origin_ca=certificate.path)
    client = Client(larder.set("site blog", origin=origin.url).start())
    assert client.get("/a").status == 200
    assert client.get("/a", "Host: blog").error == (502, "origin-tls")


@one_pool
def test_reload_takes_up_a_replaced_origin_ca(make_origin, make_larder, certificate, tmp_path):
    other = Certificate(tmp_path / "other")
    trusted = tmp_path / "trusted.pem"
    trusted.write_text(other.path.read_text())
    larder = make_larder(make_origin(certificate=certificate)).set(SITE, origin_ca=trusted).start()
    client = Client(larder)
    assert client.get("/a").error == (502, "origin-tls")
    for issuer, status in (certificate, 200), (other, 502):
        trusted.write_text(issuer.path.read_text())
        larder.reload()
        assert client.get("/a").status == status


def test_proxy_variables_are_ignored(origin, make_origin, make_larder):
    decoy = make_origin()
    larder = make_larder(origin)
    for name in "http_proxy", "https_proxy", "all_proxy":
        larder.environment |= {name: decoy.url, name.upper(): decoy.url}
    larder.environment |= {"no_proxy": "", "NO_PROXY": ""}
    assert Client(larder.start()).get("/a").status == 200
    assert (origin.count, decoy.connections) == (1, [])


def test_refused_connection(origin, client):
    origin.stop()
    response = client.get("/a")
    assert response.error == UNREACHABLE
    assert response["Content-Type"].startswith("text/plain") and b"origin" in response.body.lower()
    assert client.post("/a").error == UNREACHABLE


@one_pool
def test_one_connection_carries_every_kind_of_exchange(origin, client):
    origin.on("/chunked", reply(chunked=True))
    origin.on("/stale", reply("Cache-Control: no-cache", 'ETag: "a"'), reply(status=304))
    origin.on("/empty", reply(status=204))
    origin.on("/error", reply(status=500))
    for target in "/a", "/chunked", "/stale", "/stale", "/empty", "/error":
        client.get(target)
    client.head("/a", "Authorization: Bearer alice")
    client.request("PUT", "/a", body=b"new")
    client.post("/error")
    client.get("/a")
    assert (origin.count, len(origin.connections)) == (10, 1)


@one_pool
@pytest.mark.parametrize("method, credentials, body, reused", [
    ("GET", "Basic eDp5", None, True), ("GET", "NTLM abc", None, False),
    ("POST", "negotiate abc", b"form", False), ("POST", "Basic eDp5", b"form", True),
    ("GET", "Basic eDp5", b"", True), ("GET", "Basic eDp5", b"content", False),
    ("OPTIONS", "Basic eDp5", b"content", False)])
def test_connection_that_a_request_may_have_marked_serves_nobody_else(origin, client, method,
                                                                      credentials, body, reused):
    assert client.request(method, "/a", f"Authorization: {credentials}", body=body).status == 200
    assert client.get("/b").status == 200
    assert (origin.requests[0].wire is origin.last.wire) == reused


@one_pool
def test_connections_are_kept_between_bursts(origin, client):
    origin.on(None, hold)
    for burst in range(2):
        calls = [client.start(f"/{burst}/{number}") for number in range(20)]
        for fetch in [origin.held() for _ in calls]:
            fetch.respond()
        assert {call.finish().status for call in calls} == {200}
    assert len(origin.connections) == 20


@one_pool
def test_connection_that_the_origin_closed_while_idle_is_not_used(origin, client):
    for _ in range(3):
        assert client.post("/a").status == 200
        origin.hang_up()
    assert origin.count == 3


@one_pool
def test_connection_is_not_reused_after_the_origin_says_close(origin, client):
    origin.on("/a", raw("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"))
    client.get("/a")
    client.get("/a")
    assert len(origin.connections) == 2


@one_pool
def test_get_survives_a_kept_connection_dying_under_it(origin, client):
    origin.on("/a", hang_up, reply())
    client.get("/warm")
    assert client.get("/a").body == b"one"


@one_pool
@pytest.mark.parametrize("failure", [hang_up, reset])
def test_non_idempotent_request_reaches_the_origin_at_most_once(origin, client, failure):
    origin.on("/pay", failure)
    for method, body in [("POST", b"form"), ("POST", b""), ("POST", None), ("PATCH", b"x"),
                         ("FROBNICATE", None)]:
        client.get("/warm")
        before = origin.count
        assert client.request(method, "/pay", body=body).error == UNREACHABLE
        assert origin.count == before + 1, (method, body)
