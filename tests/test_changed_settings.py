"""A change of settings leaves no content that the new ones would never have stored."""

import pytest

from harness import FRESH, HIT, SITE, STORED, Client, eventually, hold, reply, site
from harness.disk import DISK_HIT, disk
from harness.moves import STUCK, move, stats, wait_for_phase

RULE = "request_header.X-Tenant"
OUTDATING = [
    ({"set_cookie": "store"}, {"set_cookie": "strip"}),
    ({"set_cookie": "strip"}, {"set_cookie": None}),
    ({"bypass_cookies": "a"}, {"bypass_cookies": "a, b"}),
    ({}, {"ignore_cookies": "*"}),
    ({"ignore_query": "a, b"}, {"ignore_query": "a"}),
    ({"sort_query": "on"}, {"sort_query": "off"}),
    ({"store_unframed": "on"}, {"store_unframed": "off"}),
    ({}, {RULE: "1"}),
    ({RULE: "1"}, {RULE: "2"}),
    ({RULE: "1"}, {RULE: None}),
    ({}, {"remove_request_headers": "X-Debug"}),
    ({}, {"origin_host": "other.example"}),
]
HARMLESS = [
    ({}, {"set_cookie": "store"}),
    ({"bypass_cookies": "a, b"}, {"bypass_cookies": "b"}),
    ({"ignore_cookies": "a, b"}, {"ignore_cookies": "b, a"}),
    ({"remove_request_headers": "X-Debug"}, {"remove_request_headers": None}),
    ({}, {"ttl": "1h", "response_header.X-A": "1", "origin_via": "off", "read_timeout": "9m"}),
]

pytestmark = pytest.mark.http1_only


@pytest.fixture(autouse=True)
def cacheable(origin):
    origin.on(None, reply(FRESH, 'ETag: "one"'))


def outcome_of_change(larder, client, path, before, after):
    larder.set(SITE, **before).reload()
    assert client.get(path).cache == STORED
    larder.set(SITE, **after).reload()
    outcome = client.get(path).cache
    larder.set(SITE, **dict.fromkeys(before | after)).reload()
    return outcome


def test_changes_that_outdate_content(larder, client):
    for number, (before, after) in enumerate(OUTDATING):
        start = len(larder.messages)
        assert outcome_of_change(larder, client, f"/{number}", before, after) == STORED, after
        setting = next(iter(after)).lower()
        assert f"site shop: purged /*, since {setting} has changed" in larder.messages[start:]


def test_changes_that_do_not(larder, client):
    for number, (before, after) in enumerate(HARMLESS):
        assert outcome_of_change(larder, client, f"/{number}", before, after) == HIT, after


@site(set_cookie="store")
def test_stored_cookie_is_not_served_after_leaving_set_cookie_store(origin, larder, client):
    origin.on("/a", reply(FRESH, "Set-Cookie: id=1", 'ETag: "one"'), reply(FRESH))
    client.get("/a")
    larder.set(SITE, set_cookie="strip").reload()
    assert client.get("/a")["Set-Cookie"] is None


def test_another_origin_has_other_content_unless_they_were_listed_together(
        origin, make_origin, larder, client):
    second, third = make_origin(), make_origin()
    third.on("/a", reply(FRESH, 'ETag: "one"', body=b"third"))
    client.get("/a")
    for origins in f"{origin.url}, {second.url}", second.url:
        larder.set(SITE, origin=origins).reload()
        assert client.get("/a").cache == HIT
    larder.set(SITE, origin=third.url).reload()
    assert client.get("/a").body == b"third"


def test_paths_section_outdates_only_its_own_paths(larder, client):
    paths = "/shop/cart/a", "/shop/a.css", "/blog/a"

    def purged_by(name, **settings):
        for path in paths:
            client.get(path)
        if settings:
            larder.set(name, **settings)
        else:
            del larder.sections[name]
        larder.reload()
        return [path for path in paths if client.get(path).fwd == "uri-miss"]

    assert purged_by(f"{SITE} /shop/*", set_cookie="store") == []
    assert purged_by(f"{SITE} /shop/cart/*", ttl="1h") == ["/shop/cart/a"]
    assert purged_by(f"{SITE} /shop/cart/*", ttl="2h") == []
    assert purged_by(f"{SITE} /shop/cart/*", bypass_cookies="cart") == ["/shop/cart/a"]
    assert purged_by(f"{SITE} /blog/*", ttl="1h") == []
    assert "/shop/a.css" in purged_by(f"{SITE} /*/a*.css", ttl="1h")
    assert purged_by(f"{SITE} /shop/*") == ["/shop/cart/a", "/shop/a.css"]


def test_overlapping_sections_that_change_places(larder, client):
    larder.set(f"{SITE} /a/*", set_cookie="store").set(f"{SITE} /*/b", set_cookie="strip").reload()
    client.get("/a/b")
    larder.sections[f"{SITE} /a/*"] = larder.sections.pop(f"{SITE} /a/*")
    larder.reload()
    assert client.get("/a/b").cache == STORED


def test_changed_rule_spares_only_what_varies_by_its_field(origin, larder, client):
    origin.on("/varies", lambda request: request.respond(FRESH, "Vary: x-tenant, X-Other"))

    def after(**settings):
        client.get("/plain"), client.get("/varies", "X-Tenant: 1")
        larder.set(SITE, **settings).reload()
        return client.get("/plain").cache, client.get("/varies", "X-Tenant: 1").cache

    assert after(**{RULE: "1"}) == (STORED, HIT)
    assert after(**{RULE: None, "request_header.X-Third": "1"}) == (STORED, STORED)
    assert after(**{RULE: "1", "bypass_cookies": "a"}) == (STORED, STORED)


def test_other_sites_keep_theirs(origin, larder, client):
    larder.set("site blog", hosts="blog.example", origin=origin.url).reload()
    client.get("/a", "Host: blog.example")
    larder.set(SITE, bypass_cookies="a").reload()
    assert client.get("/a", "Host: blog.example").cache == HIT


def test_fetch_under_way_is_not_stored(origin, larder, client):
    origin.on("/a", hold, reply(FRESH, body=b"new"))
    call = client.start("/a")
    fetch = origin.held()
    larder.set(SITE, **{RULE: "1"}).reload()
    fetch.respond(FRESH)
    assert (call.finish().body, client.get("/a").body) == (b"one", b"new")


@site(coalesce_timeout="1h")
def test_nor_is_one_that_an_earlier_request_begins_afterwards(origin, larder, client):
    origin.on("/a", hold, reply(FRESH, body=b"old"), reply(FRESH, body=b"new"))
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    larder.set(SITE, **{RULE: "1"}).reload()
    fetch.respond("Cache-Control: private")
    assert (first.finish().body, waiter.finish().body) == (b"one", b"old")
    assert client.get("/a").body == b"new"


@disk()
def test_change_made_while_stopped_outdates_the_disk_tier(larder):
    def after_restart(**settings):
        larder.stop()
        return Client(larder.set(SITE, **settings).start()).get("/a").cache

    Client(larder).get("/a")
    larder.settle()
    assert after_restart(max_ttl="1h") == DISK_HIT
    assert after_restart(bypass_cookies="session") == STORED
    assert after_restart() == DISK_HIT


def test_move_brings_nothing_from_a_node_that_changes_later(make_cluster, origin):
    a, b = make_cluster("ab").set(SITE, nodes="a", set_cookie="store").start()
    origin.on(None, reply(FRESH, "Set-Cookie: id=1"))
    b.set(SITE, set_cookie="strip").reload()
    for path in "/a", "/b", "/c":
        a.client.get(path)
    wait_for_phase(a, move(a, b, **STUCK), "warming")
    assert stats(b)["ram_objects"] == 1
    a.set(SITE, set_cookie="strip").reload()
    eventually(lambda: stats(b)["ram_objects"] == 0, "b to drop what it has copied")
