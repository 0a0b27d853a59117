"""The PURGE method: what it covers, its forms, and that nothing begun earlier undoes it."""

import signal

import pytest

from harness import (FRESH, HIT, HOST, RENEWED, SITE, STORED, Certificate, background, cache,
                     client_context, eventually, hold, not_stored, reply, site)

pytestmark = site(purge_from="127.0.0.0/8", hosts=f"{HOST}, *.{HOST}")

PAGES = ["/", "/a", "/a?x=1", "/ab", "/img/1.png", "/img/2.png", "/img.css"]
TAGGED = (FRESH, 'ETag: "one"', "Surrogate-Key: news")
SOFT = "Soft-Purge: 1"

# Each covers /a, which is TAGGED.
each_kind = pytest.mark.parametrize("order", [
    ("/a",), ("/a*",), ("/", "Surrogate-Key: news"), ("/", "X-Magento-Tags-Pattern: .*"),
], ids=["url", "prefix", "tag", "all"])
hard_and_soft = pytest.mark.parametrize("softness", [(), (SOFT,)], ids=["hard", "soft"])


def purge(client, target, *fields):
    response = client.request("PURGE", target, *fields)
    assert (response.status, response.detail) == (200, "purged")


def is_cached(client, target, *fields):
    return client.head(target, "Cache-Control: only-if-cached", *fields).status == 200


def gone(client, targets):
    return [target for target in targets if not is_cached(client, target)]


@pytest.fixture
def stocked(origin, client):
    """Each of PAGES is stored, with its own place in the list in a tag."""
    origin.on(None, lambda request: request.respond(
        FRESH, f"Surrogate-Key: page page_{PAGES.index(request.target)}"))
    assert {client.get(page).cache for page in PAGES} == {STORED}


@pytest.mark.parametrize("target, fields, covered", [
    ("/a", [], ["/a"]),
    ("/", [], ["/"]),
    ("/a?x=1", [], ["/a?x=1"]),
    ("/%61", [], ["/a"]),
    ("/A", [], []),
    ("/a*", [], ["/a", "/a?x=1", "/ab"]),
    ("/a?*", [], ["/a?x=1"]),
    ("/img/.*", [], ["/img/1.png", "/img/2.png"]),
    ("/img/(.*)", [], ["/img/1.png", "/img/2.png"]),
    ("/*", [], PAGES),
    ("/a", ["Surrogate-Key: page_0"], ["/"]),
    ("/", ["Cache-Tag: page_1,page_3"], ["/a", "/ab"]),
    ("/", ["xkey: page_1", "xkey-purge: page_3 other"], ["/a", "/ab"]),
    ("/", ["Surrogate-Key: page_"], []),
    # WordPress
    ("/a", ["X-Purge-Method: default"], ["/a"]),
    ("/a", ["X-Purge-Method: exact"], ["/a"]),
    ("/.*", ["X-Purge-Method: regex"], PAGES),
    ("/img/", ["X-Purge-Method: regex"], ["/img/1.png", "/img/2.png"]),
    ("/img\\..*", ["X-Purge-Method: regex"], ["/img.css"]),
    ("/a$", ["X-Purge-Method: regex"], ["/a"]),
    ("/", ["X-Purge-Method: ban-regex", "X-Ban-Regex: ^/img/.*"], ["/img/1.png", "/img/2.png"]),
    ("/", ["X-Purge-Method: tags", "X-Cache-Tags-Pattern: (^|,)(page_1|page_3)(,|$)"],
     ["/a", "/ab"]),
    # Drupal
    ("/", ["Cache-Tags: page_1 page_3"], ["/a", "/ab"]),
    ("/", ["Purge-Cache-Tags: page_1|page_3"], ["/a", "/ab"]),
    # Magento
    ("/", ["X-Magento-Tags-Pattern: ((^|,)page_1(,|$))|((^|,)page_3(,|$))"], ["/a", "/ab"]),
    ("/", ["X-Magento-Tags-Pattern: .*"], PAGES),
])
def test_purge_covers_what_it_names_and_no_more(origin, client, stocked, target, fields, covered):
    purge(client, target, *fields)
    assert gone(client, PAGES) == covered
    assert origin.count == len(PAGES)


def test_what_cannot_be_honoured_is_refused_and_changes_nothing(client, stocked):
    for target, *fields in [
        ("/img/*.png",),
        ("/.*/1.png",),
        ("/img/[0-9]+.png", "X-Purge-Method: regex"),
        ("/a|/img", "X-Purge-Method: regex"),
        ("/ab?", "X-Purge-Method: regex"),
        ("/a", "X-Purge-Method: page"),
        ("/", "X-Purge-Method: tags"),
        ("/", "X-Ban-Regex: \\.png$"),
        ("/", "X-Magento-Tags-Pattern: page_.*"),
        ("/", "Cache-Tags: page_(1|2)"),
        ("/", "Surrogate-Key: page", "Cache-Tags: page_1|page_\\d"),
        ("/", "X-Pool: blue"),
    ]:
        response = client.request("PURGE", target, *fields)
        assert response.error == (400, "purge-unsupported"), (target, fields)
    assert client.request("PURGE", "/", "Surrogate-Key: ,").error == (400, "bad-request")
    assert gone(client, PAGES) == []


def test_tags_are_read_from_each_field_that_carries_them(origin, client):
    names = ["Surrogate-Key", "Cache-Tag", "xkey", "Cache-Tags", "Purge-Cache-Tags",
             "X-Cache-Tags", "X-Magento-Tags", "X-Other"]
    origin.on(None, lambda request: request.respond(
        FRESH, f"{request.target[1:]}: first", f"{request.target[1:]}: a,node:1 b"))
    targets = [f"/{name}" for name in names]
    for target in targets:
        client.get(target)
    purge(client, "/", "Cache-Tags: node:1")
    assert gone(client, targets) == targets[:-1]


@pytest.mark.parametrize("networks", [None, "10.0.0.0/8, unix"])
def test_only_listed_clients_may_purge(origin, larder, client, stocked, networks):
    larder.set(SITE, purge_from=networks).reload()
    response = client.request("PURGE", "/*", "X-Forwarded-For: 10.0.0.1")
    assert response.error == (403, "purge-forbidden")
    assert (gone(client, PAGES), origin.count) == ([], len(PAGES))


@each_kind
def test_every_variant_and_port_goes(origin, client, order):
    origin.on("/a", reply(*TAGGED, "Vary: X-Size"))
    copies = [(f"X-Size: {size}", f"Host: {HOST}{port}") for size in "SML" for port in ("", ":81")]
    assert {client.get("/a", *fields).cache.endswith("stored") for fields in copies} == {True}
    purge(client, *order, f"Host: {HOST.upper()}.:6081")
    assert not any(is_cached(client, "/a", *fields) for fields in copies)


@each_kind
def test_both_schemes_go(make_larder, origin, tmp_path, order):
    certificate = Certificate(tmp_path / "shop", f"DNS:{HOST}")
    larder = make_larder(origin).set("server", listen_tls="127.0.0.1:0")
    larder.set(SITE, **certificate.settings).start()
    origin.on("/a", reply(*TAGGED))
    plain, secure = larder.connect(), larder.connect_tls(client_context(certificate))
    for purger in plain, secure:
        assert [plain.ask("/a").cache, secure.ask("/a").cache] == [STORED, STORED]
        assert purger.ask(*order, method="PURGE").status == 200


@pytest.mark.parametrize("order, other_host_stays", [
    (("/a",), True), (("/*",), True), (("/", "xkey: news"), False),
    (("/", "Cache-Tags: .*"), False),
])
def test_urls_are_of_one_host_and_tags_of_one_site(origin, larder, client, order, other_host_stays):
    larder.set("site blog", origin=origin.url).reload()
    origin.on("/a", reply(*TAGGED))
    hosts = [f"Host: {HOST}", f"Host: www.{HOST}", "Host: blog"]
    for host in hosts:
        client.get("/a", host)
    purge(client, *order)
    assert [is_cached(client, "/a", host) for host in hosts] == [False, other_host_stays, True]


@site(ignore_query="utm_*", sort_query="on")
def test_url_is_read_as_keys_are(origin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a?b=2&a=1&utm_source=x")
    purge(client, "/a?utm_medium=y&b=2&a=1")
    assert client.get("/a?a=1&b=2").cache == STORED


@each_kind
def test_what_is_fetched_after_a_purge_stays_until_the_next(origin, client, order):
    origin.on("/a", reply(*TAGGED))
    for _ in range(3):
        purge(client, *order)
        assert [client.get("/a").cache for _ in range(2)] == [STORED, HIT]


@each_kind
@site(coherence="invalidate")
def test_soft_purge_leaves_a_copy_to_revalidate(origin, client, order):
    origin.on("/a", reply(*TAGGED), reply(status=304))
    client.get("/a")
    purge(client, *order, SOFT)
    response = client.get("/a")
    assert (response.cache, response.body) == (RENEWED, b"one")
    assert origin.last["If-None-Match"] == '"one"'
    assert client.get("/a").cache == HIT


@pytest.mark.parametrize("fields, expected", [
    (["Fastly-Soft-Purge: 1"], RENEWED), (["xkey-softpurge: news"], RENEWED),
    (["Soft-Purge: 0"], STORED), (["Soft-Purge: false"], STORED),
    (["xkey-softpurge: news", "xkey-purge: news"], STORED),
])
def test_ways_to_ask_for_a_soft_purge(origin, client, fields, expected):
    origin.on("/a", lambda request: request.respond(
        *TAGGED, status=304 if request["If-None-Match"] else 200))
    client.get("/a")
    purge(client, "/a", *fields)
    assert client.get("/a").cache == expected


@site(stale_while_revalidate="1h")
def test_softly_purged_copy_is_served_while_it_is_replaced(origin, client):
    origin.on("/a", reply(FRESH), hold)
    client.get("/a")
    purge(client, "/a", SOFT)
    assert client.get("/a").detail == "stale-while-revalidate"
    origin.held().respond(FRESH, body=b"two")
    eventually(lambda: client.get("/a").body == b"two")


@pytest.mark.parametrize("softness, status", [((), 502), ((SOFT,), 200)])
def test_only_a_softly_purged_copy_stands_in_for_a_dead_origin(origin, client, softness, status):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    purge(client, "/a", *softness)
    origin.stop()
    assert client.get("/a").status == status


def test_purge_frees_the_room_without_another_request(origin, larder, client):
    larder.set("cache", ram="1M").reload()
    origin.on(None, reply(FRESH, body=bytes(700_000)))
    for _ in range(20):
        client.get("/popular")
    purge(client, "/pop*")
    assert client.get("/new").cache == STORED


def test_survivors_are_served_whole_while_they_move_into_the_holes(origin, larder, client):
    def body(number):
        return b"%04d" % number * 2000

    origin.on(None, lambda request: request.respond(
        FRESH, f"xkey: {request.target[-1]}", body=body(int(request.target[1:]))))
    connection = larder.connect()
    for number in range(800):
        connection.ask(f"/{number}")
    purging = background(lambda: [purge(client, "/", f"xkey: {tag}") for tag in range(1, 10)])
    for finished in iter(purging.done, None):
        for number in range(0, 800, 10):
            response = connection.ask(f"/{number}")
            assert (response.cache, response.body) == (HIT, body(number))
        if finished:
            break
    purging.result()


# A barrier.

@each_kind
@hard_and_soft
def test_fetch_that_began_earlier_serves_its_client_alone(origin, client, order, softness):
    origin.on("/a", hold, reply(*TAGGED, body=b"two"))
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    purge(client, *order, *softness)
    later = client.join("/a")
    fetch.respond(*TAGGED)
    response = first.finish()
    assert (response.cache, response.body) == (not_stored("invalidated"), b"one")
    assert [waiter.finish().body, later.finish().body, client.get("/a").body] == [b"two"] * 3
    assert origin.count == 2


@each_kind
@hard_and_soft
def test_body_that_was_arriving_is_finished_but_not_kept(origin, larder, client, order, softness):
    origin.on("/a", hold, reply("Cache-Control: private", body=b"two"))
    first = client.start("/a")
    fetch = origin.held()
    fetch.begin(*TAGGED, length=3)
    fetch.send(b"o")
    assert first.head().cache == STORED
    purge(client, *order, *softness)
    assert client.get("/a").body == b"two"
    fetch.end(b"ne")
    assert first.finish().body == b"one"
    larder.settle()
    assert not is_cached(client, "/a", "Cache-Control: max-stale")


@each_kind
@hard_and_soft
def test_revalidation_that_began_earlier_renews_nothing(origin, larder, client, order, softness):
    origin.on("/a", reply(*TAGGED), hold, reply(*TAGGED, body=b"two"))
    client.get("/a")
    purge(client, "/a", SOFT)
    first = client.start("/a")
    fetch = origin.held()
    purge(client, *order, *softness)
    later = client.join("/a")
    fetch.respond(FRESH, status=304)
    assert first.finish().body == b"one"
    assert [later.finish().body, client.get("/a").body] == [b"two"] * 2


def test_tag_of_the_old_copy_stops_a_304_that_drops_the_tag(origin, client):
    origin.on("/a", reply(*TAGGED), hold, reply(FRESH, body=b"two"))
    client.get("/a")
    purge(client, "/a", SOFT)
    first = client.start("/a")
    fetch = origin.held()
    purge(client, "/", "Surrogate-Key: news")
    later = client.join("/a")
    fetch.respond(FRESH, "Surrogate-Key: archive", status=304)
    first.finish()
    assert [later.finish().body, client.get("/a").body] == [b"two"] * 2


@site(stale_while_revalidate="1h")
def test_background_refresh_that_began_earlier_stores_nothing(origin, larder, client):
    origin.on("/a", reply(*TAGGED), hold)
    client.get("/a")
    purge(client, "/a", SOFT)
    client.get("/a")
    fetch = origin.held()
    purge(client, "/a")
    fetch.respond(*TAGGED, body=b"two")
    larder.settle()
    assert not is_cached(client, "/a")


def test_waiters_do_not_fall_back_on_a_copy_purged_meanwhile(origin, client, expired):
    origin.on("/a", hold)
    calls = [client.start("/a")]
    fetch = origin.held()
    calls.append(client.join("/a"))
    purge(client, "/a")
    fetch.respond(status=503)
    origin.on("/a", reply(status=503))
    origin.stop()
    assert all(call.finish().status >= 500 for call in calls)


def test_purge_of_something_else_does_not_disturb_a_fetch(origin, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    for order in ("/b",), ("/b*",), ("/", "xkey: sport"), ("/a", f"Host: www.{HOST}"):
        purge(client, *order)
    fetch.respond(*TAGGED)
    assert (first.finish().cache, waiter.finish().body) == (STORED, b"one")
    assert (client.get("/a").cache, origin.count) == (HIT, 1)


def test_purge_outlasts_a_reload(origin, larder, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    larder.set(SITE, partition="static", ram="1M").reload()
    purge(client, "/a")
    larder.set(SITE, partition="shared", ram=None).reload()
    fetch.respond(FRESH)
    assert first.finish().cache == not_stored("invalidated")


# The file.

def recorded(larder):
    header, *lines = (larder.folder / "cache/purges").read_text().splitlines()
    assert header == "larder purges 1"
    return [line.split(" ", 2)[2] for line in lines]


def kill(larder):
    larder.signal(signal.SIGKILL)
    larder.process.wait()


@cache(dir="cache")
def test_acknowledged_purges_are_in_the_file_after_kill_9_and_restart(larder, client):
    purge(client, "/caf%C3%A9%20100%25")
    purge(client, "/img/*", SOFT)
    purge(client, "/", "xkey: news")
    purge(client, "/", "Cache-Tags: .*")
    kill(larder)
    expected = [f"shop url hard {HOST} /caf%C3%A9%20100%25", f"shop prefix soft {HOST} /img/",
                "shop tag hard  news", "shop all hard  "]
    assert recorded(larder) == expected
    assert recorded(larder.start()) == expected


@cache(dir="cache")
@pytest.mark.parametrize("harm, expected", [
    (lambda text: text[:-3], [f"shop url hard {HOST} /a"]),
    (lambda text: text.replace("/a", "/x"), ["shop all hard  "]),
], ids=["torn", "damaged"])
def test_torn_last_line_is_dropped_and_damage_purges_everything(larder, client, harm, expected):
    purge(client, "/a")
    purge(client, "/b")
    kill(larder)
    file = larder.folder / "cache/purges"
    file.write_text(harm(file.read_text()))
    assert recorded(larder.start()) == expected
    assert ("is damaged" in larder.messages) == ("all" in expected[0])


@cache(dir="cache")
def test_file_of_a_newer_format_is_left_alone(make_larder, origin):
    larder = make_larder(origin)
    file = larder.folder / "cache/purges"
    file.parent.mkdir()
    file.write_text("larder purges 2\n")
    result = larder.run("-c", larder.write())
    assert (result.returncode, file.read_text()) == (1, "larder purges 2\n")
    assert "format of a newer Larder" in result.stderr


@cache(dir="cache")
def test_purge_that_cannot_be_saved_is_in_force_and_says_so(larder, client, stocked):
    file = larder.folder / "cache/purges"
    file.unlink()
    file.mkdir()
    assert client.request("PURGE", "/a").error == (500, "purge-unsaved")
    assert gone(client, PAGES) == ["/a"]
    file.rmdir()
    purge(client, "/ab")
    assert recorded(larder) == [f"shop url hard {HOST} /a", f"shop url hard {HOST} /ab"]
