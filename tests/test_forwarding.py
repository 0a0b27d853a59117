"""Any node takes any request, and sends it in one hop to a node that serves its site."""

import pytest

from harness import (COLLAPSED, FRESH, HIT, HOST, MB, SITE, STORED, Certificate, client_context,
                     eventually, hold, noise, reply)

FIELD = "Larder-Forward"
TARGETS = [f"/{number}" for number in range(24)]


def served_by(response):
    return response["Cache-Status"].partition(";")[0]


@pytest.fixture
def cluster(make_cluster, origin):
    """Not yet started. The site is on b."""
    origin.on(None, reply(FRESH))
    return make_cluster().set(SITE, nodes="b")


def test_request_goes_to_the_sites_node_and_is_stored_only_there(cluster, origin):
    a, b, c = cluster.start()
    responses = [node.client.get("/a") for node in (a, c, a, b)]
    assert [(served_by(response), response.cache, response.body) for response in responses] == [
        ("b", STORED, b"one"), ("b", HIT, b"one"), ("b", HIT, b"one"), ("b", HIT, b"one")]
    assert responses[0].all("Via") == ["1.1 b", "1.1 a"]
    assert (origin.count, origin.last[FIELD]) == (1, None)
    stats = a.admin.stats()
    assert [stats[name] for name in ("forwarded", "misses", "origin_requests", "ram_objects")] == [
        2, 0, 0, 0]


def test_serving_nodes_answer_stands_whatever_it_is(cluster, origin):
    a, b, _ = cluster.start()
    origin.on("/a", reply(FRESH, 'ETag: "one"', body=b"0123456789"))
    assert a.client.head("/a")["Content-Length"] == "10"
    assert a.client.get("/a", "Range: bytes=2-3").body == b"23"
    assert a.client.get("/a", 'If-None-Match: "one"').status == 304
    origin.on("/busy", reply(status=503, body=b"later"))
    assert (a.client.get("/busy").body, origin.count) == (b"later", 2)
    origin.stop()
    failure = a.client.get("/b")
    assert (served_by(failure), failure.error) == ("b", (502, "origin-unreachable"))
    assert a.admin.stats()["origin_requests"] == 0


def test_uploads_streams_tunnels_and_purge_work_through_it(cluster, origin):
    a, b, _ = cluster.set(SITE, purge_from="127.0.0.1").start()
    assert a.client.get("/a").cache == STORED
    assert served_by(a.client.post("/a", body=noise(2 * MB))) == "b"
    assert origin.last.body == noise(2 * MB)
    assert a.client.get("/a").cache == STORED
    assert a.client.request("PURGE", "/a").status == 200
    assert b.client.get("/a").cache == STORED

    origin.on("/live", hold)
    call = a.client.start("/live")
    stream = origin.held()
    stream.begin("Cache-Control: no-store")
    stream.send(b"first")
    assert call.read(5) == b"first"
    stream.end(b"last")
    assert call.finish().body == b"firstlast"

    upgrade = "Connection: Upgrade", "Upgrade: websocket"
    connection = a.connect()
    connection.request("/live", *upgrade)
    far_end = origin.held()
    far_end.interim(101, *upgrade)
    switch = connection.next_head()
    assert (switch.status, served_by(switch), switch["Upgrade"]) == (101, "b", "websocket")
    connection.send(b"ping\r\n")
    assert far_end.wire.read_line() == "ping"
    far_end.wire.send(b"pong\r\n")
    assert connection.read_line() == "pong"
    far_end.hang_up()
    connection.close()


@pytest.mark.parametrize("trusted", ["none", "127.0.0.1"])
def test_origin_gets_the_same_fields_by_either_way(cluster, origin, trusted):
    a, b, _ = cluster.set("server", trusted_proxies=trusted).start()
    origin.on(None, reply("Cache-Control: no-store"))
    for node in a, b:
        node.client.get("/a", "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Proto: https",
                        "X-Forwarded-Prefix: /shop", "Forwarded: for=192.0.2.1", "Cookie: x=1")
    forwarded, direct = ([field for field in request.fields if field[0] != "Via"]
                         for request in origin.requests)
    assert forwarded == direct
    assert origin.requests[0]["X-Forwarded-Proto"] == ("http" if trusted == "none" else "https")


def test_clients_scheme_is_kept_and_nodes_can_use_tls(cluster, origin, tmp_path):
    a, b, c = cluster
    shop = Certificate(tmp_path, f"DNS:{HOST},IP:127.0.0.1")
    secure = cluster.reserve()
    cluster.set(SITE, **shop.settings).set("cluster", ca=shop.path)
    a.set("server", listen_tls="127.0.0.1:0")
    b.set("server", listen_tls=secure)
    cluster.set("node b", address=f"https://{secure}").start()
    assert served_by(c.client.get("/a")) == "b"
    assert origin.last["X-Forwarded-Proto"] == "http"
    connection = a.connect_tls(client_context(shop))
    connection.request("/a")
    response = connection.head()
    assert (served_by(response), response.cache) == ("b", STORED)
    assert origin.last["X-Forwarded-Proto"] == "https"


def test_request_is_never_forwarded_twice(cluster):
    a, b, c = cluster
    b.set(SITE, nodes="c")  # as if its table were ahead
    cluster.start()
    response = a.client.get("/a")
    assert (served_by(response), response.all("Via")) == ("b", ["1.1 b", "1.1 a"])


def test_urls_are_spread_over_replicas_and_a_dead_one_is_passed_over(make_cluster, origin):
    origin.on(None, reply(FRESH))
    cluster = make_cluster().set(SITE, nodes="b, c").start()
    a, b, c = cluster
    homes = [served_by(a.client.get(target)) for target in TARGETS]
    assert set(homes) == {"b", "c"}
    again = [a.client.get(target) for target in TARGETS]
    assert [(served_by(got), got.cache) for got in again] == [(home, HIT) for home in homes]

    # One request is on its way there, and the rest come before a heartbeat can have told.
    on_b = TARGETS[homes.index("b")]
    assert b.client.post(on_b).status == 200
    origin.on(on_b, hold, reply(FRESH))
    under_way = a.client.start(on_b)
    origin.held()
    cluster.kill(b)
    responses = [a.client.post(on_b), under_way.finish(), *map(a.client.get, TARGETS)]
    assert {(got.status, served_by(got)) for got in responses} == {(200, "c")}


def test_post_that_a_dying_node_had_is_not_sent_again(cluster, origin):
    a, b, _ = cluster.start()
    origin.on("/order", hold)
    call = a.client.start("/order", method="POST", body=b"form")
    origin.held()
    cluster.kill(b)
    assert (call.finish().status, origin.count) == (502, 1)


def test_receiver_stands_in_with_coalescing_until_the_node_is_back(cluster, origin):
    a, b, _ = cluster.start()
    cluster.kill(b)
    assert a.client.post("/form", body=noise(MB)).status == 200
    assert origin.last.body == noise(MB)
    origin.on("/a", hold, reply(FRESH))
    first = a.client.start("/a")
    fetch = origin.held()
    others = a.client.join_all(5, "/a")
    fetch.respond(FRESH)
    assert [call.finish().cache for call in (first, *others)] == [STORED] + [COLLAPSED] * 5
    hit = a.client.get("/a")
    assert (served_by(hit), hit.cache) == ("a", HIT)

    cluster.start(b)
    assert served_by(a.client.get("/a")) == "b"
    eventually(lambda: a.admin.stats()["ram_objects"] == 0, "the failover content to go")


def test_node_whose_public_port_refuses_costs_no_error(cluster):
    a, _, _ = cluster.set("node b", address=cluster.reserve()).start()
    responses = [a.client.get("/a"), a.client.post("/a"), a.client.get("/a")]
    assert {(got.status, served_by(got)) for got in responses} == {(200, "a")}
    assert a.admin.stats()["node_failures"] == 3


def test_requests_at_a_frozen_node_are_taken_back_once_it_is_found_silent(cluster):
    a, b, _ = cluster.set("cluster", node_timeout="1s").start()
    eventually(lambda: served_by(a.client.get("/a")) == "b")
    with b.paused():
        calls = [a.client.start("/a") for _ in range(3)]
        responses = [call.finish() for call in calls] + [a.client.post("/a")]
        assert {(got.status, served_by(got)) for got in responses} == {(200, "a")}
    eventually(lambda: served_by(a.client.get("/a")) == "b")


@pytest.fixture
def overheard(cluster, make_origin):
    """Starts the cluster. Each call gives a field that a has made for b, and that b has not had."""
    wire = make_origin()
    wire.on(None, reply("Cache-Status: b; hit"))
    cluster.a.set("node b", address=wire.authority).set("server", trusted_proxies="127.0.0.1")
    cluster.set(SITE, purge_from="192.0.2.1").start()

    def overhear():
        cluster.a.client.get("/a", "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Proto: https")
        return f"{FIELD}: {wire.last[FIELD]}"

    return overhear


def test_field_is_good_once_and_only_for_one_process(cluster, origin, overheard):
    field, unused = overheard(), overheard()
    assert cluster.b.client.get("/a", field).cache == STORED
    assert origin.last["X-Forwarded-For"].startswith("192.0.2.1")
    assert cluster.b.client.get("/a", field).error == (421, "forward-refused")
    cluster.kill(cluster.b)
    cluster.start(cluster.b)
    for old in field, unused:
        assert cluster.b.client.get("/a", old).error == (421, "forward-refused")
    assert origin.count == 1


def test_forged_field_has_no_effect_and_goes_no_further(cluster, origin, overheard):
    _, b, c = cluster
    origin.on(None, reply("Cache-Control: no-store"))
    field = overheard()
    attempts = [
        (b, "/other", field), (b, "/a", field, f"Host: {HOST}:81"), (c, "/a", field),
        (b, "/a", field, "X-Forwarded-Prefix: /admin"),
        (b, "/a", field.replace("192.0.2.1", "192.0.2.2")),
        (b, "/a", field.replace("serve", "copy")), (b, "/a", field[:-64] + "0" * 64),
        (b, "/a", f"{FIELD}: serve"), (b, "/a", f"{FIELD}:"), (b, "/a", f"{FIELD}: {'- ' * 40}-"),
    ]
    for count, (node, *request) in enumerate(attempts, 1):
        assert served_by(node.client.get(*request)) == "b"
        seen = [origin.last[name] for name in ("X-Forwarded-For", "X-Forwarded-Proto", FIELD)]
        assert (origin.count, seen) == (count, ["127.0.0.1", "http", None])
    assert b.client.request("PURGE", "/a", field).error == (403, "purge-forbidden")
    assert b.client.post("/a", field).status == 200
    assert origin.last["X-Forwarded-For"] == "127.0.0.1"
    assert b.client.request("POST", "/v1/cluster/purges").fwd == "method"
