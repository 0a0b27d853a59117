"""Request bodies."""

import pytest

from harness import KB, MB, PATIENCE, Cut, background, chunk, digest, hold, noise, raw, site

CHUNKED = "Transfer-Encoding: chunked"
EXPECT = "Expect: 100-continue"
unbuffered = site(request_buffer=0)


def test_sized_body_keeps_its_length_and_gains_nothing(origin, larder):
    connection = larder.connect()
    for size in 0, 1, 64 * KB, 2 * MB:
        assert connection.ask("/a", method="POST", body=noise(size)).status == 200
        assert digest(origin.last.body) == digest(noise(size))
        assert origin.last["Content-Length"] == str(size)
        assert not origin.last.names & {"expect", "content-type", "transfer-encoding"}


def test_post_with_no_framing_has_no_body(origin, larder):
    assert larder.connect().ask("/a", method="POST").status == 200
    assert (origin.last.body, origin.last["Transfer-Encoding"]) == (b"", None)


def test_chunked_bodies(origin, larder):
    connection = larder.connect()
    for pieces in [], [b"a"] * 5000, [noise(size) for size in (1, 70000, 10, MB)]:
        connection.request("/a", CHUNKED, method="POST")
        connection.send(b"".join(map(chunk, pieces)) + chunk(b""))
        assert connection.response().status == 200
        assert digest(origin.last.body) == digest(b"".join(pieces))


def test_trailers_are_dropped(origin, larder):
    connection = larder.connect()
    connection.request("/a", CHUNKED, "Trailer: X-Sum", method="POST")
    connection.send(chunk(b"form") + b"0\r\nX-Sum: 1\r\n\r\n")
    assert connection.response().status == 200
    assert not origin.last.names & {"trailer", "x-sum"}
    assert connection.ask("/b").status == 200


@pytest.mark.parametrize("framing, encode", [("Content-Length: 6", bytes), (CHUNKED, chunk)],
                         ids=["sized", "chunked"])
@unbuffered
def test_bytes_reach_the_origin_as_they_arrive(origin, larder, framing, encode):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", framing, method="POST")
    connection.send(encode(b"abc"))
    upload = origin.held()
    assert upload.read(3) == b"abc"
    connection.send(encode(b"def") + encode(b""))
    upload.respond()
    assert (upload.body, connection.response().status) == (b"abcdef", 200)


def test_upload_length_past_4_gb(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", f"Content-Length: {2**32 + 3}", method="PUT")
    connection.send(b"abcdef")
    upload = origin.held()
    assert (upload["Content-Length"], upload.read(6)) == (str(2**32 + 3), b"abcdef")


@pytest.mark.parametrize("leave", ["half_close", "reset"])
@pytest.mark.parametrize("framing, encode", [("Content-Length: 6", bytes), (CHUNKED, chunk)],
                         ids=["sized", "chunked"])
@unbuffered
def test_abandoned_upload_is_cut_at_the_origin(origin, larder, framing, encode, leave):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", framing, method="POST")
    connection.send(encode(b"abc"))
    upload = origin.held()
    upload.read(3)
    getattr(connection, leave)()
    with pytest.raises(Cut):
        upload.read()


def test_expect_is_answered_by_larder(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", "Expect: 100-Continue", "Content-Length: 4", method="POST")
    assert connection.next_head().status == 100
    connection.send(b"form")
    upload = origin.held()
    upload.respond()
    assert (upload["Expect"], upload.body, connection.response().status) == (None, b"form", 200)


def test_client_need_not_wait_for_100(origin, larder):
    connection = larder.connect()
    for body in b"form", b"":
        assert connection.ask("/a", EXPECT, method="POST", body=body).status == 200
        assert origin.last.body == body


def test_http_1_0_gets_no_100(larder):
    response = larder.connect().ask("/a", EXPECT, method="POST", version="1.0", body=b"form")
    assert (response.status, response.interim) == (200, [])


@site(max_request_body="1K")
def test_upload_that_will_be_refused_is_not_invited(larder):
    for fields, status in ((["Content-Length: 9999"], 413),
                           (["Content-Length: 9", "Host: other.example"], 421)):
        response = larder.connect().ask("/a", EXPECT, *fields, method="PUT")
        assert (response.status, response.interim) == (status, [])


@pytest.mark.parametrize("status", [200, 413])
@unbuffered
def test_early_response_reaches_a_client_that_has_paused(origin, larder, status):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", "Content-Length: 1000", method="POST")
    connection.send(b"abc")
    upload = origin.held()
    upload.read(3)
    upload.begin(status=status, length=5)
    upload.send(b"early")
    response = connection.response()
    assert (response.status, response.body) == (status, b"early")


@pytest.mark.parametrize("status", [200, 413])
def test_early_chunked_response_ends_although_the_origin_stopped_reading(origin, larder, status):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", f"Content-Length: {64 * MB}", method="POST")
    connection.send_until_stalled(bytes(48 * MB), larder)
    upload = origin.held()
    upload.begin(status=status)
    upload.send(b"early")
    upload.send(b"")
    response = connection.response()
    assert (response.status, response.body) == (status, b"early")


@pytest.mark.parametrize("status", [200, 413])
def test_early_response_survives_the_origin_closing(origin, larder, status):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", f"Content-Length: {64 * MB}", method="POST")
    connection.send_until_stalled(bytes(48 * MB), larder)
    upload = origin.held()
    upload.wire.send(f"HTTP/1.1 {status} Early\r\nContent-Length: 5\r\n\r\nearly")
    upload.hang_up()
    response = connection.response()
    assert (response.status, response.body) == (status, b"early")


def test_client_that_sends_everything_before_reading_gets_an_early_refusal(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    asking = background(connection.ask, "/a", method="POST", body=bytes(16 * MB))
    upload = origin.held()
    upload.begin(status=401, length=0)
    assert asking.result(PATIENCE).status == 401


@unbuffered
def test_rest_of_a_refused_upload_is_not_read_as_a_request(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    inside = connection.format("/inside")
    connection.request("/a", f"Content-Length: {1 + len(inside)}", method="POST")
    connection.send(b"x")
    upload = origin.held()
    upload.begin(status=403, length=0)
    assert connection.response().status == 403
    connection.send(inside)
    connection.half_close()
    assert connection.closes()
    assert larder.connect().ask("/next").status == 200
    assert [request.target for request in origin.requests] == ["/a", "/next"]


@unbuffered
def test_upload_goes_on_while_the_response_streams(origin, larder):
    origin.on("/echo", hold)
    connection = larder.connect()
    connection.request("/echo", CHUNKED, method="POST")
    connection.send(chunk(b"abc"))
    upload = origin.held()
    upload.begin()
    upload.send(upload.read(3))
    response = connection.head()
    assert response.read(3) == b"abc"
    connection.send(chunk(b"def") + chunk(b""))
    upload.end(upload.read())
    assert response.read() == b"def"


def test_chunked_body_to_an_origin_known_to_speak_http_1_0(origin, larder):
    origin.on("/old", raw("HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n"))
    connection = larder.connect()
    connection.ask("/old")
    head = connection.format("/old", CHUNKED, method="POST")
    connection.send(head + chunk(b"form") + chunk(b""))
    assert (connection.response().status, origin.last.body) == (200, b"form")
    connection.send(head + chunk(bytes(65 * KB)) + chunk(b""))
    assert connection.response().error == (411, "length-required")
    assert larder.connect().ask("/a", method="POST", body=b"form").status == 200
