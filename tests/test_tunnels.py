"""WebSocket and other changes of protocol."""

import json
import select
import signal
import socket

import pytest

from harness import (FRESH, HIT, HOST, KB, MB, SITE, Certificate, background, client_context,
                     digest, eventually, hang_up, hold, noise, raw, reply, server, site)

UPGRADE = ("Connection: keep-alive, Upgrade", "Upgrade: websocket")
SWITCH = b"HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n"
every_origin = pytest.mark.parametrize("origin", ["http", "https", "unix"], indirect=True)


@pytest.fixture
def certificate(tmp_path):
    return Certificate(tmp_path / "tls", f"IP:127.0.0.1,DNS:{HOST}")


@pytest.fixture
def origin(make_origin, certificate, request, tmp_path):
    kinds = {"http": {}, "https": {"certificate": certificate}, "unix": {"unix": tmp_path / "o"}}
    return make_origin(**kinds[getattr(request, "param", "http")])


@pytest.fixture
def larder(make_larder, origin, certificate, tmp_path):
    larder = make_larder(origin).set(SITE, origin_ca=certificate.path, **certificate.settings)
    return larder.set("server", listen_tls="127.0.0.1:0", access_log=tmp_path / "log",
                      log_format="json").start()


def open_tunnel(origin, connection):
    """Returns the client's end and the origin's."""
    origin.on("/ws", hold)
    connection.request("/ws", *UPGRADE)
    far = origin.held().wire
    far.send(SWITCH)
    assert connection.next_head().status == 101
    return connection, far


def read(wire, size):
    return b"".join(wire.sized(size))


def logged(tmp_path):
    return json.loads(eventually((tmp_path / "log").read_text, "a line in the access log"))


@every_origin
def test_handshake_and_the_bytes_right_behind_it(origin, larder):
    origin.on("/ws", hold)
    connection = larder.connect()
    connection.send(connection.format("/ws?a", *UPGRADE, "Sec-WebSocket-Key: k") + b"early")
    seen = origin.held()
    assert (seen.target, seen["Host"], seen["Sec-WebSocket-Key"]) == ("/ws?a", HOST, "k")
    assert (seen["Connection"], seen["Upgrade"]) == ("Upgrade", "websocket")
    assert seen["X-Forwarded-For"] == "127.0.0.1"
    seen.wire.send(SWITCH[:-2] + b"Sec-WebSocket-Accept: a\r\n\r\nhello")
    head = connection.next_head()
    assert (head.status, head["Connection"], head["Upgrade"]) == (101, "Upgrade", "websocket")
    assert (head["Sec-WebSocket-Accept"], head.cache) == ("a", "fwd=bypass; detail=upgrade")
    assert not head.names & {"content-length", "transfer-encoding"}
    assert (read(connection, 5), read(seen.wire, 5)) == (b"hello", b"early")


@every_origin
@pytest.mark.parametrize("tls", [False, True], ids=["clear", "tls"])
def test_each_direction_waits_for_its_reader(origin, larder, certificate, tls):
    ends = open_tunnel(origin, larder.connect_tls(client_context(certificate)) if tls
                       else larder.connect())
    body = noise(40 * MB)
    for writer, reader in ends, reversed(ends):
        writing = background(writer.send, body)
        eventually(lambda: select.select([reader.socket], [], [], 0)[0], "the first bytes")
        larder.settle()
        assert not writing.done()
        assert digest(read(reader, len(body))) == digest(body)
        writing.result()


@pytest.mark.parametrize("origin", ["http", "unix"], indirect=True)
@pytest.mark.parametrize("first", [0, 1], ids=["client", "origin"])
def test_one_direction_outlives_the_other(origin, larder, first, tmp_path):
    ends = open_tunnel(origin, larder.connect())
    early, late = ends[first], ends[1 - first]
    early.send(b"question")
    early.half_close()
    assert b"".join(late.until_closed()) == b"question"
    late.send(b"answer")
    late.half_close()
    assert b"".join(early.until_closed()) == b"answer"
    entry = logged(tmp_path)
    assert (entry["status"], entry["cache"], entry["complete"]) == (101, "pass", True)
    assert entry["bytes"] == len(b"question" if first else b"answer")


def test_tls_client_may_still_read_after_its_fin(origin, larder, certificate):
    near, far = open_tunnel(origin, larder.connect_tls(client_context(certificate)))
    socket.socket.shutdown(near.socket, socket.SHUT_WR)
    assert far.closes()
    far.send(b"answer")
    assert read(near, 6) == b"answer"


@every_origin
@pytest.mark.parametrize("first", [0, 1], ids=["client", "origin"])
def test_reset_of_one_end_closes_the_other(origin, larder, first):
    ends = open_tunnel(origin, larder.connect())
    ends[first].reset()
    assert ends[1 - first].closes()


@site(tunnel_timeout="200ms")
def test_silent_tunnel_is_closed(origin, larder, tmp_path):
    near, far = open_tunnel(origin, larder.connect())
    assert near.closes() and far.closes()
    assert not logged(tmp_path)["complete"]


@pytest.mark.parametrize("name", ["shop", "successor"])
def test_tunnel_keeps_no_configuration_and_ends_under_the_latest(origin, larder, tmp_path, name):
    larder.set("server", log_format="combined").reload()
    near, far = open_tunnel(origin, larder.connect())
    larder.sections[f"site {name}"] = larder.sections.pop(SITE)
    larder.set("server", log_format="json").reload()
    larder.settle()
    far.send(b"word")
    far.close()
    assert b"".join(near.until_closed()) == b"word"
    near.close()
    line = logged(tmp_path)
    assert (line["site"], line["bytes"]) == ("shop" if name == "shop" else None, 4)


@site(origin_max_connections=1)
def test_tunnel_is_not_a_request_under_way(origin, larder):
    near, far = open_tunnel(origin, larder.connect())
    assert larder.connect().ask("/a").status == 200
    larder.reload()
    near.send(b"still here")
    assert read(far, 10) == b"still here"


def test_drain_waits_for_a_tunnel(origin, larder):
    near, far = open_tunnel(origin, larder.connect())
    larder.signal(signal.SIGTERM)
    larder.wait_for_message("draining")
    larder.settle()
    far.send(b"bye")
    far.close()
    assert b"".join(near.until_closed()) == b"bye"
    near.close()
    larder.wait_for_exit()


@every_origin
@server(drain_timeout="100ms")
def test_drain_timeout_cuts_tunnels_and_handshakes(origin, larder):
    near, far = open_tunnel(origin, larder.connect())
    larder.connect().request("/ws", *UPGRADE)
    origin.held()
    larder.signal(signal.SIGTERM)
    larder.wait_for_exit()
    assert near.closes() and far.closes()


@every_origin
@pytest.mark.parametrize("chunked", [False, True])
def test_refusal_is_an_ordinary_response_and_later_bytes_are_parsed(origin, larder, chunked):
    body = noise(2 * MB)
    origin.on("/ws", reply(FRESH, status=403, body=body, chunked=chunked))
    connection = larder.connect()
    connection.send(connection.format("/ws", *UPGRADE) + connection.format("/b", "Host: hidden"))
    response = connection.response()
    assert (response.status, digest(response.body)) == (403, digest(body))
    assert connection.response().error == (421, "unknown-host")
    assert origin.count == 1


def test_upgrade_neither_uses_nor_fills_the_cache(origin, larder):
    origin.on("/ws", reply(FRESH, body=b"page"), reply(FRESH, body=b"refusal"))
    connection = larder.connect()
    connection.ask("/ws")
    assert connection.ask("/ws", *UPGRADE).body == b"refusal"
    response = connection.ask("/ws")
    assert (response.cache, response.body) == (HIT, b"page")


def test_any_method_and_protocol_after_interim_responses(origin, larder):
    origin.on("/attach", raw(b"HTTP/1.1 103 Hints\r\n\r\n" + SWITCH.replace(b"websocket", b"tcp")))
    connection = larder.connect()
    connection.request("/attach", "Connection: Upgrade", "Upgrade: tcp", method="POST", body=b"")
    assert [connection.next_head().status for _ in range(2)] == [103, 101]
    assert origin.last["Content-Length"] == "0"


def test_interim_responses_to_an_upgrade_are_limited(origin, larder):
    hints = b"HTTP/1.1 103 Hints\r\nLink: " + b"a" * 70_000 + b"\r\n\r\n"
    origin.on("/ws", raw(hints * 9 + SWITCH))
    connection = larder.connect()
    connection.request("/ws", *UPGRADE)
    assert [connection.next_head().status for _ in range(5)] == [103] * 4 + [502]


@pytest.mark.parametrize("fields, options", [
    (("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: "), {}),
    (("Connection: Upgrade", "Upgrade: websocket", "Upgrade: H2C"), {}),
    (("Connection: Upgrade", "Upgrade: websocket h2c"), {}),
    (("Connection: Upgrade", "Upgrade: TLS/1.2, HTTP/1.1"), {}),
    (("Upgrade: websocket",), {}),
    (UPGRADE, {"version": "1.0"}),
    (UPGRADE, {"method": "POST", "body": b"form"}),
], ids=["h2c", "second", "spaced", "tls", "no-connection", "http1.0", "body"])
def test_upgrade_that_is_not_passed_on(origin, larder, fields, options):
    assert larder.connect().ask("/a", *fields, **options).status == 200
    assert not origin.last.names & {"upgrade", "http2-settings"}


@pytest.mark.parametrize("answer, error", [
    (raw(SWITCH.replace(b"websocket", b"h2c")), (502, "origin-malformed")),
    (raw(b"HTTP/1.1 101 Switching Protocols\r\n\r\n"), (502, "origin-malformed")),
    (raw(SWITCH[:-2], close=True), (502, "origin-malformed")),
    (raw(b"x" * 100 * KB), (502, "origin-malformed")),
    (hang_up, (502, "origin-unreachable")),
], ids=["h2c", "unnamed", "cut", "endless", "hang-up"])
def test_bad_answer(origin, larder, answer, error):
    origin.on("/ws", answer)
    assert larder.connect().ask("/ws", *UPGRADE).error == error


@site(read_timeout="100ms")
def test_origin_that_is_silent_or_down(origin, larder):
    origin.on("/ws", hold)
    assert larder.connect().ask("/ws", *UPGRADE).error == (504, "origin-timeout")
    origin.stop()
    assert larder.connect().ask("/ws", *UPGRADE).error == (502, "origin-unreachable")


@pytest.mark.parametrize("origin", ["https"], indirect=True)
def test_origins_certificate_is_verified(larder):
    larder.set(SITE, origin_ca=None).reload()
    assert larder.connect().ask("/ws", *UPGRADE).error == (502, "origin-tls")
