"""A large body that is often asked for goes to the socket as its own pages, with no copy."""

import pytest

from harness import FRESH, HIT, KB, MB, STORED, digest, noise, reply, server, site

pytestmark = server(workers=1)


def make_popular(connection, path):
    assert [connection.ask(path).cache for _ in range(5)] == [STORED] + [HIT] * 4


@pytest.mark.parametrize("size", [48 * KB, 128 * KB, MB + 1, 5 * MB])
def test_body_and_its_ranges_arrive_whole(origin, larder, size):
    body = noise(size)
    origin.on("/a", reply(FRESH, body=body))
    connection = larder.connect()
    make_popular(connection, "/a")
    assert digest(connection.ask("/a").body) == digest(body)
    assert digest(connection.ask("/a", "Range: bytes=7-").body) == digest(body[7:])
    half = size // 2
    parts = connection.ask("/a", f"Range: bytes=0-{half - 500},{half + 500}-").body
    assert body[:half - 499] + b"\r\n--" in parts and body[half + 500:] + b"\r\n--" in parts


def test_what_a_full_socket_turns_down_goes_to_nobody_else(origin, larder):
    bodies = {"/a": b"a" * 8 * MB, "/b": b"b" * 8 * MB}
    connections = {path: larder.connect() for path in bodies}
    for path, connection in connections.items():
        origin.on(path, reply(FRESH, body=bodies[path]))
        make_popular(connection, path)
    for path, connection in connections.items():
        connection.request(path)
    gone = larder.connect()
    gone.request("/a")
    larder.settle()
    gone.reset()
    for path, connection in connections.items():
        assert digest(connection.response().body) == digest(bodies[path])


@site(client_refresh="honor")
def test_bytes_in_a_socket_outlast_their_object(origin, larder):
    origin.on("/a", reply(FRESH, body=b"a" * 60 * KB), reply(FRESH, body=b"b" * 60 * KB))
    slow, other = larder.connect(), larder.connect()
    make_popular(slow, "/a")
    slow.request("/a")
    larder.settle()
    assert slow.inbound > 60 * KB
    for _ in range(5):  # each version takes the memory of one before it
        assert set(other.ask("/a", "Cache-Control: no-cache").body) == set(b"b")
    assert set(slow.response().body) == set(b"a")


def test_unix_socket_takes_pages_too(origin, make_larder):
    body = noise(5 * MB)
    origin.on("/a", reply(FRESH, body=body))
    larder = make_larder(origin)
    larder.set("server", listen=f"unix:{larder.folder}/socket").start()
    connection, gone = larder.connect(), larder.connect()
    make_popular(connection, "/a")
    gone.request("/a")
    gone.close()
    assert digest(connection.ask("/a").body) == digest(body)
