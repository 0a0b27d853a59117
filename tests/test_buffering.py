"""request_buffer and response_buffer: slow clients occupy none of the origin's workers."""

import re
import time

import pytest

from harness import (KB, MB, PATIENCE, SITE, WITH_ADMIN, background, chunk, digest, eventually,
                     hold, noise, server, site)
from harness.django_site import Django

pytestmark = WITH_ADMIN

CHUNKED = "Transfer-Encoding: chunked"
PRIVATE = "Cache-Control: private"
WINDOW = 256 * KB  # that any stream has


def metric(admin, name):
    return int(re.search(rf"^larder_{name} (\d+)$", admin.get("/metrics").text, re.M)[1])


def post_without_length(larder, target, body, *fields):
    """All of it leaves at once, so that the machine's speed makes no pause."""
    if larder.protocol == "HTTP/2.0":
        connection = larder.connect_http2()
        stream = connection.open(connection.head_of(target, *fields, method="POST"), end=False)
        stream.send(body, end=True)
        return stream.response()
    connection = larder.connect()
    head = connection.format(target, CHUNKED, *fields, method="POST")
    connection.send(head + (body and chunk(body)) + chunk(b""))
    return connection.response()


@pytest.fixture(scope="module")
def django():
    with Django() as django:
        yield django


@pytest.mark.parametrize("protocol", ["HTTP/1.1", "HTTP/2.0"], ids=["http1", "http2"])
def test_django_reads_a_form_that_came_without_a_length(make_larder, django):
    larder = make_larder(django).start()
    form = "Content-Type: application/x-www-form-urlencoded"
    assert post_without_length(larder, "/form", b"a=1", form).body == b"a=1"


@server(workers=1)
def test_slow_clients_leave_djangos_only_worker_free(make_larder, django):
    larder = make_larder(django).start()
    writer = larder.connect()
    writer.request("/form", "Content-Length: 10", "Content-Type: application/x-www-form-urlencoded",
                   method="POST")
    writer.send(b"a=123")
    reader = larder.connect_http2(window=1).request(f"/download?size={MB}")
    assert reader.head().status == 200
    eventually(lambda: django.requests[-1:] == ["GET /download 200"])
    assert larder.connect().ask("/form", method="POST", body=b"").status == 200
    writer.send(b"45678")
    assert writer.response().body == b"a=12345678"


@pytest.mark.parametrize("protocol", ["HTTP/1.1", "HTTP/2.0"], ids=["http1", "http2"])
@pytest.mark.parametrize("limit, size, has_length", [
    ("64K", 1, True), ("64K", 64 * KB, True), ("64K", 64 * KB + 1, False), ("0", 1, False),
    ("1M", MB, True), ("1M", MB + 1, False),
])
def test_body_within_request_buffer_goes_with_a_length(origin, larder, limit, size, has_length):
    larder.set(SITE, request_buffer=limit).reload()
    assert post_without_length(larder, "/a", noise(size)).status == 200
    assert digest(origin.last.body) == digest(noise(size))
    assert origin.last["Content-Length"] == (str(size) if has_length else None)


def test_empty_chunked_body_goes_with_a_length_and_opens_no_tunnel(origin, larder):
    post_without_length(larder, "/a", b"", "Connection: upgrade", "Upgrade: websocket")
    assert origin.last["Content-Length"] == "0"
    assert not origin.last.names & {"transfer-encoding", "upgrade"}


def test_half_sent_post_holds_no_origin_connection(origin, larder, admin):
    connection = larder.connect()
    connection.request("/a", "Content-Length: 10", "Expect: 100-continue", method="POST")
    assert connection.next_head().status == 100
    connection.send(b"12345")
    stream = larder.connect_http2().begin("/a", "Content-Length: 10")
    stream.send(b"12345")
    time.sleep(1.2)  # with a length, a pause changes nothing
    larder.settle()
    assert (origin.connections, metric(admin, "fetches")) == ([], 0)
    connection.send(b"67890")
    stream.send(b"67890", end=True)
    assert connection.response().status == stream.response().status == 200
    assert [request.body for request in origin.requests] == [b"1234567890"] * 2


@pytest.mark.parametrize("ending, error", [
    pytest.param(b"", (408, "client-timeout"), marks=server(client_timeout="100ms"), id="stalled"),
    pytest.param(None, (400, "bad-request"), id="cut"),
])
def test_unfinished_small_body_never_reaches_the_origin(origin, larder, ending, error):
    connection = larder.connect()
    connection.send(connection.format("/a", "Content-Length: 10", method="POST") + b"12345")
    if ending is None:
        connection.half_close()
    assert (connection.response().error, origin.connections) == (error, [])


def test_body_of_unknown_length_streams_after_a_pause(origin, larder):
    origin.on("/a", hold)
    silent = larder.connect_http2().begin("/a", "X-Sent: nothing")
    connection = larder.connect()
    connection.send(connection.format("/a", CHUNKED, method="POST") + chunk(b"abc"))
    other, upload = sorted((origin.held(), origin.held()), key=lambda held: not held["X-Sent"])
    assert upload.read(3) == b"abc"
    connection.send(chunk(b"def") + chunk(b""))
    silent.send(b"late", end=True)
    assert (upload.read(), other.read()) == (b"def", b"late")


def test_large_upload_streams_from_its_first_byte(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", f"Content-Length: {64 * KB + 1}", method="PUT")
    connection.send(b"abc")
    assert origin.held().read(3) == b"abc"


@server(client_memory="16M")
@site(request_buffer="8M")
def test_upload_streams_once_the_buffers_are_used_up(origin, larder, admin):
    origin.on("/a", hold)
    body = noise(6 * MB)
    connection = larder.connect()
    connection.request("/a", f"Content-Length: {len(body)}", method="PUT")
    connection.send(body[:2 * MB + WINDOW + 1])
    upload = origin.held()
    assert metric(admin, "client_buffer_bytes") == metric(admin, "client_buffer_limit_bytes")
    background(connection.send, body[2 * MB + WINDOW + 1:])
    upload.respond()
    assert (digest(upload.body), connection.response().status) == (digest(body), 200)
    eventually(lambda: metric(admin, "client_buffer_bytes") == 0)


def start_unread(origin, larder, length):
    """A response of which the client takes one byte, so that the kernel holds none of it."""
    origin.on("/a", hold)
    stream = larder.connect_http2(window=1).request("/a")
    fetch = origin.held()
    fetch.begin(PRIVATE, length=length)
    return stream, fetch


def read_all(stream):
    stream.connection.machine.increment_flow_control_window(64 * MB, stream.number)
    stream.acknowledges = False
    return stream.response().body


@pytest.mark.parametrize("length", [MB, None], ids=["sized", "chunked"])
def test_response_within_response_buffer_is_taken_ahead_of_its_client(origin, larder, admin,
                                                                      length):
    stream, fetch = start_unread(origin, larder, length)
    background(fetch.end, noise(MB)).result(PATIENCE)
    eventually(lambda: metric(admin, "fetches") == 0, "the fetch to end")
    assert metric(admin, "client_memory_bytes") > MB
    assert digest(read_all(stream)) == digest(noise(MB))
    eventually(lambda: metric(admin, "client_buffer_bytes") == 0)


@pytest.mark.parametrize("limit, ahead", [("0", WINDOW), ("600K", 600 * KB), ("3M", 3 * MB)])
def test_no_more_is_taken_ahead(origin, larder, limit, ahead):
    larder.set(SITE, response_buffer=limit).reload()
    body = noise(ahead + 2 * MB)
    stream, fetch = start_unread(origin, larder, len(body))
    fetch.wire.send(body[:ahead])
    eventually(lambda: fetch.wire.outbound == 0, "larderd to take that much")
    sent = ahead + fetch.wire.send_until_stalled(body[ahead:], larder)
    assert sent - fetch.wire.outbound < ahead + 128 * KB
    background(fetch.wire.send, body[sent:])
    assert digest(read_all(stream)) == digest(body)


@server(client_memory="16M")
def test_responses_stream_once_the_buffers_are_used_up(origin, larder, admin):
    streams = []
    for _ in range(20):  # too many for each to have a buffer
        stream, fetch = start_unread(origin, larder, MB)
        background(fetch.end, noise(MB))
        streams.append(stream)
    eventually(lambda: metric(admin, "client_buffer_bytes") == 2 * MB)
    larder.settle()
    assert metric(admin, "client_memory_bytes") <= 16 * MB
    assert {digest(read_all(stream)) for stream in streams} == {digest(noise(MB))}
