"""Caches asked before the origin: real ones, and scripted ones where they must misbehave."""

import pytest

from harness import (FRESH, HIT, HOST, MB, RENEWED, SITE, STORED, Certificate, Client, about,
                     digest, eventually, hang_up, hold, noise, reply)

TARGETS = [f"/{number}" for number in range(40)]


def url(node):
    return f"http://{node.addresses[0]}"


def path_of(response):
    """The caches that handled a response, from the origin's end."""
    return [entry.partition(";")[0] for entry in response.all("Cache-Status")]


@pytest.fixture
def make_parent(make_larder, origin):
    def make(name, listen="127.0.0.1:0", trusted="127.0.0.1 unix", **settings):
        node = make_larder(origin).set("server", node=name, workers=1, listen=listen,
                                       trusted_proxies=trusted)
        return node.set(SITE, **{"purge_from": "127.0.0.1 unix", **settings}).start()
    return make


@pytest.fixture
def make_child(make_larder, origin):
    def make(*parents, name="a", **settings):
        urls = " ".join(each if isinstance(each, str) else url(each) for each in parents)
        node = make_larder(origin).set("server", node=name, workers=2, trusted_proxies="127.0.0.1")
        return node.set(SITE, parent=urls, **settings).start()
    return make


def test_children_share_a_parents_copy(origin, make_parent, make_child):
    origin.on("/a", reply(FRESH, "Age: 100"))
    parent = make_parent("p")
    first = Client(make_child(parent)).get("/a")
    assert first.all("Cache-Status") == [f"p; {STORED}", f"a; {STORED}"]
    assert [hop.split()[1] for hop in origin.last.all("Via")] == ["a", "p"]
    assert first.all("Via") == ["1.1 p", "1.1 a"]

    client = Client(make_child(parent, name="b"))
    second, third = client.get("/a"), client.get("/a")
    assert second.all("Cache-Status")[0].startswith("p; hit")
    assert (second.cache, third.cache, origin.count) == (STORED, HIT, 1)
    assert len(second.all("Age")) == len(third.all("Age")) == 1
    assert 100 <= second.age <= third.age and third.lifetime == about(3600)


def test_revalidation_goes_to_the_parent(origin, make_parent, make_child):
    origin.on("/a", reply(FRESH, "Age: 1200", 'ETag: "one"'))
    client = Client(make_child(make_parent("p"), max_ttl="600s"))
    client.get("/a")
    response = client.get("/a")
    assert (response.cache, response.body, origin.count) == (RENEWED, b"one", 1)
    assert (path_of(response), response.all("Via")) == (["p", "a"], ["1.1 p", "1.1 a"])
    assert response.all("Cache-Status")[0].startswith("p; hit") and response.age >= 1200


def test_parent_keys_and_forwards_as_the_child_would(origin, make_parent, make_child):
    origin.on("/a", lambda request: request.respond(FRESH,
                                                    body=request["X-Forwarded-Proto"].encode()))
    parent = make_parent("p", origin_host="backend")
    client = Client(make_child(parent, origin_host="backend"))
    visitor = "X-Forwarded-For: 192.0.2.7"
    assert client.get("/a", visitor, "X-Forwarded-Proto: https").body == b"https"
    assert (origin.last["Host"], origin.last["X-Forwarded-Host"]) == ("backend", HOST)
    assert origin.last["X-Forwarded-For"].startswith("192.0.2.7")
    assert client.get("/a", visitor).body == b"http"
    assert Client(parent).get("/a", "X-Forwarded-Proto: https").cache == HIT


def test_each_url_is_cached_once_and_moves_only_with_its_parent(origin, make_parent, make_child):
    origin.on(None, reply(FRESH))
    parents = [make_parent(name) for name in "pqr"]

    def owners(*listed):
        client = Client(make_child(*listed))
        return [path_of(client.get(target))[0] for target in TARGETS]

    before = owners(*parents)
    assert set(before) == {"p", "q", "r"}
    assert (owners(*reversed(parents)), origin.count) == (before, len(TARGETS))
    after = owners(*parents[:2])
    assert all(new == old or old == "r" for old, new in zip(before, after))


def test_dead_parents_give_way_to_the_next_and_then_the_origin(origin, make_origin, make_parent,
                                                               make_child, tmp_path):
    parent = make_parent("p", listen=f"unix:{tmp_path}/p")
    dead = make_origin()
    dead.stop()
    client = Client(make_child(dead.url, f"unix:{tmp_path}/p", origin_host="backend"))
    assert {tuple(path_of(client.get(target))) for target in TARGETS} == {("p", "a")}
    parent.stop()
    assert path_of(client.post("/a")) == ["a"]
    assert (origin.last["Host"], origin.last.body) == ("backend", b"form")


@pytest.mark.parametrize("name, hosts", [("p", "other.example"), ("a", HOST)], ids=["421", "508"])
def test_parent_that_refuses_is_passed_over(origin, make_parent, make_child, name, hosts):
    child = make_child(make_parent(name, hosts=hosts))
    client = Client(child)
    for _ in range(4):
        assert path_of(client.get("/a")) == ["a"]
    assert (client.post("/a").status, origin.last.body, origin.count) == (200, b"form", 5)
    assert "is down" not in child.messages


def test_post_that_may_have_reached_the_origin_is_not_sent_again(origin, make_origin, make_parent,
                                                                 make_child):
    origin.on("/a", reply(status=421))
    assert (Client(make_child(make_parent("p"))).post("/a").status, origin.count) == (421, 1)
    parent = make_origin()
    parent.on("/a", hang_up)
    assert (Client(make_child(parent.url)).post("/a").status, origin.count) == (502, 1)


@pytest.mark.parametrize("failure", [
    hang_up, hold, reply("Cache-Status: p; detail=too-many-connections", status=503)])
def test_parent_that_fails_before_answering(origin, make_origin, make_child, failure):
    parent = make_origin()
    parent.on("/a", failure)
    client = Client(make_child(parent.url, read_timeout="1s"))
    assert (client.get("/a").status, parent.count, origin.count) == (200, 1, 1)


def test_parent_that_cannot_reach_the_origin(origin, make_origin, make_parent, make_child):
    dead = make_origin()
    dead.stop()
    client = Client(make_child(make_parent("p", origin=dead.url)))
    assert (client.get("/a").status, origin.count) == (200, 1)


def test_origins_own_error_is_not_asked_for_twice(origin, make_parent, make_child):
    origin.on("/a", reply(status=503))
    assert (Client(make_child(make_parent("p"))).get("/a").status, origin.count) == (503, 1)


def test_request_that_skips_the_cache_skips_the_parent(origin, make_parent, make_child):
    origin.on("/a", lambda request: request.respond(
        FRESH, body=(request["Cookie"] or "-").encode()))
    client = Client(make_child(make_parent("p"), bypass_cookies="session"))
    assert [client.get("/a", *fields).body for fields in (
        ["Cookie: session=1"], [], ["Cookie: session=2"])] == [b"session=1", b"-", b"session=2"]


def test_unsafe_request_invalidates_the_parents_copy(origin, make_parent, make_child):
    origin.on(None, reply(FRESH, body=b"old"))
    client = Client(make_child(make_parent("p"), make_parent("q")))
    for target in TARGETS:
        client.get(target)
    origin.on(None, reply(FRESH, body=b"new"))
    for target in TARGETS:
        client.post(target)
    assert {client.get(target).body for target in TARGETS} == {b"new"}
    assert client.request("PUT", "/a", body=noise(MB)).status == 200
    assert digest(origin.last.body) == digest(noise(MB))


def test_location_is_invalidated_at_whichever_parent_has_it(origin, make_parent, make_child):
    origin.on(None, reply(FRESH, body=b"old"))
    origin.on("/form", *[reply(f"Location: {target}", status=303) for target in TARGETS])
    parents = {name: make_parent(name) for name in "pq"}
    client = Client(make_child(*parents.values()))
    owners = [parents[path_of(client.get(target))[0]] for target in TARGETS]
    origin.on(None, reply(FRESH, body=b"new"))
    for target, owner in zip(TARGETS, owners):
        client.post("/form")
        assert client.get(target).body == b"new"
        eventually(lambda: Client(owner).get(target).body == b"new")


def test_parent_hears_of_what_changed_while_it_was_away(origin, make_parent, make_child, tmp_path):
    socket = tmp_path / "p"
    origin.on("/a", reply(FRESH, body=b"old"), reply(FRESH, body=b"new"))
    parent = make_parent("p", listen=f"unix:{socket} 127.0.0.1:0")
    assert Client(parent).get("/a").body == b"old"
    socket.rename(tmp_path / "away")
    child = make_child(f"unix:{socket}")
    assert path_of(Client(child).post("/a")) == ["a"]
    child.set(SITE, ttl="1m").reload()
    (tmp_path / "away").rename(socket)
    assert Client(child).get("/a").body == b"new"
    eventually(lambda: Client(parent).get("/a").body == b"new")


def test_change_never_becomes_a_wider_purge_and_a_refusal_is_reported(origin, make_origin,
                                                                      make_child):
    parent = make_origin()
    parent.on(None, lambda request: request.respond(
        "Cache-Status: p", status=403 if request.method == "PURGE" else 421))
    child = make_child(parent.url)
    for target in "/*", "/(.*)", "/a":
        assert Client(child).post(target).status == 200
    child.wait_for_message("answers PURGE with 403")

    def purges():
        return [(request.target, request["Host"]) for request in parent.requests
                if request.method == "PURGE"]

    eventually(lambda: len(purges()) == 3)
    assert purges() == [("/%2A", HOST), ("/(.%2A)", HOST), ("/a", HOST)]


def test_origins_limit_does_not_count_requests_at_a_parent(make_origin, make_child):
    parent = make_origin()
    parent.on(None, hold)
    client = Client(make_child(parent.url, origin_max_connections=1))
    calls = [client.start(target) for target in TARGETS[:3]]
    for fetch in [parent.held() for _ in calls]:
        fetch.respond()
    assert {call.finish().status for call in calls} == {200}


def test_https_parent(origin, make_origin, make_child, tmp_path):
    certificate = Certificate(tmp_path / "parent")
    parent = make_origin(certificate=certificate)
    Client(make_child(parent.url, parent_ca=certificate.path, origin_host="backend")).get("/a")
    assert (parent.last["Host"], origin.count) == (HOST, 0)
