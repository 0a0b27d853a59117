"""Creating, changing and deleting sites while serving, and how overrides live with the file."""

import json
import resource

import pytest

from harness import (FRESH, HIT, HOST, KB, MB, NODE, SITE, STORED, background, cache, hold, noise,
                     reply, section, site)
from harness.admin import WITH_ADMIN
from harness.disk import await_on_disk, disk

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only]

SHOP = "/v1/sites/shop"
BLOG = "/v1/sites/blog"
ON_BLOG = "Host: blog"


def crash_and_start(larder):
    larder.process.kill()
    larder.process.wait()
    larder.start()


def setting(admin, key, path=SHOP):
    answer = admin.get(path)
    return answer["settings"][key], answer["sources"][key]


def test_a_site_is_created_served_and_deleted(origin, admin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a", ON_BLOG).status == 421
    created = admin.put(BLOG, {"origin": origin.url})
    assert (created.status, created["name"], created["nodes"]) == (201, "blog", [NODE])
    assert [client.get("/a", ON_BLOG).cache for _ in range(2)] == [STORED, HIT]
    assert [each["name"] for each in admin.get("/v1/sites")["sites"]] == ["shop", "blog"]
    assert admin.put(BLOG, {"origin": origin.url}).status == 200
    assert client.get("/a", ON_BLOG).cache == HIT
    assert admin.delete(BLOG).status == 200
    assert client.get("/a", ON_BLOG).status == 421
    assert admin.get(BLOG).status == admin.delete(BLOG).status == 404
    assert admin.patch(BLOG, {"origin": origin.url}).status == 404
    assert admin.get("/v1/overrides")["sites"] == {}


@pytest.mark.parametrize("restart", [False, True])
@cache(disk="64M")
def test_a_site_made_again_has_none_of_the_old_content(origin, larder, admin, client, restart):
    origin.on("/a", reply(FRESH, body=b"old"), reply(FRESH, body=b"new"))
    admin.put(BLOG, {"origin": origin.url})
    client.get("/a", ON_BLOG)
    larder.stop()
    larder.start()
    assert client.get("/a", ON_BLOG).body == b"old"
    admin.delete(BLOG)
    if restart:
        crash_and_start(larder)
    admin.put(BLOG, {"origin": origin.url})
    if restart:
        crash_and_start(larder)
    assert client.get("/a", ON_BLOG).body == b"new"


@site(ttl="1h")
def test_an_override_is_in_force_until_null_removes_it(origin, admin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    admin.patch(SHOP, {"TTL": "2h"})
    assert (setting(admin, "ttl"), client.get("/a").lifetime) == (("2h", "override"), 7200)
    admin.patch(SHOP, {"ttl": None})
    assert (setting(admin, "ttl"), client.get("/a").lifetime) == (("1h", "file"), 3600)
    assert admin.get("/v1/overrides")["sites"] == {}


def test_patch_adds_to_the_overrides_and_put_replaces_them(admin):
    admin.patch(SHOP, {"ttl": "1m"})
    admin.patch(SHOP, {"max_ttl": "2m"})
    assert setting(admin, "ttl") == ("1m", "override")
    admin.put(SHOP, {"max_ttl": "3m"})
    assert [setting(admin, key) for key in ("ttl", "max_ttl", "hosts")] == [
        ("unset", "built-in"), ("3m", "override"), (HOST, "file")]


def test_json_values_become_text(admin):
    answer = admin.patch(SHOP, {
        "ttl": 90, "max_ttl": 1.5, "max_object_size": 1048576.0, "cache": False, "sort_query": True,
        "hosts": [HOST, "*.Shop.example"], "ignore_query": [], "purge_from": [],
        "coherence": " validate "})
    expected = {"ttl": "90s", "max_ttl": "1500ms", "max_object_size": "1M", "cache": "off",
                "sort_query": "on", "hosts": f"{HOST}, *.shop.example", "ignore_query": "unset",
                "purge_from": "none", "coherence": "validate"}
    assert {key: answer["settings"][key] for key in expected} == expected


def test_the_settings_that_are_shown_can_be_sent_back(admin):
    settings = admin.get(SHOP)["settings"]
    assert admin.put(SHOP, settings)["settings"] == settings


@section(f"{SITE} /static/*", ttl="1d", max_ttl="1w")
def test_sections_for_paths_are_overridden_too(origin, admin, client):
    origin.on(None, reply(FRESH))
    answer = admin.patch(SHOP, {"paths": {"/static/*": {"ttl": "2d"}, "*.css": {"ttl": 60}}})
    assert answer["paths"]["/static/*"] == {"settings": {"ttl": "2d", "max_ttl": "1w"},
                                            "sources": {"ttl": "override", "max_ttl": "file"}}

    def lifetimes():
        return [client.get(path) and client.get(path).lifetime for path in ("/static/a", "/a.css")]

    assert lifetimes() == [2 * 86400, 60]
    admin.patch(SHOP, {"paths": {"*.css": None}})
    assert lifetimes() == [2 * 86400, 3600]
    admin.patch(SHOP, {"paths": None})
    assert lifetimes() == [86400, 3600]


def test_a_refusal_names_the_field_and_changes_nothing(origin, larder, admin):
    admin.put(BLOG, {"origin": origin.url, "partition": "static", "ram": "200M"})
    stored = larder.folder / "state/overrides.json"
    before = admin.get("/v1/config").json, stored.read_text()
    for changes, field, cause in [
        ({"ttl": "soon"}, "ttl", "is not a duration"),
        ({"ttl": -1}, "ttl", "is not a duration"),
        ({"ttl": ""}, "ttl", "the value is missing"),
        ({"ttl": {"days": 1}}, "ttl", "must be a string"),
        ({"tll": "1h"}, "tll", 'did you mean "ttl"'),
        ({"tll": None}, "tll", 'did you mean "ttl"'),
        ({"": 1}, "", "unknown setting"),
        ({"workers": 2}, "workers", "belongs in [server]"),
        ({"origin": "ftp://a"}, "origin", "must start with http://"),
        ({"origin_host": "a\r\nX: y"}, "origin_host", "control character"),
        ({"hosts": ["a b"]}, "hosts", "a comma or a space"),
        ({"hosts": "blog"}, "hosts", "already claimed"),
        ({"partition": "static", "ram": "100M"}, "ram", "100M (shop) + 200M (blog) = 300M"),
        ({"partition": "exclusive"}, "partition", "use static"),
        ({"paths": {"/a": {"ttl": "soon"}}}, "paths./a.ttl", "is not a duration"),
        ({"paths": {"/a": {"origin": origin.url}}}, "paths./a.origin", "belongs in"),
        ({"paths": {"a": {"ttl": 1}}}, "paths.a", "must start with /"),
        ({"paths": {"": {"ttl": 1}}}, "paths", "cannot be empty"),
        ({"paths": {"/a": 1}}, "paths./a", "must be an object"),
        ({"paths": []}, "paths", "must be an object"),
    ]:
        answer = admin.patch(SHOP, {"max_ttl": "1m", **changes})
        assert answer.fault == (422, field) and cause in answer["detail"], changes
    assert admin.put("/v1/sites/news", {}).fault == (422, "origin")
    assert admin.put("/v1/sites/a%20b", {"origin": origin.url}).fault == (422, "name")
    assert len(admin.patch(SHOP, {"ttl": "x", "max_ttl": "y"})["errors"]) == 2
    assert (admin.get("/v1/config").json, stored.read_text()) == before


@disk()
def test_a_new_site_never_gets_the_content_of_a_deleted_namesake(origin, larder, admin, client):
    origin.on("/a", reply(FRESH, body=b"the first's"), reply(FRESH, body=b"the second's"))
    admin.put(BLOG, {"origin": origin.url})
    client.get("/a", ON_BLOG)
    await_on_disk(larder, b"the first's")
    resource.prlimit(larder.process.pid, resource.RLIMIT_FSIZE, (8 * KB, 8 * KB))  # cache.mdb stays
    assert (admin.delete(BLOG).status, admin.put(BLOG, {"origin": origin.url}).status) == (200, 201)
    crash_and_start(larder)
    assert client.get("/a", ON_BLOG).body == b"the second's"


def test_a_share_that_does_not_fit_is_blamed_on_its_override(admin):
    answer = admin.patch(SHOP, {"partition": "static", "ram": "5T"})
    assert answer["detail"].startswith("overrides of site shop: ram: the shares add up")


def test_a_change_that_cannot_be_stored_is_refused(larder, admin):
    obstacle = larder.folder / "state/overrides.json"
    obstacle.mkdir()
    answer = admin.patch(SHOP, {"ttl": "1h"})
    assert answer.status == 500 and "cannot write" in answer["detail"]
    assert setting(admin, "ttl") == ("unset", "built-in")


def test_a_change_that_cannot_be_applied_is_not_left_stored(larder, admin):
    logs = larder.folder / "logs"
    logs.mkdir()
    larder.set("server", access_log="logs/access").reload()
    logs.rename(larder.folder / "moved")
    assert admin.patch(SHOP, {"ttl": "1h"}).status == 500
    logs.mkdir()
    crash_and_start(larder)
    assert setting(admin, "ttl") == ("unset", "built-in")


def test_a_resize_is_answered_once_it_holds(origin, admin, client):
    origin.on(None, reply(FRESH, body=noise(100 * KB)))
    for number in range(40):
        client.get(f"/{number}")
    stats = admin.patch(SHOP, {"partition": "static", "ram": "2M"})["stats"]
    assert MB < stats["ram_bytes"] <= stats["ram_limit"] == 2 * MB


def test_a_request_under_way_outlives_its_site(origin, admin, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    assert admin.delete(SHOP).status == 200
    fetch.respond(FRESH, body=b"late")
    assert call.finish().body == b"late"


def test_changes_made_at_once_are_all_kept(origin, larder, admin):
    calls = [background(admin.put, f"/v1/sites/s{number}", {"origin": origin.url})
             for number in range(12)]
    assert {call.result().status for call in calls} == {201}
    crash_and_start(larder)
    assert admin.get("/v1/status")["sites"] == 13


@pytest.mark.parametrize("event", [lambda larder: larder.reload(), crash_and_start])
def test_overrides_outlast_reloads_and_crashes(origin, larder, admin, client, event):
    larder.set("site news", origin=origin.url).set("site news /a", ttl="1s").reload()
    admin.put(BLOG, {"origin": origin.url})
    admin.patch(SHOP, {"ttl": "2h"})
    admin.delete("/v1/sites/news")
    larder.set(SITE, ttl="1m", max_ttl="1d")
    event(larder)
    assert [setting(admin, key) for key in ("ttl", "max_ttl")] == [
        ("2h", "override"), ("1d", "file")]
    assert [client.get("/", f"Host: {host}").status for host in ("blog", "news")] == [200, 421]
    assert "the site news is in the file, but was deleted" in larder.messages
    assert admin.delete("/v1/overrides/news").status == 200
    assert client.get("/", "Host: news").status == 200


def test_overrides_wait_while_their_site_is_out_of_the_file(origin, larder, admin):
    admin.patch(SHOP, {"ttl": "2h"})
    shop = larder.sections.pop(SITE)
    larder.set("defaults", origin=origin.url).write()
    [note] = admin.post("/v1/reload")["notes"]
    assert "shop is no longer in the file" in note and admin.get(SHOP).status == 404
    larder.set(SITE, **shop).reload()
    assert setting(admin, "ttl") == ("2h", "override")


@pytest.fixture
def conflict(origin, larder, admin):
    """The file has been edited to less RAM than an override gives to a site."""
    admin.put(BLOG, {"origin": origin.url, "partition": "static", "ram": "200M"})
    admin.patch(SHOP, {"ttl": "2h"})
    larder.set("cache", ram="100M").write()


def assert_set_aside_and_mendable(larder, admin):
    assert admin.get(BLOG).status == 404
    assert setting(admin, "ttl") == ("2h", "override")
    crash_and_start(larder)
    kept = admin.get("/v1/overrides")["sites"]["blog"]
    assert (kept["set_aside"], kept["settings"]["ram"]) == (True, "200M")
    assert "the site blog has its overrides set aside" in larder.messages
    assert admin.patch(BLOG, {"ram": "50M"})["stats"]["ram_limit"] == 50 * MB


def test_a_reload_that_conflicts_is_refused_until_overrides_are_set_aside(larder, admin, conflict):
    answer = admin.post("/v1/reload")
    assert answer.fault == (422, "ram") and "--set-aside" in answer["detail"]
    assert not larder.try_reload() and admin.get(BLOG).status == 200
    assert admin.post("/v1/reload", {"set_aside": ["none"]}).fault == (422, "set_aside")
    assert admin.post("/v1/reload", {"set_aside": ["blog"]}).status == 200
    assert_set_aside_and_mendable(larder, admin)


def test_checking_a_running_servers_file_counts_its_overrides(larder, admin, conflict):
    result = larder.run("-t", "-c", larder.file)
    assert result.returncode == 1
    assert "overrides of site blog: ram: the shares add up" in result.stderr
    assert larder.run("-t", "-c", larder.file, "--set-aside", "blog").returncode == 0
    assert "set_aside" not in (larder.folder / "state/overrides.json").read_text()


def test_a_start_that_conflicts_is_refused_until_overrides_are_set_aside(larder, admin, conflict):
    larder.stop()
    result = larder.run("-c", larder.file)
    assert result.returncode == 1 and "--set-aside SITE" in result.stderr
    larder.start("-c", larder.file, "--set-aside", "blog")
    assert_set_aside_and_mendable(larder, admin)


@pytest.mark.parametrize("text, cause", [
    ("", "damaged"), ('{"version": 1, "sites": {"a": {"kind": "odd"}}}', "damaged"),
    ('{"version": 1, "sites": {"a": {"kind": "created", "settings": {"ttl": 1}}}}', "damaged"),
    ('{"version": 2}', "a newer Larder")])
def test_stored_overrides_that_cannot_be_read_are_left_alone(make_larder, origin, text, cause):
    larder = make_larder(origin)
    stored = larder.folder / "state/overrides.json"
    stored.parent.mkdir()
    stored.write_text(text)
    result = larder.run("-c", larder.write())
    assert result.returncode == 1 and cause in result.stderr and stored.read_text() == text


def test_the_first_stored_format_still_opens(origin, larder, admin):
    larder.stop()
    (larder.folder / "state/overrides.json").write_text(json.dumps({"version": 1, "sites": {
        "shop": {"kind": "deleted"},
        "blog": {"kind": "created", "settings": {"origin": origin.url},
                 "paths": {"/a": {"ttl": "1h"}}}}}))
    larder.start()
    [blog] = admin.get("/v1/sites")["sites"]
    assert (blog["name"], blog["paths"]["/a"]["settings"]) == ("blog", {"ttl": "1h"})
