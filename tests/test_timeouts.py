"""Timeouts: each fires when its side stalls, and only then."""

import socket
import time
from contextlib import suppress

import pytest

from harness import (FRESH, MB, SITE, Client, Cut, background, chunk, digest, eventually, hold,
                     noise, reply, server, site)

CLIENT_TIMEOUT = 408, "client-timeout"
ORIGIN_TIMEOUT = 504, "origin-timeout"
# SHORT is for a timeout that nothing has to beat. A step that must not time out gets LONG.
SHORT = "100ms"
LONG = "1s"
PAST_LONG = 1.3


@server(header_timeout=SHORT)
def test_unfinished_header_gets_408(larder):
    connection = larder.connect()
    connection.send("GET /a HTTP/1.1\r\nHo")
    assert connection.response().error == CLIENT_TIMEOUT
    assert connection.closes()


@server(header_timeout=SHORT)
def test_trickling_does_not_extend_the_time_for_a_header(larder):
    connection = larder.connect()
    connection.send("GET /a HTTP/1.1\r\nX-A: ")
    answer = background(connection.response)
    with suppress(ConnectionError):
        eventually(lambda: connection.send("x") or answer.done())
    assert answer.result().error == CLIENT_TIMEOUT


@server(header_timeout=SHORT, idle_timeout=SHORT)
def test_connection_that_never_speaks_is_dropped(larder):
    connection = larder.connect()
    assert connection.closes() or connection.response().error == CLIENT_TIMEOUT


@server(idle_timeout=LONG)
def test_idle_connection_is_closed_silently(larder):
    connection = larder.connect()
    assert connection.ask("/a").status == 200
    assert connection.closes()


@server(header_timeout=LONG, client_timeout=LONG)
def test_only_idle_timeout_runs_between_requests(larder):
    connection = larder.connect()
    connection.ask("/a")
    time.sleep(PAST_LONG)
    assert connection.ask("/a").status == 200


@server(header_timeout=LONG, idle_timeout=LONG, client_timeout=LONG)
@site(connect_timeout=LONG)
def test_only_read_timeout_runs_while_the_origin_thinks(origin, client):
    origin.on(None, hold)
    calls = [client.start("/a"), client.start("/b", method="POST", body=b"form")]
    begun, waiting = origin.held(), origin.held()
    begun.read()
    begun.begin()
    time.sleep(PAST_LONG)
    begun.end(b"one")
    waiting.respond()
    assert [call.finish().body for call in calls] == [b"one", b"one"]


@server(client_timeout=SHORT)
def test_stalled_upload_gets_408(larder):
    connection = larder.connect()
    connection.request("/a", "Content-Length: 9", method="POST")
    connection.send(b"abc")
    assert connection.response().error == CLIENT_TIMEOUT
    assert connection.closes()


@server(client_timeout=SHORT)
def test_client_that_stops_reading_is_cut(origin, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin("Cache-Control: no-store")
    with pytest.raises(ConnectionError):
        eventually(lambda: fetch.send(bytes(4 * MB)))
    with pytest.raises(Cut):
        call.finish()


@site(read_timeout=SHORT)
def test_silent_origin_gives_every_waiter_504(origin, client):
    origin.on("/a", hold)
    calls = [client.start("/a") for _ in range(4)] + [client.start("/a", method="POST", body=b"x")]
    assert {call.finish().error for call in calls} == {ORIGIN_TIMEOUT}


@site(read_timeout=SHORT)
def test_origin_that_stops_reading_an_upload_times_out(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    background(connection.request, "/a", method="PUT", body=bytes(32 * MB))
    assert connection.response().error == ORIGIN_TIMEOUT


@site(read_timeout=LONG)
def test_origin_that_falls_silent_in_the_body_is_cut(origin, client):
    origin.on("/a", lambda request: request.begin(FRESH, length=9), reply())
    call = client.start("/a")
    assert call.head().status == 200
    with pytest.raises(Cut):
        call.finish()
    assert client.get("/a").body == b"one"


@site(read_timeout=LONG)
def test_slow_clients_are_not_blamed_on_the_origin(origin, larder):
    body = noise(12 * MB)
    origin.on("/down", reply("Cache-Control: no-store", body=body))
    reader, writer = larder.connect(), larder.connect()
    reader.request("/down")
    writer.request("/up", "Content-Length: 4", method="POST")
    writer.send(b"fo")
    response = reader.head()
    time.sleep(PAST_LONG)
    writer.send(b"rm")
    assert writer.response().status == 200
    assert digest(response.read()) == digest(body)


@server(client_timeout=LONG)
def test_origin_that_is_slow_to_read_is_not_blamed_on_the_client(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    asking = background(connection.ask, "/a", method="PUT", body=bytes(16 * MB))
    upload = origin.held()
    time.sleep(PAST_LONG)
    upload.respond()
    assert asking.result().status == 200


@server(client_timeout=LONG)
@site(read_timeout=LONG, request_buffer=0)
def test_transfers_that_progress_outlast_the_timeouts(origin, larder):
    origin.on("/down", hold)
    reader, writer = larder.connect(), larder.connect()
    reader.request("/down")
    fetch = origin.held()
    fetch.begin()
    writer.request("/up", "Transfer-Encoding: chunked", method="POST")
    for _ in range(26):
        fetch.send(b"x")
        writer.send(chunk(b"x"))
        time.sleep(PAST_LONG / 26)
    fetch.end()
    writer.send(chunk(b""))
    assert (reader.response().body, writer.response().status) == (b"x" * 26, 200)


@site(connect_timeout=SHORT)
def test_connection_that_is_never_accepted(origin, make_larder):
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        with socket.create_connection(listener.getsockname()):  # fills the backlog
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            client = Client(make_larder(origin).set(SITE, origin=url).start())
            assert client.get("/a").error == ORIGIN_TIMEOUT


@site(connect_timeout=SHORT)
def test_handshake_that_is_never_answered(make_origin, make_larder):
    origin = make_origin(greeting="")
    client = Client(make_larder(origin).set(SITE, origin=f"https://{origin.authority}").start())
    assert client.get("/a").error == ORIGIN_TIMEOUT
