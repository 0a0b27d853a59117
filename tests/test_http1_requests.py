"""Strictness towards clients: what is ambiguous is refused, and never reaches the origin."""

import pytest

from harness import FRESH, HIT, HOST, SITE, Cut, hold, reply, site

GET = f"GET /a HTTP/1.1\r\nHost: {HOST}\r\n"
POST = f"POST /a HTTP/1.1\r\nHost: {HOST}\r\n"
CHUNKED = "Transfer-Encoding: chunked\r\n"
BAD_REQUEST = 400, "bad-request"

BAD_REQUESTS = {
    "framing": [
        f"{POST}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
        f"{POST}Content-Length: 1, 2\r\n\r\nab",
        f"{POST}Content-Length: 5\r\n{CHUNKED}\r\n0\r\n\r\n",
        f"{POST}{CHUNKED}Content-Length: 0\r\n\r\n0\r\n\r\n",
        f"POST /a HTTP/1.0\r\nHost: {HOST}\r\n{CHUNKED}\r\n0\r\n\r\n",
    ],
    "length": [f"{POST}Content-Length: {value}\r\n\r\nab"
               for value in ("", "+2", "-2", "2x", "0x2", "2 2", "2.0", 2**64 + 2)],
    "field": [f"{GET}{line}\r\n\r\n" for line in (
        "Content-Length : 0", "X-A\t: b", "X-A: b\rX-B: c", "X-A: b\nX-B: c", "X-A: b\r\n c",
        "X-A: b\r\n\tc", "X-A: b\0c", "No colon", ": no name", "X A: b", "X-\xe9: b")],
    "host": [
        "GET /a HTTP/1.1\r\n\r\n",
        f"{GET}Host: {HOST}\r\n\r\n",
        f"{GET}host: other.example\r\n\r\n",
        *(f"GET /a HTTP/1.1\r\nHost: {host}\r\n\r\n" for host in (
            f"{HOST}/b", f"user@{HOST}", f"{HOST} x", f"{HOST}:x", f"{HOST}:80:80", "[::1")),
    ],
    "line": [f"{line}\r\nHost: {HOST}\r\n\r\n" for line in (
        "GET /a", "GET  /a HTTP/1.1", "GET /a b HTTP/1.1", "GET\t/a HTTP/1.1", "GET /a HTTP/1.1 ",
        "GET /a http/1.1", "GET /a HTTP/1", "GET a HTTP/1.1", "GET * HTTP/1.1", "G(T /a HTTP/1.1",
        "GET /a\rb HTTP/1.1", "GET /a\0 HTTP/1.1", "GET /a\x7f HTTP/1.1", " GET /a HTTP/1.1",
        f"GET http://user@{HOST}/a HTTP/1.1", "GET http:///a HTTP/1.1")],
    "bare LF": [f"GET /a HTTP/1.1\nHost: {HOST}\r\n\r\n", f"{GET}\n"],
}


def answer_to(larder, request):
    connection = larder.connect()
    connection.send(request)
    return connection, connection.response()


@pytest.mark.parametrize("kind", BAD_REQUESTS)
def test_bad_request_gets_400_and_a_close(origin, larder, kind):
    for request in BAD_REQUESTS[kind]:
        connection, response = answer_to(larder, request + GET + "\r\n")
        assert response.error == BAD_REQUEST, request
        assert connection.closes(), request
    assert origin.count == 0


def test_client_that_ends_lines_with_lf_is_told_at_once(larder):
    assert answer_to(larder, f"GET /a HTTP/1.1\nHost: {HOST}\n\n")[1].error == BAD_REQUEST


def test_request_before_a_bad_one_is_answered(larder):
    connection, response = answer_to(larder, f"{GET}\r\nnonsense\r\n\r\n")
    assert (response.status, connection.response().error) == (200, BAD_REQUEST)


@pytest.mark.parametrize("endings", [
    [f"{chunk}0\r\n\r\n" for chunk in (
        "x\r\n", "-1\r\n", "0x2\r\nab\r\n", " 2\r\nab\r\n", "2\nab\r\n", "2\r\nabc\r\n",
        "2\r\nab\n", "2;a\nb\r\nab\r\n", "\r\n", "1" + "0" * 16 + "\r\n")],
    [f"0\r\n{line}\r\n\r\n" for line in ("X-A: b\nc", " folded", "GET /b HTTP/1.1", "X-A : b")],
], ids=["chunk", "trailer"])
@site(request_buffer=0)
def test_bad_chunked_body_never_completes_at_the_origin(origin, larder, endings):
    origin.on("/a", hold)
    for ending in endings:
        connection = larder.connect()
        connection.send(f"{POST}{CHUNKED}\r\n2\r\nok\r\n")
        upload = origin.held()
        connection.send(ending)
        with pytest.raises(Cut):
            upload.read()
        assert connection.response().error == BAD_REQUEST, ending
        assert connection.closes(), ending


def test_odd_but_valid_requests(origin, larder):
    for request in (f"{POST}content-length:\t002 \r\n\r\nab",
                    f"{POST}transfer-encoding:CHUNKED\r\n\r\n002\r\nab\r\n000\r\n\r\n",
                    f'{POST}{CHUNKED}\r\n1;a=b;c="d;e"\r\na\r\n1 ;f\r\nb\r\n0;g\r\n\r\n',
                    f"POST /a HTTP/1.2\r\nHost: {HOST}\r\nContent-Length: 2\r\n\r\nab"):
        assert (answer_to(larder, request)[1].status, origin.last.body) == (200, b"ab"), request


def test_connection_cannot_name_away_the_framing_or_the_host(origin, larder):
    response = larder.connect().ask("/a", "Connection: Content-Length, Host, X-Forwarded-For",
                                    method="POST", body=b"form")
    assert (response.status, origin.last.body) == (200, b"form")
    assert (origin.last["Host"], origin.last["X-Forwarded-For"]) == (HOST, "127.0.0.1")


def test_body_of_a_refused_request_is_not_read_as_a_request(origin, larder):
    connection = larder.connect()
    response = connection.ask("/a", "Host: other.example", method="POST",
                              body=connection.format("/inside"))
    connection.half_close()
    assert response.status == 421
    assert connection.closes()
    assert origin.count == 0


def test_errors_name_their_cause(origin, larder):
    for request, error, word in [
        (f"{POST}Content-Length: 1\r\nContent-Length: 2\r\n\r\n", BAD_REQUEST, "length"),
        ("GET /a HTTP/1.1\r\n\r\n", BAD_REQUEST, "host"),
        (f"CONNECT {origin.authority} HTTP/1.1\r\nHost: {HOST}\r\n\r\n", (405, "connect"),
         "tunnel"),
        (f"{POST}Expect: miracles\r\n\r\n", (417, "expectation"), "expect"),
        ("GET /a HTTP/1.1\r\nHost: other.example\r\n\r\n", (421, "unknown-host"), "host"),
        (f"{POST}Transfer-Encoding: gzip, chunked\r\n\r\n", (501, "transfer-coding"), "coding"),
        (f"GET /a HTTP/2.0\r\nHost: {HOST}\r\n\r\n", (505, "version"), "http/1"),
    ]:
        response = answer_to(larder, request)[1]
        assert response.error == error
        assert response["Content-Type"].startswith("text/plain")
        assert word in response.body.decode().lower()
    assert origin.count == 0


def test_405_says_what_is_allowed(origin, larder):
    assert "GET" in larder.connect().ask(origin.authority, method="CONNECT")["Allow"]


def test_codings_that_leave_the_length_unknown_are_refused(origin, larder):
    for value in "gzip", "identity", "chunked, gzip", "chunked, chunked", "xchunked", "":
        connection, response = answer_to(larder, f"{POST}Transfer-Encoding: {value}\r\n\r\n")
        assert response.error in (BAD_REQUEST, (501, "transfer-coding")), value
        assert connection.closes(), value
    assert origin.count == 0


def test_absolute_form_is_routed_by_its_host_and_sent_in_origin_form(origin, larder):
    origin.on(None, reply(FRESH))
    connection = larder.connect()
    for url, target in ((f"http://{HOST}/a/../b?c", "/a/../b?c"), (f"http://{HOST}", "/"),
                        (f"HTTP://{HOST}?q", "/?q")):
        assert connection.ask(url, "Host: other.example").status == 200
        assert (origin.last.target, origin.last["Host"]) == (target, HOST)
        assert origin.last["X-Forwarded-Host"] == HOST
        assert connection.ask(target).cache == HIT


def test_no_request_reaches_a_host_that_is_not_configured(origin, make_origin, larder):
    decoy = make_origin()
    assert larder.connect().ask(f"{decoy.url}/a").error == (421, "unknown-host")
    larder.set(SITE, hosts="*").reload()
    for target in f"{decoy.url}/a", f"//{decoy.authority}/a", f"/@{decoy.authority}/a":
        assert larder.connect().ask(target, f"Host: {decoy.authority}").status == 200
    assert (origin.count, decoy.connections) == (3, [])


def test_options_for_the_whole_server(origin, larder):
    assert larder.connect().ask("*", method="OPTIONS").status == 200
    assert origin.last.target == "*"


def test_http_1_0_without_a_host_belongs_to_no_named_site(larder):
    assert answer_to(larder, "GET /a HTTP/1.0\r\n\r\n")[1].error == (421, "unknown-host")


@site(hosts="*")
def test_http_1_0_without_a_host_goes_to_the_site_that_takes_all(origin, larder):
    assert answer_to(larder, "GET /a HTTP/1.0\r\n\r\n")[1].body == b"one"
