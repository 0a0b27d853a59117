"""Unsafe methods invalidate what they may have changed."""

import pytest

from harness import FRESH, HIT, HOST, KB, SITE, STALE, STORED, hold, reply, site
from harness.disk import restart
from harness.larderd import Larder
from harness.media import File

OLD = File(100 * KB, FRESH, 'ETag: "one"')
NEW = File(100 * KB, FRESH, 'ETag: "two"', version=2)


@pytest.fixture
def invalidates(origin, client):
    """Whether a request to `target`, answered like this, drops the stored copy of /dir/a."""
    def check(method, target, *fields, status=200):
        origin.on(None, reply(FRESH))
        client.get("/dir/a")
        assert client.get("/dir/a").cache == HIT
        origin.on(None, reply(*fields, status=status), reply(FRESH))
        assert client.request(method, target, body=b"form").status == status
        return client.get("/dir/a").cache != HIT
    return check


def test_unsafe_and_unknown_methods_invalidate(invalidates):
    for method in "POST", "PUT", "DELETE", "PATCH", "FROBNICATE":
        assert invalidates(method, "/dir/a"), method
    assert not invalidates("OPTIONS", "/dir/a")


def test_only_success_invalidates(invalidates):
    for status in 201, 204, 302, 303:
        assert invalidates("POST", "/dir/a", status=status), status
    for status in 400, 401, 403, 404, 405, 500, 503:
        assert not invalidates("POST", "/dir/a", status=status), status


def test_other_urls_are_left_alone(invalidates):
    for target in "/dir/a?x", "/dir/", "/dir/A":
        assert not invalidates("POST", target), target


@pytest.mark.parametrize("name", ["Location", "Content-Location"])
def test_named_url_on_the_same_host_is_invalidated(invalidates, name):
    for url in ("/dir/a", "a", "./a", "../dir/a", "/dir/a#top", f"http://{HOST}/dir/a",
                f"//{HOST}/dir/a", f"HTTP://{HOST.upper()}:80/dir/a"):
        assert invalidates("POST", "/dir/form", f"{name}: {url}", status=201), url
    for url in "/a", "http://other.example/dir/a", f"http://{HOST}:81/dir/a", "", "http://[":
        assert not invalidates("POST", "/dir/form", f"{name}: {url}", status=201), url
    assert not invalidates("POST", "/dir/form", f"{name}: /dir/a", status=403)


@site(hosts="*.example")
def test_one_host_cannot_invalidate_another(origin, client):
    origin.on("/a", reply(FRESH, "Location: http://other.example/a"))
    client.get("/a", "Host: other.example")
    client.post("/a")
    assert client.get("/a", "Host: other.example").cache == HIT


@site(ignore_query="utm_*")
def test_invalidation_goes_by_the_key(invalidates):
    assert invalidates("POST", "/dir/a?utm_source=mail")
    assert invalidates("POST", "/form", "Location: /dir/a?utm_source=mail", status=303)


@site(bypass_cookies="session")
def test_write_by_a_logged_in_user_invalidates(origin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    client.post("/a", "Cookie: session=1", "Authorization: Bearer alice")
    assert client.get("/a").cache == STORED


def test_uncached_form_invalidates_the_page_it_leads_to(larder, invalidates):
    larder.set(f"{SITE} /admin/*", cache="off").reload()
    assert invalidates("POST", "/admin/edit", "Location: /dir/a", status=303)


def test_write_that_never_reached_the_origin_invalidates_nothing(origin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    origin.stop()
    assert client.post("/a").status == 502
    assert client.get("/a").cache == HIT


def test_every_variant_is_invalidated(origin, client):
    themes = "X-Theme: dark", "X-Theme: light", "X-No: theme"
    origin.on("/a", reply(FRESH, "Vary: X-Theme"))
    for theme in themes:
        client.get("/a", theme)
    origin.on("/a", reply(FRESH, "Vary: X-Theme", body=b"two"))
    client.post("/a")
    assert [client.get("/a", theme).body for theme in themes] == [b"two"] * 3


def test_invalidation_is_in_force_when_the_writer_sees_the_status(origin, client):
    origin.on("/a", reply(FRESH), hold, reply(FRESH, body=b"two"))
    client.get("/a")
    write = client.start("/a", method="POST", body=b"form")
    origin.held().begin()
    assert write.head().status == 200
    assert client.get("/a").body == b"two"


def test_invalidated_copy_is_not_served_stale(origin, client):
    origin.on("/a", reply(*STALE, "Cache-Control: stale-while-revalidate=3600"), reply(status=204))
    client.get("/a")
    client.request("DELETE", "/a")
    origin.stop()
    assert client.get("/a").status == 502


def test_fetch_begun_before_a_write_is_neither_joined_nor_stored(origin, client):
    origin.on("/a", hold, reply(status=204), reply(FRESH, body=b"new"))
    before = client.start("/a")
    fetch = origin.held()
    client.post("/a")
    assert client.get("/a").body == b"new"
    fetch.respond(FRESH, body=b"old")
    response = before.finish()
    assert (response.body, response.detail) == (b"old", "invalidated")
    hit = client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"new")


def test_body_under_way_during_a_write_is_finished_but_not_kept(origin, client):
    origin.on("/a", hold, reply(status=204), reply(FRESH, body=b"new"))
    before = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=3)
    fetch.send(b"o")
    before.read(1)
    client.post("/a")
    fetch.end(b"ld")
    assert before.finish().body == b"old"
    assert client.get("/a").body == b"new"


@pytest.mark.parametrize("window", [0, 3600], ids=["waited for", "background"])
def test_revalidation_begun_before_a_write_brings_nothing_back(origin, larder, client, window):
    origin.on("/a", reply(*STALE, f"Cache-Control: stale-while-revalidate={window}"), hold,
              reply(status=204), reply(FRESH, body=b"new"))
    client.get("/a")
    before = client.start("/a")
    fetch = origin.held()
    client.post("/a")
    fetch.respond(FRESH, status=304)
    assert before.finish().status == 200
    larder.settle()
    assert client.get("/a").body == b"new"


@pytest.mark.http1_only
@site(purge_from="127.0.0.1")
@pytest.mark.parametrize("section, method, setting, usual, meanwhile", [
    (SITE, "POST", "slice", "32K", "0"), (f"{SITE} /a*", "POST", "slice", "32K", "0"),
    (SITE, "POST", "sort_query", "off", "on"), (SITE, "PURGE", "ignore_query", None, "y")])
@pytest.mark.parametrize("apply", [Larder.reload, restart], ids=["reload", "restart"])
def test_change_holds_for_what_was_stored_under_other_keys(origin, larder, client, apply, section,
                                                           method, setting, usual, meanwhile):
    restart(larder.set("cache", disk="8M", dir="state").set(section, **{setting: usual}))
    origin.on(None, OLD)
    assert client.get("/a?y&x").body == OLD[:]
    apply(larder.set(section, **{setting: meanwhile}))
    origin.on(None, NEW)
    assert client.request(method, "/a?y&x").status == 200
    apply(larder.set(section, **{setting: usual}))
    assert client.get("/a?y&x").body == NEW[:]


@pytest.mark.http1_only
@site(ignore_query="utm_*, ref")
def test_settings_that_leave_keys_alone_keep_content_fresh(origin, larder, client):
    larder.set(f"{SITE} /films/*", slice="32K").reload()
    origin.on("/a", OLD)
    assert client.get("/a").cache == STORED
    larder.set(f"{SITE} /films/*", slice="64K").set(f"{SITE} /films/new/*", slice="1M")
    larder.set(f"{SITE} *.css", ttl="1h").set(SITE, ignore_query="ref, utm_*").reload()
    assert client.get("/a").cache == HIT


@pytest.mark.http1_only
def test_restart_keeps_content_fresh_under_the_keys_of_the_last_reload(origin, larder, client):
    restart(larder.set("cache", disk="8M", dir="state"))
    larder.set(SITE, sort_query="on").set(f"{SITE} /api/*", cache="off").reload()
    origin.on("/a", OLD)
    assert client.get("/a").cache == STORED
    restart(larder.set(SITE, ttl="1h"))
    assert client.get("/a").cache.startswith("hit")


@pytest.mark.http1_only
def test_change_is_applied_by_the_settings_at_its_answer(origin, larder, client):
    origin.on("/a", hold, OLD)
    call = client.start("/a", method="POST")
    held = origin.held()
    larder.set(SITE, slice="32K").reload()
    assert client.get("/a").body == OLD[:]
    origin.on("/a", NEW)
    held.respond()
    assert call.finish().status == 200
    assert client.get("/a").body == NEW[:]


@pytest.mark.http1_only
def test_change_that_outlasts_a_change_of_keys_holds(origin, larder, client):
    origin.on("/a", hold, OLD, NEW)
    change = client.start("/a?y", method="POST", body=b"form")
    at_origin = origin.held()
    larder.set(SITE, ignore_query="y").reload()
    assert client.get("/a?y").body == OLD[:]
    at_origin.respond()
    assert change.finish().status == 200
    assert client.get("/a?y").body == NEW[:]


@pytest.mark.http1_only
@site(purge_from="127.0.0.1")
def test_purge_finds_a_path_that_rules_disagree_on_for_a_time(origin, larder, client):
    larder.set(f"{SITE} /a/*", ignore_query="y").reload()
    origin.on(None, OLD)
    assert client.get("/a//b?y").cache == STORED
    larder.set(f"{SITE} /a/b*", ignore_query="y").reload()
    origin.on(None, NEW)
    assert client.request("PURGE", "/a//b?y").status == 200
    del larder.sections[f"{SITE} /a/b*"]
    larder.reload()
    assert client.get("/a//b?y").body == NEW[:]
