"""A fetch that nobody needs any more ends, even while the origin is quiet."""

from contextlib import suppress

import pytest

from harness import (FRESH, HIT, SITE, Certificate, Cut, cache, client_context, eventually, hold,
                     reply, site)
from harness.wire import header

NO_STORE = "Cache-Control: no-store"
EVENTS = "Content-Type: text/event-stream"
FRAMES = "Content-Type: multipart/x-mixed-replace; boundary=frame"
LINES = "Content-Type: application/x-ndjson"
ALICE = "Authorization: Bearer alice"


@pytest.fixture
def secure(make_larder, origin, tmp_path):
    larder = make_larder(origin).set("server", listen_tls="127.0.0.1:0")
    return larder.set(SITE, **Certificate(tmp_path / "shop").settings).start()


def begin_stream(origin, connection, *fields, **options):
    """Returns the origin's end, once the client has read all that there is."""
    origin.on("/a", hold)
    stream = connection.request("/a", **options)
    fetch = origin.held()
    fetch.begin(*fields)
    fetch.send(b"first")
    assert (stream or connection).head().read(5) == b"first"
    if not stream and options.get("version") != "1.0":
        connection.read_line()  # the chunk's end, which would turn a close into a reset
    return fetch


@pytest.mark.parametrize("fields, version", [
    ([EVENTS], "1.1"), ([FRAMES], "1.1"), ([EVENTS], "1.0"), ([LINES, NO_STORE], "1.1"),
], ids=["events", "frames", "events in HTTP/1.0", "any other"])
def test_quiet_stream_ends_when_its_client_closes(origin, larder, fields, version):
    connection = larder.connect()
    fetch = begin_stream(origin, connection, *fields, version=version)
    connection.close()
    assert fetch.wire.closes()


@pytest.mark.parametrize("kind", [EVENTS, LINES], ids=["events", "any other"])
@pytest.mark.parametrize("alpn", ["http/1.1", "h2"])
def test_quiet_stream_ends_when_its_tls_client_closes(origin, secure, alpn, kind):
    connection = secure.connect_tls(client_context(protocols=[alpn]))
    fetch = begin_stream(origin, connection, kind, NO_STORE)
    connection.close()
    assert fetch.wire.closes()


def test_event_stream_ends_at_close_notify(origin, secure):
    connection = secure.connect_tls(client_context())
    fetch = begin_stream(origin, connection, EVENTS)
    with suppress(OSError):
        connection.socket.unwrap()
    assert fetch.wire.closes()


def test_quiet_stream_ends_through_a_forwarding_node(origin, make_cluster):
    cluster = make_cluster("ab").set(SITE, nodes="b").start()
    for kind in EVENTS, LINES:
        for connection in cluster.a.connect(), cluster.a.connect_http2():
            fetch = begin_stream(origin, connection, kind, NO_STORE)
            connection.close()
            assert fetch.wire.closes()


@pytest.mark.parametrize("connect", ["connect", "connect_http2"])
@pytest.mark.parametrize("fields", [
    pytest.param([ALICE], id="credentials"),
    pytest.param(["Accept: text/event-stream"], id="events"),
    pytest.param([], marks=site(cache="off"), id="bypass"),
])
def test_long_poll_ends_when_its_client_closes_before_any_header(origin, larder, connect, fields):
    origin.on("/a", hold)
    connection = getattr(larder, connect)()
    connection.request("/a", *fields)
    poll = origin.held()
    connection.close()
    assert poll.wire.closes()


@site(cache="off")
def test_request_of_a_client_that_closes_at_once_still_reaches_the_origin(origin, larder):
    connection = larder.connect()
    connection.request("/a", method="POST", body=b"form")
    connection.close()
    origin.wait_for(1)
    assert eventually(lambda: origin.last.body) == b"form"


def await_probe(connection):
    eventually(lambda: connection.inbound == 1, "larderd to find out whether the client has left")


@pytest.mark.parametrize("interim", [[], [103]], ids=["final", "interim"])
def test_half_closed_client_outlasts_every_silence(origin, larder, interim):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", ALICE)
    connection.half_close()
    fetch = origin.held()
    await_probe(connection)
    for status in interim:
        fetch.interim(status)
    fetch.begin(NO_STORE)
    response = connection.head()
    await_probe(connection)
    fetch.send(b"late")
    assert response.read(4) == b"late"
    eventually(lambda: connection.inbound == len("\r\n0"))
    fetch.end()
    assert response.read() == b""
    assert [head.status for head in response.interim] == interim


def test_cut_after_a_silence_cannot_be_taken_for_the_last_chunk(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a")
    fetch = origin.held()
    fetch.begin(NO_STORE)
    response = connection.head()
    connection.half_close()
    await_probe(connection)
    fetch.hang_up()
    with pytest.raises(Cut) as cut:
        response.read()
    assert cut.value.reset


@pytest.mark.parametrize("first", [
    pytest.param(b"x", id="to RAM"),
    pytest.param(bytes(3 << 20), marks=cache(ram="2M", disk="64M", dir="state"), id="to disk"),
])
@site(read_timeout="2s")
def test_trickle_that_is_being_stored_ends_once_nobody_has_read_it_for_long(origin, larder, first):
    origin.on("/a", hold, reply(FRESH))
    connection = larder.connect()
    connection.request("/a")
    fetch = origin.held()
    fetch.begin(FRESH)
    connection.head()
    connection.reset()
    fetch.send(first)
    with pytest.raises(ConnectionError):
        eventually(lambda: fetch.send(b"x"))
    assert larder.connect().ask("/a").body == b"one"


def test_unread_body_of_unknown_length_is_stored_if_it_ends_in_time(origin, larder, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH)
    call.head()
    call.leave()
    larder.settle()
    fetch.end(b"one")
    eventually(lambda: client.get("/a").cache == HIT)
    assert origin.count == 1


def test_client_that_half_closed_before_the_answer_gets_its_events(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a")
    connection.half_close()
    fetch = origin.held()
    larder.settle()
    fetch.begin(EVENTS)
    response = connection.head()
    larder.settle()
    fetch.end(b"late")
    assert response.read() == b"late"


def test_stream_ends_if_its_client_closed_before_the_answer(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a")
    fetch = origin.held()
    connection.close()
    larder.settle()
    fetch.begin(EVENTS)
    assert fetch.wire.closes()


@pytest.mark.parametrize("status, answer", [
    (None, 502), (101, 101), (200, 200)], ids=["error", "tunnel", "pipelined"])
def test_any_answer_can_follow_a_probe(origin, larder, status, answer):
    origin.on("/a", hold)
    origin.on("/b", reply())
    upgrade = ["Connection: upgrade", "Upgrade: websocket"] if status == 101 else []
    connection = larder.connect()
    connection.request("/a", ALICE, *upgrade)
    if status == 200:
        connection.request("/b")
    connection.half_close()
    fetch = origin.held()
    await_probe(connection)
    fields = upgrade or ["Content-Length: 0", "Connection: close"]
    fetch.wire.send(header(f"HTTP/1.1 {status} Fine", *fields))
    assert connection.next_head().status == answer
    if status == 200:
        assert connection.response().body == b"one"


@pytest.mark.parametrize("transport", [
    "plain", "tls", pytest.param("plain", marks=cache(dir="state"), id="saved")])
@site(purge_from="127.0.0.0/8")
def test_purges_are_carried_out_though_their_sender_reads_no_answer(origin, secure, transport):
    def connect():
        return secure.connect() if transport == "plain" else secure.connect_tls(client_context())

    targets = [f"/{number}" for number in range(40)]
    origin.on(None, reply(FRESH))
    reader, sender = connect(), connect()
    for target in targets:
        sender.ask(target)
    padding = "X-Padding: " + "x" * 600  # so that they take several reads
    with secure.paused():
        sender.send(b"".join(sender.format(target, padding, method="PURGE") for target in targets))
        sender.socket.close()
    for target in targets:
        eventually(lambda: reader.ask(target, "Cache-Control: only-if-cached").status == 504)
