"""The life of a client's connection: keep-alive, HTTP/1.0, pipelining and closing."""

import signal

import pytest

from harness import FRESH, HIT, HOST, KB, Cut, chunk, digest, hold, noise, raw, reply


def test_connection_stays_in_step_through_every_kind_of_response(origin, larder):
    origin.on("/a", reply(FRESH, 'ETag: "one"'))
    origin.on("/chunked", reply(chunked=True))
    origin.on("/empty", reply(FRESH, status=204))
    origin.on("/unframed", raw("HTTP/1.1 200 OK\r\n\r\none", close=True))
    connection = larder.connect()
    for method, target, fields, status, body in 2 * [
        ("GET", "/a", [], 200, b"one"),
        ("HEAD", "/a", [], 200, b""),
        ("GET", "/a", ['If-None-Match: "one"'], 304, b""),
        ("GET", "/a", ["Range: bytes=1-1"], 206, b"n"),
        ("HEAD", "/chunked", [], 200, b""),
        ("GET", "/chunked", [], 200, b"one"),
        ("GET", "/empty", [], 204, b""),
        ("GET", "/unframed", [], 200, b"one"),
        ("HEAD", "/absent", ["Cache-Control: only-if-cached"], 504, b""),
    ]:
        response = connection.ask(target, *fields, method=method)
        assert (response.status, response.body) == (status, body), (method, target, fields)
    assert connection.ask("/a", "Connection: close").body == b"one"
    assert connection.closes()


def test_204_has_no_framing_fields(origin, larder):
    origin.on("/a", reply(FRESH, status=204))
    for _ in "miss", "hit":
        assert not larder.connect().ask("/a").names & {"content-length", "transfer-encoding"}


def test_connection_close_is_honoured(origin, larder):
    connection = larder.connect()
    connection.send(connection.format("/a", "Connection: X-Hop, CLOSE") + connection.format("/b"))
    assert connection.response()["Connection"] == "close"
    assert connection.closes()
    assert origin.count == 1


def test_origin_closing_does_not_close_the_client(origin, larder):
    origin.on("/a", raw("HTTP/1.0 200 OK\r\nConnection: close\r\nContent-Length: 3\r\n\r\none",
                        close=True))
    connection = larder.connect()
    assert connection.ask("/a").body == connection.ask("/a").body == b"one"


def test_http_1_0_closes_unless_it_asks_for_keep_alive(origin, larder):
    origin.on("/a", reply(FRESH))
    connection = larder.connect()
    for _ in "miss", "hit":
        response = connection.ask("/a", "Connection: Keep-Alive", version="1.0")
        assert (response["Connection"].lower(), response["Content-Length"]) == ("keep-alive", "3")
    assert connection.ask("/a", version="1.0").body == b"one"
    assert connection.closes()


def test_origin_is_asked_in_http_1_1_whatever_the_client_speaks(origin, larder):
    larder.connect().ask("/a", version="1.0")
    assert origin.last.version == "1.1"


def test_http_1_0_never_gets_chunks(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", "Connection: keep-alive", version="1.0")
    fetch = origin.held()
    fetch.begin(FRESH)
    response = connection.head()
    assert response["Transfer-Encoding"] is None
    assert response["Connection"] in ("close", None)
    fetch.end(b"one")
    assert response.read() == b"one"
    hit = larder.connect().ask("/a", "Connection: keep-alive", version="1.0")
    assert (hit.cache, hit["Content-Length"]) == (HIT, "3")


@pytest.mark.parametrize("version, length, reset", [
    ("1.1", 9, False), ("1.1", None, False), ("1.0", 9, False), ("1.0", None, True),
])
def test_cut_is_a_reset_only_where_framing_would_hide_it(origin, larder, version, length, reset):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", version=version)
    fetch = origin.held()
    fetch.begin(length=length)
    fetch.send(b"abc")
    response = connection.head()
    assert response.read(3) == b"abc"
    fetch.hang_up()
    with pytest.raises(Cut) as cut:
        response.read()
    assert cut.value.reset == reset


def test_pipelined_requests_are_answered_in_order(origin, larder):
    origin.on("/hit", reply(FRESH, body=b"hit"))
    origin.on("/slow", hold)
    origin.on("/form", lambda request: request.respond(body=request.read()))
    connection = larder.connect()
    connection.ask("/hit")
    hit = connection.format("/hit")
    connection.send(connection.format("/slow") + hit
                    + connection.format("/form", method="POST", body=b"sized")
                    + connection.format("/form", "Transfer-Encoding: chunked", method="POST")
                    + chunk(b"chunked") + chunk(b"") + hit)
    origin.held().respond(body=b"slow")
    assert [connection.response().body for _ in range(5)] == [
        b"slow", b"hit", b"sized", b"chunked", b"hit"]


def test_thousands_of_pipelined_hits(origin, larder):
    origin.on("/a", reply(FRESH))
    connection = larder.connect()
    connection.ask("/a")
    connection.send(connection.format("/a") * 3000)
    assert {connection.response().body for _ in range(3000)} == {b"one"}


def test_half_closed_client_gets_all_its_responses(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.send(connection.format("/a") + connection.format("/b", method="POST", body=b"form"))
    connection.half_close()
    fetch = origin.held()
    larder.settle()
    fetch.begin("Cache-Control: no-store")
    larder.settle()
    fetch.end(b"late")
    assert [connection.response().body for _ in range(2)] == [b"late", b"one"]
    assert connection.closes()


def test_closing_does_not_lose_the_end_of_a_response(origin, larder):
    # Some of these fit in the kernel's buffer on larderd's side, but not on the client's.
    for size in range(400 * KB, 1300 * KB, 100 * KB):
        origin.on(None, reply(FRESH, body=noise(size)))
        larder.connect().ask(f"/{size}")
        connection = larder.connect()
        connection.request(f"/{size}", "Connection: close")
        response = connection.head()
        larder.settle()
        connection.send(b"\r\n")  # a socket closed too soon answers with a reset (RFC 9112, 9.6)
        assert digest(response.read()) == digest(noise(size))


def test_request_may_arrive_a_byte_at_a_time(origin, larder):
    connection = larder.connect()
    request = connection.format("/a", "Transfer-Encoding: chunked", method="POST")
    for byte in request + b"2;x=y\r\nab\r\n0\r\nX: y\r\n\r\n":
        connection.send(bytes([byte]))
        larder.settle()
    assert connection.response().status == 200
    assert origin.last.body == b"ab"


def test_empty_line_before_a_request_is_skipped(larder):
    connection = larder.connect()
    connection.send(connection.format("/a", method="POST", body=b"form") + b"\r\n")
    assert connection.response().status == connection.ask("/a").status == 200


@pytest.mark.parametrize("leave", ["close", "reset"])
def test_client_that_vanishes_at_any_point_does_not_keep_its_connection(larder, leave):
    request = f"POST /a HTTP/1.1\r\nHost: {HOST}\r\nContent-Length: 4\r\n\r\nform"
    for size in 0, 10, len(request) - 2, len(request):
        connection = larder.connect()
        with larder.paused():  # so that the bytes and the departure are one event
            connection.send(request[:size])
            getattr(connection, leave)()
    larder.settle()
    larder.signal(signal.SIGTERM)
    larder.wait_for_exit()  # it would wait for any request that it still thought was under way
