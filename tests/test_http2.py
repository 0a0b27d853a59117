"""What is particular to HTTP/2. The scenarios that take `client` run over it too."""

import signal
import time
from contextlib import suppress

import pytest
from h2.errors import ErrorCodes
from h2.events import StreamEnded
from h2.settings import SettingCodes
from hyperframe.frame import ContinuationFrame, GoAwayFrame, HeadersFrame, PingFrame

from harness import (FRESH, HIT, HOST, KB, MB, STORED, Cut, background, digest, eventually, hold,
                     noise, reply, server, site)

STREAM_LIMIT = 128


@pytest.fixture
def connection(larder):
    """One on which the settings have been exchanged."""
    connection = larder.connect_http2()
    connection.ping()
    return connection


def test_request_reaches_the_origin_as_http1(origin, connection):
    connection.ask("/a?b", "X-Empty:", "TE: trailers", f"Host: {HOST}:81")
    seen = origin.last
    assert (seen.method, seen.target, seen["Host"]) == ("GET", "/a?b", f"{HOST}:81")
    assert (seen["X-Empty"], seen["TE"], seen["Via"]) == ("", None, "2 a")
    assert not seen.names & {"content-length", "transfer-encoding"}


@site(bypass_cookies="login")
def test_split_cookies_are_rejoined(origin, larder, connection):
    origin.on("/a", reply(FRESH, "Vary: Cookie"))
    assert connection.ask("/a", "Cookie: a=1", "Accept: */*", "Cookie: b=2").cache == STORED
    assert origin.last.all("Cookie") == ["a=1; b=2"]
    assert larder.connect().ask("/a", "Cookie: a=1; b=2").cache == HIT
    assert connection.ask("/a", "Cookie: a=1", "Cookie: login=2").fwd == "bypass"


def test_streams_are_answered_in_any_order(origin, connection):
    origin.on(None, hold)
    streams = {f"/{number}": connection.request(f"/{number}") for number in range(20)}
    for fetch in reversed([origin.held() for _ in streams]):
        fetch.respond(body=fetch.target.encode())
        assert streams[fetch.target].response().body == fetch.target.encode()


def test_long_body_does_not_hold_up_a_later_stream(origin, larder):
    origin.on("/long", reply(FRESH, body=noise(8 * MB)))
    origin.on("/short", reply(FRESH))
    connection = larder.connect_http2(window=16 * MB)
    connection.ask("/long")
    connection.ask("/short")
    long, short = (connection.open(connection.head_of(target)) for target in ("/long", "/short"))
    short.response()
    assert len(long.events) < 8 * MB // (16 * KB) // 2


def prioritize(connection, number, priority):
    """Sends a PRIORITY_UPDATE frame (RFC 9218 section 7.1), which h2 does not know."""
    payload = number.to_bytes(4) + priority.encode()
    connection.flush()
    connection.send(len(payload).to_bytes(3) + b"\x10\0" + bytes(4) + payload)


@pytest.mark.parametrize("when", ["before the request", "before the response", "in the response"])
def test_priority_update_is_followed(origin, larder, when):
    origin.on("/a", hold)
    connection = larder.connect_http2(window=0)
    if when == "before the request":
        prioritize(connection, 3, "u=0")
    usual, urgent = connection.request("/a"), connection.request("/a")
    if when == "before the response":
        prioritize(connection, urgent.number, "u=0")
    connection.ping()
    origin.held().respond(FRESH, body=noise(MB))
    connection.wait_until(lambda: usual.events and urgent.events)
    if when == "in the response":
        prioritize(connection, urgent.number, "u=0")
    eventually(lambda: larder.connect().ask("/a", method="HEAD").cache == HIT)
    larder.settle()

    connection.machine.update_settings({SettingCodes.INITIAL_WINDOW_SIZE: 2 * MB})
    connection.wait_until(lambda: len(usual.events) > 1)
    assert isinstance(urgent.events[-1], StreamEnded)


@pytest.mark.parametrize("settled", [False, True])
def test_priority_updates_for_too_many_unopened_streams_end_the_connection(larder, settled):
    connection = larder.connect_http2()
    connection.answers = settled
    if settled:
        connection.ping()
    for number in range(STREAM_LIMIT + 1):
        prioritize(connection, 2 * number + 1, "u=0")
    assert connection.wait_for_end() == ErrorCodes.PROTOCOL_ERROR
    assert larder.connect_http2().ask("/a").status == 200


def test_interim_responses_are_relayed(origin, connection):
    origin.on("/a", hold)
    stream = connection.request("/a")
    fetch = origin.held()
    for link in "</one>", "</two>":
        fetch.interim(103, f"Link: {link}")
        hint = stream.next_head()
        assert (hint.status, hint["Link"]) == (103, link)
    fetch.respond()
    assert stream.response().body == b"one"


def test_upload_of_unknown_length_after_continue_with_trailers(origin, connection):
    stream = connection.begin("/a", "Expect: 100-continue")
    assert stream.next_head().status == 100
    stream.send(noise(MB))
    connection.machine.send_headers(stream.number, [("x-sum", "1")], end_stream=True)
    assert stream.response().status == 200
    assert (origin.last["Transfer-Encoding"], origin.last.body) == ("chunked", noise(MB))


def test_upload_waits_for_the_origin_and_holds_up_no_other(origin, larder, connection):
    origin.on("/slow", hold)
    body = noise(48 * MB)
    stream = connection.begin("/slow")
    fetch = origin.held()
    sent = 0
    while size := stream.send_what_fits(memoryview(body)[sent:]):
        sent += size
        larder.settle()
        connection.ping()
        connection.ping()
    assert sent < len(body) / 2
    assert connection.ask("/other", method="PUT", body=noise(MB)).status == 200
    answered = background(fetch.respond)
    stream.send(body[sent:], end=True)
    answered.result()
    assert (stream.response().status, digest(fetch.body)) == (200, digest(body))


def test_closed_window_paces_the_origin_and_holds_up_no_other(origin, larder, connection):
    origin.on("/long", hold)
    body = noise(48 * MB)
    stream = connection.request("/long")
    fetch = origin.held()
    fetch.begin("Cache-Control: no-store", length=len(body))
    sent = fetch.wire.send_until_stalled(body, larder)
    assert sent < len(body) / 2
    assert connection.ask("/other").status == 200
    background(fetch.wire.send, body[sent:])
    assert digest(stream.response().body) == digest(body)


@site(max_request_body="1K")
def test_early_answer_stops_the_upload_without_an_error(connection):
    stream = connection.begin("/a", "Content-Length: 2000")
    assert stream.response().error == (413, "body-too-large")
    assert stream.wait_for_reset() == ErrorCodes.NO_ERROR


@site(request_buffer=0)
@pytest.mark.parametrize("length", [3, 5])
def test_body_that_belies_its_length_never_reaches_the_origin_whole(origin, connection, length):
    origin.on("/a", hold)
    stream = connection.begin("/a", f"Content-Length: {length}")
    fetch = origin.held()
    stream.send(b"form", end=True)
    assert stream.wait_for_reset() == ErrorCodes.PROTOCOL_ERROR
    with pytest.raises(Cut):
        fetch.read()


def test_cut_or_cancelled_stream_leaves_the_others_alone(origin, connection):
    origin.on(None, hold)
    (cut, cut_fetch), (cancelled, cancelled_fetch), (whole, whole_fetch) = (
        (connection.request(f"/{number}"), origin.held()) for number in range(3))
    for stream, fetch in (cut, cut_fetch), (cancelled, cancelled_fetch):
        fetch.begin("Cache-Control: no-store")
        stream.head()
    cut_fetch.hang_up()
    cancelled.cancel()
    assert cut.wait_for_reset() == ErrorCodes.INTERNAL_ERROR
    assert cancelled_fetch.wire.closes()
    whole_fetch.respond()
    assert whole.response().body == b"one"


@pytest.mark.parametrize("field", [
    ("x", "a\r\nx-smuggled: b"), ("x", "a\0b"), ("a b", "c"), ("Upper", "case"), (":late", "x"),
    ("transfer-encoding", "chunked"), ("connection", "close"), ("upgrade", "websocket"),
    ("content-length", "1"), (":path", "/a HTTP/1.1"), (":path", "http://other/"),
    (":method", "GET /"), (":authority", "a\r\nx: y"),
], ids=repr)
def test_malformed_request_is_reset(origin, connection, field):
    stream = connection.open({**dict(connection.head_of("/a")), field[0]: field[1]}.items())
    assert stream.wait_for_reset() == ErrorCodes.PROTOCOL_ERROR
    assert connection.ask("/b").status == 200
    assert [request.target for request in origin.requests] == ["/b"]


@pytest.mark.parametrize("change, error", [
    ({"host": "other.example"}, (400, "bad-request")),
    ({":authority": f"user@{HOST}"}, (400, "bad-request")),
    ({":scheme": "ftp"}, (400, "bad-request")),
    ({":path": "/" + "a" * 41 * KB}, (414, "target-too-long")),
    ({f"x{number}": "a" * 30 * KB for number in range(3)}, (431, "fields-too-large")),
    ({":method": "CONNECT", ":path": None, ":scheme": None}, (405, "connect")),
], ids=["host", "user", "scheme", "target", "fields", "connect"])
def test_refused_request_is_answered_and_the_connection_goes_on(origin, connection, change, error):
    head = {**dict(connection.head_of("/a")), **change}
    assert connection.open(pair for pair in head.items() if pair[1]).response().error == error
    assert origin.count == 0
    assert connection.ask("/a").status == 200


def test_largest_head_passes_in_many_fields_and_a_field_over_64_kb_does_not(origin, connection):
    assert connection.ask("/".ljust(40 * KB, "x"), *["X-A: " + "x" * KB] * 78).status == 200
    connection.request("/a", "X-A: " + "\xff" * 65 * KB)
    assert (connection.wait_for_end(), origin.count) == (ErrorCodes.COMPRESSION_ERROR, 1)


def test_host_may_stand_in_for_the_authority(connection):
    head = [pair for pair in connection.head_of("/a") if pair[0] != ":authority"]
    assert connection.open([*head, ("host", HOST)]).response().status == 200


def test_streams_past_the_limit_are_refused(origin, larder):
    origin.on(None, hold)
    connection = larder.connect_http2()  # which has yet to hear of the limit
    *_, extra = (connection.open(connection.head_of("/a")) for _ in range(STREAM_LIMIT + 1))
    assert extra.wait_for_reset() == ErrorCodes.REFUSED_STREAM
    assert connection.machine.remote_settings.max_concurrent_streams == STREAM_LIMIT
    assert sum(stream.error is not None for stream in connection.streams.values()) == 1


def test_head_that_expands_without_end_is_reset(origin, connection):
    stream = connection.open(connection.head_of("/a") + [("x", "a" * 3000)] * 500)
    assert stream.wait_for_reset() == ErrorCodes.ENHANCE_YOUR_CALM
    assert (origin.count, connection.ask("/a").status) == (0, 200)


def test_heads_held_by_one_connection_are_bounded(origin, connection):
    origin.on(None, hold)
    head = connection.head_of("/a") + [("x", "a" * 3000)] * 25
    *_, last = (connection.open(head) for _ in range(40))
    assert last.wait_for_reset() == ErrorCodes.REFUSED_STREAM


def test_streams_reset_at_once_cost_the_origin_nothing_and_end_the_connection(origin, larder,
                                                                              connection):
    def cancel(count):
        for number in range(count):
            stream = connection.open(connection.head_of(f"/{number}"))
            connection.machine.reset_stream(stream.number)
        with larder.paused():
            connection.flush()

    cancel(STREAM_LIMIT)
    assert (connection.ask("/a").status, origin.count) == (200, 1)
    cancel(1500)
    assert connection.wait_for_end() == ErrorCodes.ENHANCE_YOUR_CALM


def test_resets_that_a_client_provokes_count_too(larder, connection):
    connection.machine.remote_settings.max_concurrent_streams = 10000
    connection.machine.remote_settings.acknowledge()
    for _ in range(20):
        streams = [connection.open(connection.head_of("/a", "Connection: x")) for _ in range(100)]
        connection.wait_until(lambda: connection.goaways or streams[-1].error is not None)
        if connection.goaways:
            break
    assert connection.wait_for_end() == ErrorCodes.ENHANCE_YOUR_CALM


def test_continuation_flood_ends_the_connection(connection):
    connection.send(HeadersFrame(1, b"\x82").serialize() + ContinuationFrame(1).serialize() * 100)
    assert connection.wait_for_end() == ErrorCodes.ENHANCE_YOUR_CALM


def test_ping_flood_from_a_client_that_never_reads_ends_the_connection(larder, connection):
    with suppress(BrokenPipeError, ConnectionResetError):
        connection.send_until_stalled(PingFrame(0, b"12345678").serialize() * MB, larder)
    answers = sum(len(piece) for piece in connection.until_closed())
    assert answers < 17 * MB / 2


def test_false_preface_is_refused(larder):
    connection = larder.connect()
    connection.send(b"PRI * HTTP/2.0\r\n\r\nXX\r\n\r\n")
    assert b"HTTP" not in b"".join(connection.until_closed())


def test_preface_counts_only_at_the_start_and_when_http2_is_on(larder):
    def status(connection):
        connection.send(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        return connection.response().status

    (used := larder.connect()).ask("/a")
    assert status(used) == 505
    larder.set("server", http2="off").reload()
    assert status(larder.connect()) == 505


@server(idle_timeout="300ms")
def test_idle_connection_is_closed_however_often_it_pings(connection):
    connection.ask("/a")
    while not connection.goaways:
        pongs = connection.pongs
        connection.machine.ping(b"12345678")
        connection.wait_until(lambda: connection.goaways or connection.pongs > pongs)
        time.sleep(0.01)
    assert connection.wait_for_end() == ErrorCodes.NO_ERROR


def test_unfinished_head_times_out(larder, connection):
    connection.ask("/a")
    larder.set("server", header_timeout="100ms").reload()
    connection.send(HeadersFrame(3, b"\x82").serialize())
    assert connection.wait_for_end() == ErrorCodes.NO_ERROR


@server(client_timeout="200ms")
def test_stalled_streams_time_out_alone(origin, connection):
    origin.on("/long", reply(FRESH, body=noise(MB)))
    origin.on("/patient", hold)
    patient = connection.request("/patient")
    upload, download = connection.begin("/upload"), connection.request("/long")
    assert upload.response().error == (408, "client-timeout")
    assert download.wait_for_reset() == ErrorCodes.CANCEL
    origin.held().respond()
    assert patient.response().status == 200


@server(client_timeout="200ms")
def test_client_that_stops_reading_the_socket_is_cut_off(origin, larder):
    origin.on("/a", hold)
    larder.connect_http2(window=1024 * MB).request("/a")
    (fetch := origin.held()).begin("Cache-Control: no-store")
    with pytest.raises(OSError):
        while True:
            fetch.send(bytes(MB))


def test_drain_serves_a_request_that_crosses_the_goaway(origin, larder, connection):
    origin.on("/a", hold)
    first = connection.request("/a")
    fetch = origin.held()
    crossing = connection.open(connection.head_of("/b"))
    in_flight = connection.machine.data_to_send()
    larder.signal(signal.SIGTERM)
    eventually(lambda: connection.inbound > 0, "the first GOAWAY")
    connection.send(in_flight)
    connection.wait_until(lambda: len(connection.goaways) == 2)
    assert connection.goaways == [(0, 2**31 - 1), (0, crossing.number)]
    fetch.respond()
    assert first.response().status == crossing.response().status == 200
    larder.wait_for_exit()


def test_drain_hears_a_new_client_out_before_the_goaway(larder):
    silent = larder.connect_http2()
    larder.settle()
    larder.signal(signal.SIGTERM)
    larder.settle()
    silent.wait_until(lambda: silent.goaways)
    assert silent.goaways == [(0, 0)]  # not the warning that comes at once to a client in use
    larder.wait_for_exit()


def test_drain_does_not_wait_long_for_a_client_that_never_answers(larder, connection):
    connection.ask("/a")
    connection.answers = False
    larder.signal(signal.SIGTERM)
    connection.wait_for_end()
    assert connection.goaways[-1] == (0, 1)
    larder.wait_for_exit()


def test_drain_waits_until_the_end_of_a_response_has_arrived(origin, larder):
    body = noise(900 * KB)  # which fits in the kernel's buffer on larderd's side only
    origin.on("/a", reply(FRESH, body=body))
    larder.connect().ask("/a")
    connection = larder.connect_http2(window=MB)
    stream = connection.request("/a")
    larder.settle()
    larder.signal(signal.SIGTERM)
    time.sleep(2)
    assert digest(stream.response().body) == digest(body)


def test_streams_under_way_finish_after_the_clients_goaway(origin, connection):
    origin.on("/a", hold)
    stream = connection.request("/a")
    connection.send(GoAwayFrame(0).serialize())
    origin.held().respond()
    assert stream.response().status == 200
    assert connection.closes()
