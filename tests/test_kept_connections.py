"""A kept connection is used again only if it is open, recent and has nothing to read."""

import os
import select
import ssl
import time
from types import SimpleNamespace

import pytest

from harness import (FRESH, HIT, KB, SITE, WITH_ADMIN, Admin, Certificate, Client, eventually,
                     hang_up, hold, noise, raw, reply, reset, server, site)
from harness.servers import Apache, Haproxy, Nginx
from harness.waiting import PATIENCE

pytestmark = [*WITH_ADMIN, server(workers=1), pytest.mark.http1_only]

OK = f"HTTP/1.1 200 OK\r\n{FRESH}\r\n"
STRAY = f"{OK}Content-Length: 5\r\n\r\nstray"
CAUGHT = "sent stray bytes"
every_transport = pytest.mark.parametrize("transport", ["http", "https", "unix"])


@pytest.fixture
def transport():
    return "http"


@pytest.fixture
def origin(make_origin, transport, certificate, tmp_path):
    origin = make_origin(certificate=certificate,
                         unix=tmp_path / "socket" if transport == "unix" else None)
    origin.on(None, lambda request: request.respond("Cache-Control: private",
                                                    body=request.target.encode()))
    return origin


@pytest.fixture
def certificate(transport, tmp_path):
    return Certificate(tmp_path / "origin") if transport == "https" else None


@pytest.fixture
def larder(make_larder, origin, certificate):
    return make_larder(origin).set(SITE, origin_ca=certificate and certificate.path).start()


def idle_wire(origin):
    """The last request's, once the origin's thread has left OpenSSL's write."""
    assert origin.last.done.wait(PATIENCE)
    return origin.last.wire


def check_own_pages(client):
    for target in "/alice", "/bob", "/carol":
        assert client.get(target).body == target.encode()


def check_no_failed_attempt(larder, requests):
    stats = Admin(larder).stats()
    assert [stats[name] for name in ("origin_requests", "origin_failures", "retries")] == [
        requests, 0, 0]


@every_transport
def test_late_response_answers_nobody(origin, larder, client):
    client.get("/twice")
    idle_wire(origin).send(STRAY)
    larder.wait_for_message(f"site shop: origin {origin.url} {CAUGHT}")
    check_own_pages(client)
    check_no_failed_attempt(larder, 4)


@every_transport
@pytest.mark.parametrize("event", ["stray", "close"])
def test_connection_is_looked_at_just_before_the_request(origin, larder, client, event):
    """The request is read first, so it has the connection before the loop sees its input."""
    connection = larder.connect()
    connection.ask("/a")
    wire = idle_wire(origin)
    with larder.paused():
        connection.request("/pay", "Content-Length: 0", method="POST")
        wire.send(STRAY) if event == "stray" else wire.close()
    assert connection.response().body == b"/pay"
    assert origin.count == 2 and origin.last.wire is not wire
    check_no_failed_attempt(larder, 2)


SURPLUS = {
    "sized": ("GET", f"{OK}Content-Length: 2\r\n\r\nab"),
    "long": ("GET", f"{OK}Content-Length: {100 * KB}\r\n\r\n" + "a" * 100 * KB),
    "empty": ("GET", f"{OK}Content-Length: 0\r\n\r\n"),
    "chunked": ("GET", f"{OK}Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n"),
    "204": ("GET", "HTTP/1.1 204 No Content\r\n\r\n"),
    "304": ("PUT", "HTTP/1.1 304 Not Modified\r\n\r\n"),
    "HEAD": ("HEAD", f"{OK}Content-Length: {len(STRAY)}\r\n\r\n"),
}


@site(cache="off")
@pytest.mark.parametrize("transport", ["http", "https"])
@pytest.mark.parametrize("kind", SURPLUS)
def test_bytes_that_come_with_a_response_end_its_connection(origin, larder, client, kind):
    method, response = SURPLUS[kind]
    origin.on("/a", raw(response + STRAY))
    assert client.request(method, "/a", 'If-None-Match: "a"').status == int(response.split()[1])
    larder.wait_for_message(CAUGHT)
    check_own_pages(client)
    assert len(origin.connections) == 4


def test_origin_that_is_caught_has_none_of_its_connections_reused(origin, larder, client):
    origin.on("/held", hold)
    calls = [client.start(f"/held?{number}") for number in range(3)]
    for fetch in [origin.held() for _ in calls]:
        fetch.respond()
    assert {call.finish().status for call in calls} == {200}
    for wire in origin.connections[:2]:
        wire.send("\r\n")
        eventually(lambda: wire.socket.fileno() < 0, "larderd to close")
    larder.reload()
    check_own_pages(client)
    assert len(origin.connections) == 6 and origin.last["Connection"] == "close"
    assert larder.messages.count(CAUGHT) == 1


def test_response_that_another_follows_on_a_kept_connection_is_not_stored(origin, client):
    """The first may have been on its way when the request left."""
    client.get("/warm")
    origin.on("/a", raw(f"{STRAY}{OK}Content-Length: 3\r\n\r\nown"), reply(FRESH, body=b"own"))
    client.get("/a")
    assert client.get("/a").body == b"own"
    assert client.get("/a").cache == HIT


def test_body_that_comes_after_the_next_request_is_caught(origin, larder, client):
    client.head("/a")
    origin.on("/b", raw(f"<html>{STRAY}"))
    assert client.get("/b").error == (502, "origin-malformed")
    larder.wait_for_message(CAUGHT)


@every_transport
def test_408_on_an_idle_connection_ends_only_that_connection(origin, larder, client):
    client.get("/a")
    wire = idle_wire(origin)
    wire.send("HTTP/1.1 408 Request Timeout\r\nConnection: close\r\n\r\n")
    eventually(lambda: wire.socket.fileno() < 0, "larderd to close")
    check_own_pages(client)
    assert len(origin.connections) == 2 and CAUGHT not in larder.messages


def test_late_message_of_tls_itself_leaves_the_connection_fit(make_origin, make_larder, tmp_path):
    """A session ticket is the usual one, but Python can only ask for a certificate."""
    certificate = Certificate(tmp_path / "origin")
    context = certificate.server_context()
    context.verify_mode, context.post_handshake_auth = ssl.CERT_OPTIONAL, True
    origin = make_origin(certificate=SimpleNamespace(server_context=lambda: context))
    origin.on("/a", hold)
    larder = make_larder(origin).set(SITE, origin_ca=certificate.path).start()
    call = Client(larder).start("/a")
    fetch = origin.held()
    fetch.begin(length=0)
    assert call.finish().status == 200
    fetch.wire.socket.verify_client_post_handshake()
    fetch.wire.socket.do_handshake()
    assert select.select([fetch.wire.socket], [], [], PATIENCE)[0]
    fetch.done.set()
    assert Client(larder).post("/b").status == 200
    assert len(origin.connections) == 1 and CAUGHT not in larder.messages


@pytest.mark.parametrize("transport", ["https"])
def test_start_of_a_long_tls_record_is_stray(origin, larder, client):
    client.get("/a")
    os.write(origin.last.wire.socket.fileno(), b"\x17\x03\x03\x40\x00" + noise(KB))
    larder.wait_for_message(CAUGHT)
    check_own_pages(client)


def test_stray_bytes_of_a_parent(origin, make_origin, make_larder):
    parent = make_origin()
    larder = make_larder(origin).set(SITE, parent=parent.url).start()
    Client(larder).get("/a")
    parent.last.wire.send(STRAY)
    larder.wait_for_message(f"site shop: parent {parent.url} {CAUGHT}")
    assert Client(larder).get("/b").body == b"one"


SHORT_KEEP_ALIVE = {
    "nginx": (Nginx, "keepalive_timeout 100ms; return 200;"),
    "nginx, TLS 1.3": (Nginx, "keepalive_timeout 100ms; return 200; ssl_protocols TLSv1.3;"),
    "nginx, padded TLS": (Nginx, "keepalive_timeout 100ms; return 200; ssl_protocols TLSv1.3;"
                                 "ssl_conf_command RecordPadding 512;"),
    "Apache": (Apache, "KeepAliveTimeout 100ms"),
    "HAProxy": (Haproxy, "timeout http-keep-alive 100ms\nhttp-request return status 200"),
}


def has_connection(origin):
    """Whether the server's end of any connection is established."""
    port = int(origin.address.split(":")[1])
    with open("/proc/net/tcp") as table:
        return any(row[1].endswith(f":{port:04X}") and row[3] == "01"
                   for row in map(str.split, table))


@pytest.mark.parametrize("name", SHORT_KEEP_ALIVE)
def test_post_after_an_https_origin_closes_an_idle_connection(make_larder, surroundings, tmp_path,
                                                              name):
    kind, settings = SHORT_KEEP_ALIVE[name]
    origin = surroundings.enter_context(kind(settings, tls=Certificate(tmp_path / "origin")))
    (origin.root / "pay").write_text("paid")
    larder = make_larder(origin).set(SITE, origin_ca=origin.tls.path).start()
    for _ in range(2):
        assert Client(larder).post("/pay").status == 200
        eventually(lambda: not has_connection(origin), "the origin to close")
    assert origin.wait_for_requests(2) == ["POST /pay 200"] * 2
    assert CAUGHT not in larder.messages
    check_no_failed_attempt(larder, 2)


@every_transport
@pytest.mark.parametrize("failure", [hang_up, reset, lambda request: request.reset()],
                         ids=["closed", "reset", "reset unread"])
def test_idempotent_request_that_crosses_the_close_is_sent_again(origin, larder, client, failure):
    for method, body in ("PUT", b"ab"), ("DELETE", None), ("PUT", noise(60 * KB)):
        client.get("/warm")
        origin.on("/a", failure, reply())
        assert client.request(method, "/a", body=body).status == 200
        eventually(lambda: origin.last.body == (body or b""))
    assert origin.count == 9
    check_no_failed_attempt(larder, 6)


@site(request_buffer=0)
def test_put_whose_body_is_still_coming_is_sent_again(origin, larder):
    connection = larder.connect()
    connection.ask("/warm")
    origin.on("/a", hold, reply())
    connection.request("/a", "Content-Length: 2", method="PUT")
    connection.send(b"a")
    first = origin.held()
    assert first.read(1) == b"a"
    first.hang_up()
    larder.settle()
    connection.send(b"b")
    assert connection.response().status == 200
    assert origin.last.body == b"ab"


def test_put_is_never_sent_again_with_part_of_its_body(origin, client):
    origin.on("/a", hang_up, reply())
    client.get("/warm")
    assert client.request("PUT", "/a", body=noise(100 * KB)).error == (502, "origin-unreachable")
    assert origin.count == 2


def test_request_is_sent_again_only_once(origin, client):
    origin.on("/a", hang_up)
    client.get("/warm")
    assert client.get("/a").error == (502, "origin-unreachable")
    assert origin.count == 3


@pytest.mark.parametrize("announced, setting, pause, connections", [
    ("timeout=1", "1h", 0.6, 2), ('max=5, Timeout = "0"', "1h", 0, 2),
    ("timeout=3600", "50ms", 0.1, 2), ("timeout=3600", 0, 0, 2),
    ("timeout=3600", "1h", 0.1, 1), ("timeout=soon, max=0", "1h", 0, 1),
    (f"timeout={10**30}", "1h", 0, 1)])
def test_idle_time_is_limited(origin, make_larder, announced, setting, pause, connections):
    origin.on("/a", reply(f"Keep-Alive: {announced}"))
    client = Client(make_larder(origin).set(SITE, origin_idle_timeout=setting).start())
    client.get("/a")
    time.sleep(pause)
    assert client.post("/b").status == 200
    assert len(origin.connections) == connections


@site(origin_idle_timeout="50ms")
def test_connection_is_closed_when_its_time_is_up(origin, client):
    client.get("/a")
    eventually(lambda: origin.last.wire.socket.fileno() < 0, "larderd to close")


def test_reload_shortens_the_time_of_connections_that_are_idle(origin, larder, client):
    client.get("/a")
    larder.set(SITE, origin_idle_timeout="1ms").reload()
    time.sleep(0.01)
    client.get("/a")
    assert len(origin.connections) == 2


def test_post_after_an_https_node_restarts(origin, make_cluster, tmp_path):
    certificate = Certificate(tmp_path / "node")
    cluster = make_cluster("ab").set("cluster", ca=certificate.path).set(SITE, nodes="b")
    address = cluster.reserve()
    cluster.set("server", workers=1).set("node b", address=f"https://{address}")
    cluster.b.set("server", listen_tls=address).set(SITE, **certificate.settings)
    a, b = cluster.start()
    assert a.client.post("/pay").status == 200
    cluster.stop(b)
    cluster.wait_for_state(b, "down")
    cluster.start(b)
    assert a.client.post("/pay").all("Via")[0].endswith(" b")
    assert origin.count == 2 and CAUGHT not in a.messages
