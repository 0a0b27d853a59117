"""Interim (1xx) responses."""

from harness import FRESH, HIT, hold, raw, site

HINTS = "HTTP/1.1 103 Early Hints\r\nLink: </a.css>\r\n\r\n"
FINAL = f"HTTP/1.1 200 OK\r\n{FRESH}\r\nContent-Length: 3\r\n\r\none"


def test_each_is_relayed_as_it_comes(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a")
    fetch = origin.held()
    for status in 103, 102, 199, 103:
        fetch.interim(status, f"X-Step: {status}", "Connection: X-Hop", "X-Hop: 1")
        interim = connection.next_head()
        assert (interim.status, interim["X-Step"], interim["X-Hop"]) == (status, str(status), None)
    fetch.respond()
    final = connection.response()
    assert (final.body, final["X-Step"]) == (b"one", None)


def test_any_number_are_relayed(origin, larder):
    count = 5000  # in all, more than one header may be
    origin.on("/a", raw(HINTS * count + FINAL))
    response = larder.connect().ask("/a")
    assert (len(response.interim), response.status) == (count, 200)


def test_they_are_never_stored(origin, larder):
    origin.on("/a", raw(HINTS + FINAL))
    larder.connect().ask("/a")
    hit = larder.connect().ask("/a")
    assert (hit.cache, hit.interim, hit["Link"]) == (HIT, [], None)


def test_http_1_0_gets_none(origin, larder):
    origin.on("/a", raw(HINTS + FINAL))
    response = larder.connect().ask("/a", version="1.0")
    assert (response.interim, response.body) == ([], b"one")


@site(request_buffer=0)
def test_unasked_100_does_not_disturb_an_upload(origin, larder):
    origin.on("/a", hold)
    connection = larder.connect()
    connection.request("/a", "Content-Length: 4", method="POST")
    connection.send(b"fo")
    upload = origin.held()
    upload.interim(100)
    larder.settle()
    connection.send(b"rm")
    upload.respond()
    assert (upload.body, connection.response().body) == (b"form", b"one")


def test_waiter_does_not_see_hints_meant_for_another_client(origin, larder, client):
    origin.on("/a", hold, raw(FINAL))
    first = client.start("/a", "Cookie: id=1")
    fetch = origin.held()
    waiter = client.join("/a")
    fetch.interim(103, "Link: </users/1.png>")
    fetch.respond("Cache-Control: private")
    assert (len(first.finish().interim), waiter.finish().interim) == (1, [])


def test_interim_response_alone_is_no_answer(origin, larder):
    origin.on("/a", raw(HINTS, close=True))
    assert larder.connect().ask("/a").status == 502
