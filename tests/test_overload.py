"""At its limits the node refuses some work, says so, serves the rest and comes back by itself.

The limits are small here. `tools/capacity overload` has the loads at full size, and floods.
"""

import os
import re
import resource
import select
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from h2.errors import ErrorCodes

from harness import (FRESH, HIT, KB, MB, STORED, WITH_ADMIN, Admin, Cut, cache,
                     digest, eventually, hold, noise, raw, reply, server, site)
from harness.disk import await_on_disk, disk, no_ram

pytestmark = WITH_ADMIN

NO_STORE = "Cache-Control: no-store"
BLOG = "Host: blog"
one_worker = server(workers=1)  # which makes room only among its own connections


@pytest.fixture
def make_node(make_larder, origin):
    """With a second site, and perhaps a limit on open files."""
    def make(descriptors=None):
        larder = make_larder(origin).set("site blog", origin=origin.url)
        if not descriptors:
            return larder.start()
        larderd, larder.program = larder.program, "prlimit"
        return larder.start(f"--nofile={descriptors}", larderd, "-c", larder.write())

    return make


@pytest.fixture
def larder(make_node):
    return make_node()


def metric(admin, name):
    return int(re.search(rf"^larder_{re.escape(name)} (\d+)$", admin.get("/metrics").text, re.M)[1])


def overloads(admin, reason):
    return metric(admin, f'overloads_total{{reason="{reason}"}}')


def descriptors_of(larder):
    return sorted(map(int, os.listdir(f"/proc/{larder.process.pid}/fd")))


def answered(connections):
    ready = select.select([connection.socket for connection in connections], [], [], 0)[0]
    return [connection for connection in connections if connection.socket in ready]


def grow_idle(larder):
    """A connection can be closed for another once it has been idle for a second."""
    larder.settle()
    time.sleep(1.1)


def lines_with(larder, text):
    larder.wait_for_message(text)
    return larder.messages.count(text)


# Connections.

@one_worker
@server(max_connections=4)
def test_idle_clients_make_room_and_busy_ones_do_not(origin, larder, admin):
    origin.on("/slow", hold)
    busy, silent, used, trickling = (larder.connect() for _ in range(4))
    busy.request("/slow")
    assert used.ask("/a").status == 200
    trickling.send(b"GET /a HT")
    grow_idle(larder)
    trickling.send(b"TP/1.1\r\n")
    newcomers = [larder.connect() for _ in range(3)]
    assert [newcomer.ask("/a").status for newcomer in newcomers] == [200] * 3
    assert silent.closes() and used.closes()
    assert trickling.response().error == (503, "too-many-connections")
    origin.held().respond()
    assert busy.response().status == 200
    assert overloads(admin, "idle-closed") == 3
    assert lines_with(larder, "closing idle clients") < 3


@one_worker
@server(max_connections=1)
def test_idle_http2_client_is_told_to_go_away(larder):
    idle = larder.connect_http2()
    assert idle.ask("/a").status == 200
    grow_idle(larder)
    assert larder.connect().ask("/a").status == 200
    assert idle.wait_for_end() == ErrorCodes.NO_ERROR


@one_worker
@server(max_connections=1)
def test_refused_clients_are_few_and_logged_seldom(origin, larder, admin):
    origin.on("/slow", hold)
    larder.connect().request("/slow")
    origin.held()
    before = len(descriptors_of(larder))
    for _ in range(200):
        assert larder.connect().response().error == (503, "too-many-connections")
    assert len(descriptors_of(larder)) <= before + 64
    assert overloads(admin, "too-many-connections") == 200
    assert lines_with(larder, "refusing clients") < 20


# Descriptors.

@one_worker
def test_clients_cannot_take_the_descriptors_of_fetches_and_the_admin_port(make_node):
    larder = make_node(descriptors=256)
    admin = Admin(larder)
    assert (metric(admin, "connections_limit"), metric(admin, "fetches_limit")) == (80, 32)
    for _ in range(400):
        larder.connect()
    assert metric(admin, "connections") <= 80
    grow_idle(larder)
    assert larder.connect().ask("/a").status == 200
    assert overloads(admin, "out-of-descriptors") == 0


@one_worker
def test_tunnel_takes_a_second_place_and_a_declined_one_gives_it_back(make_node, origin):
    def upgrade(connection, target):
        connection.request(target, "Connection: Upgrade", "Upgrade: websocket")
        return connection.response() if target == "/declined" else connection.next_head()

    larder = make_node(descriptors=256)
    origin.on("/ws", raw(b"HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n"))
    for _ in range(metric(Admin(larder), "connections_limit") - 3):
        larder.connect().send(b"GET")  # and so never idle
    client = larder.connect()
    assert [upgrade(client, "/declined").status for _ in range(3)] == [200] * 3
    assert upgrade(client, "/ws").status == 101
    assert upgrade(larder.connect(), "/ws").error == (503, "too-many-connections")


@one_worker
def test_upgrades_from_a_client_that_has_gone_keep_no_places(make_node):
    larder = make_node(descriptors=256)
    admin = Admin(larder)
    sender = larder.connect()
    assert sender.ask("/a").status == 200
    purge = sender.format("/a", "Connection: Upgrade", "Upgrade: websocket", method="PURGE")
    with larder.paused():
        sender.send(purge * 100)
        sender.socket.close()
    eventually(lambda: metric(admin, "connections") == 0)
    clients = [larder.connect() for _ in range(4)]
    assert [client.ask("/a").status for client in clients] == [200] * 4


@contextmanager
def no_descriptors(larder):
    """As if something that has no quota had taken them."""
    larder.settle()
    used = descriptors_of(larder)
    first_free = min(set(range(len(used) + 1)) - set(used))
    limits = resource.prlimit(larder.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(larder.process.pid, resource.RLIMIT_NOFILE, (first_free, limits[1]))
    try:
        yield
    finally:
        resource.prlimit(larder.process.pid, resource.RLIMIT_NOFILE, limits)


@one_worker
def test_origin_is_not_blamed_for_a_lack_of_descriptors(origin, larder, admin):
    origin.on("/hit", reply(FRESH))
    idle = larder.connect()
    assert idle.ask("/hit").cache == STORED
    grow_idle(larder)
    with no_descriptors(larder):
        newcomer = larder.connect()
        assert newcomer.ask("/hit").cache == HIT and idle.closes()
        assert newcomer.ask("/a", BLOG).error == (503, "out-of-descriptors")
    assert larder.connect().ask("/a", BLOG).status == 200
    assert overloads(admin, "out-of-descriptors") >= 2 and "is down" not in larder.messages


def test_admin_port_answers_with_no_descriptor_left(larder, admin):
    with no_descriptors(larder), ExitStack() as strangers:
        for _ in range(2):
            assert overloads(admin, "out-of-descriptors") > 0
            for _ in range(20):
                strangers.enter_context(closing(admin.connect())).connect()


@one_worker
@server(max_fetches=40)
def test_idle_connections_to_origins_are_bounded(origin, larder):
    origin.on(None, hold)
    larder.set("site news", origin=origin.url).reload()
    connection = larder.connect_http2()
    connection.ping()
    before = len(descriptors_of(larder))
    for host in BLOG, "Host: news", "Host: shop.example":
        streams = [connection.request(f"/{number}", host) for number in range(32)]
        for fetch in [origin.held() for _ in streams]:
            fetch.respond()
        assert {stream.response().status for stream in streams} == {200}
    eventually(lambda: 64 <= len(descriptors_of(larder)) - before <= 80, "the oldest to be closed")


# Fetches.

@server(max_fetches=16)
def test_site_with_a_silent_origin_leaves_fetches_for_others(origin, larder, client, admin):
    origin.on(None, hold)
    origin.on("/a", reply(FRESH))
    client.get("/a")
    larder.settle()
    stuck = [client.start(f"/{number}") for number in range(14)]
    fetches = [origin.held() for _ in stuck]
    for _ in range(3):
        assert client.get("/more").error == (503, "too-many-fetches")
    assert client.get("/a").cache == HIT
    stuck.append(client.join("/0"))
    assert client.get("/a", BLOG).cache == STORED
    assert overloads(admin, "too-many-fetches") == 3
    larder.wait_for_message("site shop: too-many-fetches")

    for fetch in fetches:
        fetch.respond(FRESH)
    assert {call.finish().status for call in stuck} == {200}
    eventually(lambda: metric(admin, "fetches") == 0)
    origin.on("/more", reply())
    assert client.get("/more").status == 200


@server(max_fetches=1)
@site(stale_if_error="1h")
def test_stale_copy_stands_in_for_a_refused_fetch(origin, client, expired):
    origin.on("/slow", hold)
    client.start("/slow")
    origin.held()
    response = client.get("/a")
    assert response.status == 200 and "too-many-fetches" in response["Cache-Status"]


@server(max_fetches=16)
def test_fetch_counts_by_its_head_and_after_its_client_has_left(origin, larder, admin):
    origin.on(None, hold)
    leaving = larder.connect()
    leaving.request("/a", "X-A: " + "x" * 33 * KB)
    fetch = origin.held()
    leaving.reset()
    larder.settle()
    assert metric(admin, "fetches") == 5
    fetch.hang_up()
    eventually(lambda: metric(admin, "fetches") == 0)


# Memory.

def assert_within_limit_and_serving(larder, admin):
    larder.settle()
    assert metric(admin, "client_memory_bytes") <= metric(admin, "client_memory_limit_bytes")
    assert larder.connect().ask("/other", BLOG).status == 200
    assert overloads(admin, "client-memory") > 0
    larder.wait_for_message("at client_memory")


@server(client_memory="2M")
def test_unfinished_heads_are_bounded_together(larder, admin):
    senders = [larder.connect() for _ in range(60)]
    for sender in senders:
        with suppress(ConnectionError):
            sender.send(b"GET /a HTTP/1.1\r\nX-A: " + b"x" * 70 * KB)
    assert_within_limit_and_serving(larder, admin)
    dropped = answered(senders)
    assert len(senders) - len(dropped) <= 2 * MB / (70 * KB)
    assert {sender.response().error for sender in dropped} == {(503, "client-memory")}
    for sender in senders:
        sender.close()
    eventually(lambda: metric(admin, "client_memory_bytes") < KB)


@one_worker
@server(client_memory="2M")
def test_stalled_readers_of_streams_go_before_one_that_reads(origin, larder, admin):
    origin.on("/stream", hold)

    def begin():
        connection = larder.connect()
        connection.request("/stream")
        fetch = origin.held()
        fetch.begin(NO_STORE, length=1024 * MB)
        return connection.head(), fetch

    reading, its_fetch = begin()
    stalled = []
    for _ in range(6):
        stalled.append(begin())
        with suppress(ConnectionError):
            stalled[-1][1].wire.send_until_stalled(bytes(32 * MB), larder)
        its_fetch.send(b"news")
        assert reading.read(4) == b"news"
    assert_within_limit_and_serving(larder, admin)
    with pytest.raises(Cut):
        stalled[0][0].read()


@server(client_memory="2M")
@pytest.mark.parametrize("source", ["origin", pytest.param("disk", marks=[disk(), no_ram])])
def test_http2_streams_that_are_never_read_are_bounded(origin, larder, admin, source):
    body = noise(2 * MB)
    origin.on("/a", reply(FRESH if source == "disk" else NO_STORE, 'ETag: "a"', body=body))
    assert digest(larder.connect().ask("/a").body) == digest(body)
    if source == "disk":
        await_on_disk(larder, body[-5000:][:64])
    connection = larder.connect_http2(window=0)
    for _ in range(12):
        connection.request("/a")
    assert connection.wait_for_end() in (ErrorCodes.ENHANCE_YOUR_CALM, None)  # or a reset lost it
    assert_within_limit_and_serving(larder, admin)


@one_worker
@server(client_memory="4M")
def test_heads_of_http2_streams_that_were_reset_are_bounded(origin, larder, admin):
    origin.on("/large", reply(FRESH, body=noise(16 * MB)))
    origin.on("/a", reply(FRESH, *(f"X-{number}: {'a' * KB}" for number in range(60))))
    for target in "/large", "/a":
        larder.connect().ask(target)
    connection = larder.connect_http2(window=64 * MB)
    connection.request("/large")
    with suppress(ConnectionError):
        for _ in range(10):
            streams = [connection.open(connection.head_of("/a")) for _ in range(20)]
            connection.flush()
            larder.settle()
            for stream in streams:
                stream.cancel()
    assert_within_limit_and_serving(larder, admin)


@disk()
@no_ram
@server(client_memory="2M")
@pytest.mark.parametrize("freshness", [FRESH, "Cache-Control: max-age=0"])
def test_bodies_read_whole_from_disk_are_bounded(origin, larder, admin, freshness):
    body = noise(200 * KB)
    origin.on("/a", reply(freshness, 'ETag: "a"', body=body), hold)
    assert digest(larder.connect().ask("/a").body) == digest(body)
    await_on_disk(larder, body[-5000:][:64])
    connection = larder.connect_http2(window=0)
    for _ in range(12):
        connection.request("/a")
    assert connection.wait_for_end() in (ErrorCodes.ENHANCE_YOUR_CALM, None)
    assert_within_limit_and_serving(larder, admin)


@server(client_memory="2M")
def test_http2_streams_that_wait_for_one_fetch_are_bounded(origin, larder, admin):
    origin.on("/slow", hold)
    for connection in [larder.connect_http2() for _ in range(6)]:
        for _ in range(128):
            connection.open(connection.head_of("/slow"))
        connection.flush()
    assert_within_limit_and_serving(larder, admin)
    assert origin.count == 2


@server(client_memory="2M")
def test_uploads_that_the_origin_does_not_read_are_bounded(origin, larder, admin):
    origin.on("/a", hold)
    for _ in range(4):
        sender = larder.connect()
        sender.request("/a", f"Content-Length: {1024 * MB}", method="PUT")
        with suppress(ConnectionError):
            sender.send_until_stalled(bytes(32 * MB), larder)
    assert_within_limit_and_serving(larder, admin)


@server(client_memory="1M")
def test_content_in_ram_is_not_held_against_its_readers(origin, larder, admin):
    body = noise(8 * MB)
    origin.on("/a", reply(FRESH, body=body))
    connection = larder.connect_http2(window=KB)
    heads = [connection.request("/a").head() for _ in range(20)]
    larder.settle()
    assert len(heads) == 20 and overloads(admin, "client-memory") == 0
    assert digest(larder.connect().ask("/a").body) == digest(body)


@one_worker
@server(client_memory="1M")
@cache(ram="3M", ram_policy="lru")
def test_fill_with_reserved_memory_is_not_charged_to_its_reader(origin, larder, admin):
    origin.on(None, reply(FRESH, body=noise(4 * KB)))
    origin.on("/film", hold)
    connection = larder.connect()
    for number in range(600):  # more than are evicted at once
        assert connection.ask(f"/{number}").cache == STORED
    body = noise(2500 * KB)
    connection.request("/film")
    fetch = origin.held()
    fetch.begin(FRESH, length=len(body))
    response = connection.head()
    larder.settle()
    assert response.cache == STORED and overloads(admin, "client-memory") == 0
    fetch.send(body)
    assert digest(response.read(len(body))) == digest(body)


@cache(ram="8M", ram_policy="lru")
@pytest.mark.section("site blog", ram_min="2M")
def test_readers_pin_no_more_than_ram_and_not_another_sites_minimum(origin, larder, admin):
    origin.on(None, reply(FRESH, body=noise(MB)))
    reader = larder.connect()
    assert reader.ask("/kept", BLOG).cache == STORED
    pinning = larder.connect_http2(window=0)
    for number in range(12):
        pinning.request(f"/{number}").head()
        larder.settle()
    assert reader.ask("/new").cache != STORED
    assert metric(admin, "ram_bytes") <= 8 * MB
    assert reader.ask("/kept", BLOG).cache == HIT
    pinning.close()
    larder.settle()
    assert reader.ask("/newer").cache == STORED
