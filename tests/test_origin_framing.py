"""Strictness towards origins: an ambiguous response is a 502, and is never stored."""

import pytest

from harness import FRESH, HIT, KB, Cut, hold, raw, reply, server, site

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
               for value in ("2, 5", "2x", "+2", "-2", "", 2**64 + 2)],
    "field": [f"{OK}{line}\r\n{SIZED}" for line in (
        "X-A : b", "X-A: b\rX-B: c", "X-A: b\0c", "No colon", ": no name", "X A: b")],
    "status": [f"{line}\r\n{FRESH}\r\n{SIZED}" for line in (
        "HTTP/1.1 20 OK", "HTTP/1.1 2000 OK", "HTTP/1.1 099 OK", "HTTP/1.1 OK", "HTTP/1.1 200OK",
        "HTTP/1.1 200 O\rK", "HTTP/2 200", "ICY 200 OK", "<html>")],
    "unasked": [
        "HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
        f"HTTP/1.1 206 Partial Content\r\n{FRESH}\r\nContent-Range: bytes 0-1/9\r\n{SIZED}",
        f"HTTP/1.1 304 Not Modified\r\n{FRESH}\r\n\r\n",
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


@server(workers=1)
@pytest.mark.parametrize("first", [f"{OK}{SIZED}", "HTTP/1.1 204 No Content\r\n\r\n"],
                         ids=["after a body", "after a 204"])
def test_surplus_bytes_answer_no_later_request(origin, client, first):
    origin.on("/a", raw(first + f"{OK}Content-Length: 7\r\n\r\nsurplus"))
    assert client.get("/a").body in (b"ab", b"")
    assert client.get("/b").body == b"one"


def test_response_header_over_96_kb(origin, client):
    for fields in ["X-A: " + "x" * 97 * KB], ["X-A: " + "x" * KB] * 97, ["X-A: " + "x" * 400 * KB]:
        origin.on("/a", reply(*fields))
        assert client.get("/a").error == MALFORMED
