"""What each site counts: results, kinds of miss and the use of RAM."""

import json
import random

import pytest

from harness import FRESH, HIT, KB, MB, SITE, cache, hold, reply, site
from harness.admin import WITH_ADMIN

pytestmark = [*WITH_ADMIN, site(purge_from="127.0.0.1")]


def kinds(admin):
    stats = admin.stats()
    assert sum(stats["miss_kinds"].values()) == stats["misses"]
    return {kind: count for kind, count in stats["miss_kinds"].items() if count}


def assert_counts(admin, **expected):
    stats = admin.stats()
    assert {name: stats[name] for name in expected} == expected


def test_each_request_is_counted_by_its_result(origin, client, admin):
    origin.on("/a", hold, reply(status=304), reply(status=503))
    calls = [client.start("/a")]
    fetch = origin.held()
    calls.append(client.join("/a"))
    fetch.respond("Cache-Control: max-age=3600, stale-if-error=3600", 'ETag: "one"')
    assert [call.finish().body for call in calls] + [client.get("/a").body] == [b"one"] * 3
    assert_counts(admin, requests=3, ram_hits=1, misses=2, collapsed=1, origin_requests=1,
                  sent_bytes=9, origin_bytes=3)
    for _ in range(2):
        admin.post("/v1/sites/shop/purge", {"all": True, "soft": True})
        client.get("/a")
    client.post("/b")
    assert_counts(admin, requests=6, ram_hits=1, misses=5, revalidated=1, stale=1, passes=1,
                  origin_requests=4, origin_failures=0, errors=0, purges=2)
    origin.stop()
    assert client.get("/c").status == 502
    assert_counts(admin, requests=7, errors=1, origin_failures=1)


def test_purge_request_is_neither_hit_nor_miss_nor_error(client, admin):
    client.request("PURGE", "/a")
    assert_counts(admin, requests=1, purges=1, ram_hits=0, misses=0, errors=0)


def test_sites_count_apart_and_through_a_reload(origin, larder, client, admin):
    client.get("/a")
    larder.set(SITE, partition="static").set("site blog", origin=origin.url).reload()
    for host in "blog", "blog", "shop.example", "unknown":
        client.get("/a", f"Host: {host}")
    assert [admin.stats(name)["requests"] for name in ("shop", "blog")] == [2, 2]


def test_first_sight_of_a_url_or_a_variant_is_a_cold_miss(origin, client, admin):
    origin.on(None, reply(FRESH, "Vary: X"))
    for target, value in ("/a", 1), ("/b", 1), ("/a", 2), ("/a", 1):
        client.get(target, f"X: {value}")
    assert kinds(admin) == {"cold": 3}


@cache(ram="1M", ram_policy="lru")
def test_return_of_an_evicted_or_refused_object_is_a_capacity_miss(origin, client, admin):
    origin.on(None, reply(FRESH, body=bytes(400 * KB)))
    origin.on("/large", reply(FRESH, body=bytes(2 * MB)))
    for target in ["/a", "/b", "/c", "/large"] * 2:
        client.get(target)
    assert kinds(admin) == {"cold": 4, "capacity": 4}
    assert_counts(admin, ram_evictions=4, ram_objects=2, not_stored={"no-room": 2})


@pytest.mark.parametrize("method, fields", [
    ("PURGE", []), ("PURGE", ["Soft-Purge: 1"]), ("POST", [])], ids=["hard", "soft", "written"])
def test_purged_stale_or_invalidated_object_is_a_consistency_miss(
        origin, client, admin, method, fields):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    client.request(method, "/a", *fields)
    client.get("/a")
    others = {"other": 1} if method == "POST" else {}
    assert kinds(admin) == {"cold": 1, "consistency": 1, **others}


@site(bypass_cookies="session")
def test_what_cannot_be_cached_is_another_kind_of_miss(origin, client, admin):
    origin.on("/private", reply("Cache-Control: private"))
    client.get("/private")
    client.get("/private")
    client.get("/a", "Cookie: session=1")
    assert kinds(admin) == {"other": 3}
    assert_counts(admin, not_stored={"private": 2})


@cache(ram="8M")
def test_ram_figures_follow_fills_changes_and_purges(origin, larder, client, admin):
    larder.set("site blog", partition="static", ram="25%", origin=origin.url).reload()
    origin.on(None, reply(FRESH, body=bytes(100 * KB)))
    for number in range(20):
        client.get(f"/{number}")
    assert_counts(admin, ram_objects=20, ram_limit=6 * MB)
    assert admin.stats()["ram_bytes"] == pytest.approx(20 * 100 * KB, rel=0.05)
    assert admin.patch("/v1/sites/shop", {"partition": "static", "ram": "1M"}).status == 200
    stats = admin.get("/v1/sites/shop")["stats"]
    assert 0.85 * MB < stats["ram_bytes"] <= stats["ram_limit"] == MB
    assert stats["ram_objects"] + stats["ram_evictions"] == 20
    client.request("PURGE", "/*")
    assert_counts(admin, ram_objects=0, ram_bytes=0)


# Small versions of what tools/capacity measures.

NGINX_FIELDS = ("Server: nginx/1.22.1", "Content-Type: image/jpeg", 'ETag: "65a1b2c3-400"',
                "Last-Modified: Fri, 12 Jan 2024 21:44:35 GMT", "Accept-Ranges: bytes", FRESH)


@cache(ram="2M")
def test_small_object_is_charged_at_most_450_bytes_beyond_its_body(origin, larder, admin):
    origin.on(None, reply(*NGINX_FIELDS, body=bytes(KB)))
    connection = larder.connect()
    empty = admin.get("/v1/status")["stats"]["ram_bytes"]
    for number in range(4000):
        connection.ask(f"/images/{number}.jpg")
    larder.settle()
    stats = admin.get("/v1/status")["stats"]
    assert 0.99 * 2 * MB < stats["ram_bytes"] <= 2 * MB
    assert (stats["ram_bytes"] - empty) / stats["ram_objects"] - KB <= 450


@cache(ram="1M")
@pytest.mark.parametrize("policy", ["lfu", "lru"])
def test_hit_ratio_is_within_a_point_of_replay(make_larder, origin, plan, tmp_path, policy):
    draws = random.Random(1)
    sizes = [int(2 ** draws.uniform(8, 15)) for _ in range(1500)]
    trace = draws.choices(range(1500), [rank ** -0.9 for rank in range(1, 1501)], k=6000)
    file = tmp_path / "trace"
    file.write_text("".join(f"0 {number} {sizes[number]}\n" for number in trace))
    replay = json.loads(plan("replay", file, "--size=1M", "--overhead=450", f"--policy={policy}",
                             "--json").stdout)

    origin.on(None, lambda request: request.respond(
        *NGINX_FIELDS, body=bytes(sizes[int(request.target[1:])])))
    larder = make_larder(origin).set("server", workers=2).set("cache", ram_policy=policy).start()
    connections = [larder.connect() for _ in range(8)]
    hits = sum(connections[place % 8].ask(f"/{number}").cache == HIT
               for place, number in enumerate(trace))
    assert hits / len(trace) == pytest.approx(replay["results"][0]["hit_ratio"], abs=0.01)
