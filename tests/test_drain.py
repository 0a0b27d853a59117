"""SIGTERM: requests under way finish, and then the process exits."""

import signal

import pytest

from harness import FRESH, MB, STALE, Client, Cut, digest, eventually, hold, noise, reply, server


def begin_drain(larder):
    larder.signal(signal.SIGTERM)
    larder.settle()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=["TERM", "INT"])
def test_idle_connections_do_not_delay_the_exit(larder, number):
    unused, used = larder.connect(), larder.connect()
    used.ask("/a")
    larder.signal(number)
    larder.wait_for_exit()
    assert unused.closes() and used.closes()


def test_requests_under_way_finish(origin, larder, client):
    origin.on("/a", hold)
    calls = client.join_all(6, "/a")
    fetch = origin.held()
    begin_drain(larder)
    fetch.respond(FRESH)
    assert {call.finish().body for call in calls} == {b"one"}
    larder.wait_for_exit()


def test_waiters_finish_after_the_client_that_began_the_fetch_has_left(origin, larder, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiters = [client.join("/a") for _ in range(2)]
    first.leave()
    begin_drain(larder)
    fetch.respond(FRESH)
    assert {call.finish().body for call in waiters} == {b"one"}


def test_upload_under_way_finishes_and_is_told_that_the_connection_closes(origin, larder):
    connection = larder.connect()
    connection.request("/a", "Content-Length: 4", method="POST")
    connection.send(b"fo")
    eventually(lambda: connection.outbound == 0, "larderd to read the request")
    begin_drain(larder)
    connection.send(b"rm")
    response = connection.response()
    assert (response.status, response["Connection"], origin.last.body) == (200, "close", b"form")
    assert connection.closes()


def test_slow_reader_gets_the_whole_of_a_hit(origin, larder, client):
    body = noise(12 * MB)
    origin.on("/a", reply(FRESH, body=body))
    client.get("/a")
    slow = client.start("/a")
    slow.head()
    begin_drain(larder)
    assert digest(slow.finish().body) == digest(body)


def test_new_clients_are_refused_and_a_successor_can_listen(origin, make_larder, tmp_path):
    origin.on("/a", hold)
    listen = f"unix:{tmp_path}/socket"
    old = make_larder(origin).set("server", listen=listen).start()
    call = Client(old).start("/a")
    fetch = origin.held()
    begin_drain(old)
    with pytest.raises((ConnectionRefusedError, FileNotFoundError)):
        old.connect()
    new = make_larder(origin).set("server", listen=listen).start()
    fetch.respond()
    assert call.finish().status == 200
    old.wait_for_exit()
    assert Client(new).get("/b").status == 200


def test_background_fetch_does_not_delay_the_exit(origin, larder, client):
    origin.on("/a", reply(*STALE, "Cache-Control: stale-while-revalidate=3600"), hold)
    client.get("/a")
    client.get("/a")
    fetch = origin.held()
    larder.stop()
    assert fetch.wire.closes()


@server(drain_timeout="100ms")
def test_drain_timeout_cuts_what_is_left_and_frees_everything(origin, larder, client):
    origin.on(None, hold)
    readers = client.join_all(4, "/stream")
    origin.held().begin(FRESH)
    client.join_all(4, "/unanswered")
    larder.connect().request("/upload", "Content-Length: 9", method="POST")
    larder.connect().send("GET /unfinished")
    assert {call.head().status for call in readers} == {200}
    larder.signal(signal.SIGTERM)
    larder.wait_for_exit()
    for call in readers:
        with pytest.raises(Cut):
            call.finish()
