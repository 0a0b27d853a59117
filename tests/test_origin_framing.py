"""What origins send: an ambiguous response is a 502, and one that is only odd is relayed."""

from contextlib import closing

import pytest

from harness import FRESH, HIT, KB, SITE, Cut, eventually, hold, raw, reply, site
from harness.http1 import open_socket
from harness.servers import Nginx
from harness.wire import Wire

OK = f"HTTP/1.1 200 OK\r\n{FRESH}\r\n"
CHUNKED = "Transfer-Encoding: chunked\r\n"
SIZED = "Content-Length: 2\r\n\r\nab"
MALFORMED = 502, "origin-malformed"

BAD_RESPONSES = {
    "framing": [
        f"{OK}Content-Length: 1\r\n{SIZED}",
        f"{OK}Content-Length: 2\r\n{CHUNKED}\r\n2\r\nab\r\n0\r\n\r\n",
        f"{OK}{CHUNKED}Content-Length: 2\r\n\r\n2\r\nab\r\n0\r\n\r\n",
        f"{OK}{CHUNKED}{CHUNKED}\r\n2\r\nab\r\n0\r\n\r\n",
        f"{OK}Transfer-Encoding: gzip, chunked\r\n\r\n2\r\nab\r\n0\r\n\r\n",
        f"HTTP/1.0 200 OK\r\n{CHUNKED}\r\n2\r\nab\r\n0\r\n\r\n",
    ],
    "length": [f"{OK}Content-Length: {value}\r\n\r\nab"
               for value in ("2, 5", "2,", "2x", "+2", "-2", "", 2**64 + 2)],
    "field": [f"{OK}{line}\r\n\r\n2\r\nab\r\n0\r\n\r\n" for line in (
        "Content-Length : 2", "Transfer-Encoding\t: chunked", "Content Length: 2",
        "Transfer-Encoding;: chunked", "Transfer-Encoding: chunked\x0b",
        "X-A: b\rContent-Length: 2", "\rX-A: b")],
    "status": [f"{line}\r\n{FRESH}\r\n{SIZED}" for line in (
        "HTTP/1.1 20 OK", "HTTP/1.1 2000 OK", "HTTP/1.1 099 OK", "HTTP/1.1 OK",
        "HTTP/1.1 200 O\rK", "HTTP/2 200", "ICY 200 OK", "<html>")],
    "unasked": [
        "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
    ],
}


@pytest.mark.parametrize("kind", BAD_RESPONSES)
def test_bad_response_is_a_502(origin, client, kind):
    for number, response in enumerate(BAD_RESPONSES[kind]):
        origin.on(f"/{number}", raw(response, close=True), reply())
        assert client.get(f"/{number}").error == MALFORMED, response
        assert client.get(f"/{number}").body == b"one", response


@site(cache="off")
def test_unasked_statuses_are_refused_when_the_cache_is_bypassed_too(origin, client):
    for response in BAD_RESPONSES["unasked"]:
        origin.on("/a", raw(response, close=True))
        assert client.get("/a").error == MALFORMED, response


def test_folded_line_is_refused_or_unfolded(origin, client):
    origin.on("/a", raw(f"{OK}X-A: b\r\n c\r\n{SIZED}"))
    response = client.get("/a")
    assert response.error == MALFORMED or response["X-A"].split() == ["b", "c"]


def test_header_that_is_cut_short_is_not_an_empty_200(origin, client):
    for response in "HTTP/1.1 200", "HTTP/1.1 200 OK\r\n", OK, OK + "X-A: b", OK + "\r":
        origin.on("/a", raw(response, close=True))
        assert client.get("/a").status == 502, response


def test_bad_chunk_cuts_the_response(origin, client):
    origin.on("/a", hold)
    for rest in "x\r\n", "-2\r\nab\r\n0\r\n\r\n", "2\r\nabc\r\n0\r\n\r\n", "1" + "0" * 16 + "\r\n":
        call = client.start("/a")
        fetch = origin.held()
        fetch.begin(FRESH)
        fetch.send(b"ok")
        assert call.read(2) == b"ok"
        fetch.wire.send(rest)
        with pytest.raises(Cut):
            call.finish()


def test_odd_but_valid_responses(origin, client):
    for number, response in enumerate([
        f"HTTP/1.1 200 \r\n{FRESH}\r\n{SIZED}",
        f"HTTP/1.1 200\r\n{FRESH}\r\n{SIZED}",
        f"HTTP/1.1 200 Tr\xe8s bien\r\n{FRESH}\r\n{SIZED}",
        f"HTTP/1.0 200 OK\r\n{FRESH}\r\n{SIZED}",
        f"{OK}content-length:\t002 \r\n\r\nab",
        f"{OK}transfer-encoding: Chunked\r\n\r\n01;a=b\r\na\r\n1\r\nb\r\n000\r\n\r\n",
    ]):
        origin.on(f"/{number}", raw(response))
        miss, hit = client.get(f"/{number}"), client.get(f"/{number}")
        assert (miss.body, hit.body, hit.cache) == (b"ab", b"ab", HIT), response


def test_response_may_arrive_a_byte_at_a_time(origin, larder, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    for character in f"{OK}{CHUNKED}\r\n2\r\nab\r\n0\r\n\r\n":
        fetch.wire.send(character)
        larder.settle()
    assert call.finish().body == b"ab"


def test_trailers_are_dropped_and_decide_nothing(origin, client):
    origin.on("/a", raw(f"{OK}Trailer: X-Sum\r\n{CHUNKED}\r\n2\r\nab\r\n0\r\n"
                        "X-Sum: 1\r\nSet-Cookie: id=1\r\n\r\n"))
    miss, hit = client.get("/a"), client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"ab")
    assert not (miss.names | hit.names) & {"trailer", "x-sum", "set-cookie"}


def test_odd_trailers_do_not_cut_the_response(origin, client):
    origin.on("/a", raw(f"{OK}{CHUNKED}\r\n2\r\nab\r\n0\r\nX-Odd;: \x01\r\nno colon\r\n\r\n"))
    assert client.get("/a").body == b"ab"


# An odd line, and the X-Odd that the client gets.
HARMLESS_LINES = {
    "X-Odd;: 1": None, "X-Odd(a)/[b]: 1": None, "X-\xd6dd: 1": None, "X Odd: 1": None, ": 1": None,
    "X-Odd \t: 1": "1", "X-Odd: a\x01b\x7fc": "a b c", "X-Odd: a\0b": "a b",
    "X-Odd : Content-Length": "Content-Length", "Content-Length: 2": None,
    "Content-Length: 2 , 02": None,
}
DOUBTFUL_LINES = {
    "X-Odd": None, "X-Odd: a\rX-B: c": "a X-B: c", "Cache-Control : private": None,
    "Cache-Control;: private": None, "Cache Control: no-store": None, "Set-Cookie\x01: id=1": None,
    '"Vary": X-User': None, "Vary: X-\x01User": None, "Age;: 9999": None,
    "Vary: X-User\r\nConnection: Vary": None,
}


def test_odd_line_is_mended_or_dropped(origin, client):
    for number, (line, value) in enumerate((HARMLESS_LINES | DOUBTFUL_LINES).items()):
        origin.on(f"/{number}", raw(f"{OK}{line}\r\nX-After: 1\r\n{SIZED}"))
        response = client.get(f"/{number}")
        assert (response.status, response.body, response["X-After"]) == (200, b"ab", "1"), line
        assert (response["X-Odd"], response["Content-Length"]) == (value, "2"), line
        assert (client.get(f"/{number}").cache == HIT) == (line in HARMLESS_LINES), line


@pytest.mark.http1_only
def test_odd_responses_that_nginx_relays(origin, client):
    heads = [f"{OK}{line}" for line in (
        "X-Odd;: 1", "X-\xd6dd: 1", "X-Odd", "X-Odd: \x01", 'X-"Odd"@{}: 1', "Content-Length: 2",
        "HTTP/1.1 200 OK")]
    heads += ["HTTP/1.1  200  OK", "HTTP/1.1 200OK", "HTTP/1.1 200\tOK", "HTTP/1.1 200.1 OK",
              "HTTP/1.1 200 O\x01K", "HTTP/1.1 200 OK\nX-A: b", "HTTP/1.1 200 O\0K",
              "HTTP/1.2 200 OK"]
    with Nginx(f"location / {{ proxy_pass {origin.url}; }}") as nginx:
        for number, head in enumerate(heads):
            origin.on(f"/{number}", raw(f"{head}\r\n{SIZED}", close=True))
            with closing(Wire(open_socket(nginx.address))) as wire:
                wire.send(f"GET /{number} HTTP/1.0\r\n\r\n")
                assert b"".join(wire.until_closed()).endswith(b"\r\n\r\nab"), head
            response = client.get(f"/{number}")
            assert (response.status, response.body) == (200, b"ab"), head


def test_response_with_no_body_may_have_any_framing(origin, client):
    for lines in f"{CHUNKED}Content-Length: 0\r\n", "Content-Length: \r\n", CHUNKED * 2:
        origin.on("/a", raw(f"HTTP/1.1 204 No Content\r\n{lines}\r\n"))
        assert client.post("/a").status == 204, lines


def test_post_is_not_repeated_for_a_line_that_libcurl_refuses(origin, client):
    origin.on("/a", raw(f"{OK}X-Odd\r\n{SIZED}"))
    assert client.post("/a", body=b"").error == MALFORMED
    assert origin.count == 1


def test_odd_line_does_not_fail_a_health_check(origin, make_larder):
    origin.on("/up", raw(f"{OK}X-Odd\r\nX-Odd;: 1\r\n{SIZED}"))
    larder = make_larder(origin).set(SITE, hosts="*", health_path="/up", health_interval="10ms",
                                     health_timeout="1h").start()
    eventually(lambda: origin.count > 3)
    assert "is down" not in larder.messages
    assert origin.last["Host"] == origin.authority


def test_response_header_over_96_kb(origin, client):
    for fields in ["X-A: " + "x" * 97 * KB], ["X-A: " + "x" * KB] * 97, ["X-A: " + "x" * 400 * KB]:
        origin.on("/a", reply(*fields))
        assert client.get("/a").error == MALFORMED
