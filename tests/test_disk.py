"""The disk tier: hits, restarts, revalidation, limits, and the traffic between the tiers."""

import pytest

from harness import (FRESH, HIT, KB, MB, RENEWED, REPLACED, SITE, STALE, STORED, Client, date,
                     digest, eventually, hang_up, noise, not_stored, reply, site)
from harness.disk import (CACHED_ONLY, DISK_HIT, await_on_disk, cache_file, crash, disk, kept,
                          no_ram, restart)

pytestmark = disk()

CHUNK = 4072
SIZES = [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 16 * KB, 16 * KB + 1, 64 * CHUNK, 256 * KB + 1, MB,
         300 * CHUNK, 3 * MB]


def paths(prefix, count):
    return [f"/{prefix}/{number}" for number in range(count)]


@no_ram
@pytest.mark.parametrize("chunked", [False, True])
def test_bodies_of_every_size_come_back_whole_while_queued_and_after_a_restart(
        origin, larder, client, chunked):
    def assert_hit(size):
        response = client.get(f"/{size}")
        assert (response.cache, digest(response.body)) == (DISK_HIT, digest(noise(size)))
        assert (response["Content-Length"], response["X-Size"]) == (str(size), str(size))

    for size in SIZES:
        origin.on(f"/{size}", reply(FRESH, f"X-Size: {size}", body=noise(size), chunked=chunked))
        assert client.get(f"/{size}").cache == STORED
        larder.settle()
        assert_hit(size)
    restart(larder)
    for size in SIZES:
        assert_hit(size)
    assert origin.count == len(SIZES)


@no_ram
def test_long_key_and_head_come_back(origin, larder, client):
    path, value = "/" + "k" * 30 * KB, "v" * 30 * KB
    origin.on(None, reply(FRESH, f"X-Long: {value}"))
    client.get(path)
    restart(larder)
    response = client.get(path)
    assert (response.cache, response["X-Long"]) == (DISK_HIT, value)


@no_ram
def test_age_and_lifetime_survive_a_crash(origin, larder, client):
    origin.on("/a", reply(FRESH, "Age: 1000", body=b"survivor"))
    client.get("/a")
    await_on_disk(larder, b"survivor")
    crash(larder)
    larder.start()
    response = client.get("/a")
    assert (response.cache, response.body, response.lifetime) == (DISK_HIT, b"survivor", 3600)
    assert response.age >= 1000


@no_ram
def test_variants_and_sites_stay_apart(origin, larder, client):
    larder.set("site blog", hosts="blog.example", origin=origin.url, ram_max=1).reload()
    origin.on(None, lambda request: request.respond(
        FRESH, "Vary: X-V", body=f"{request['Host']} {request['X-V']}".encode()))
    cases = [(host, value) for host in ("shop.example", "blog.example") for value in "ab"]
    assert [client.get("/a", f"Host: {host}", f"X-V: {value}").fwd
            for host, value in cases] == ["uri-miss", "vary-miss"] * 2
    restart(larder)
    for host, value in cases:
        response = client.get("/a", f"Host: {host}", f"X-V: {value}")
        assert (response.cache, response.body) == (DISK_HIT, f"{host} {value}".encode())


@no_ram
@pytest.mark.parametrize("size", [KB, 100 * KB, 2 * MB])
def test_304_renews_a_copy_on_disk_and_leaves_its_body_there(origin, larder, client, size):
    body = noise(size)
    origin.on("/a", reply(*STALE, body=body), reply(FRESH, "X-New: 1", status=304))
    client.get("/a")
    restart(larder)
    response = client.get("/a")
    assert (response.cache, digest(response.body)) == (RENEWED, digest(body))
    restart(larder)
    response = client.get("/a")
    assert (response.cache, response["X-New"], digest(response.body)) == (
        DISK_HIT, "1", digest(body))
    if size > CHUNK:
        assert cache_file(larder).read_bytes().count(body[:64]) == 1


@no_ram
@pytest.mark.parametrize("size", [KB, 2 * MB])
def test_stale_copy_on_disk_stands_in_for_the_origin(origin, larder, client, size):
    origin.on("/a", reply(*STALE, body=noise(size)), hang_up)
    client.get("/a")
    restart(larder)
    response = client.get("/a")
    assert (response.status, response.fwd, digest(response.body)) == (
        200, "stale", digest(noise(size)))


@no_ram
def test_stale_copy_on_disk_is_served_while_it_is_renewed(origin, client):
    origin.on("/a", reply("Cache-Control: max-age=60, stale-while-revalidate=3600", "Age: 120"),
              reply(FRESH, body=b"two"))
    client.get("/a")
    assert client.get("/a").cache == "hit; detail=stale-while-revalidate"
    eventually(lambda: client.get("/a").body == b"two", "the new copy")
    assert origin.count == 2


@pytest.mark.parametrize("second, expected", [
    (reply(FRESH, body=b"two"), b"two"),
    (reply(FRESH, body=noise(2 * MB)), noise(2 * MB)),
    (reply("Cache-Control: no-store"), None),
], ids=["small", "too large for RAM", "not storable"])
@disk(ram="1M")
def test_superseded_copy_is_gone_from_both_tiers(origin, larder, client, second, expected):
    origin.on("/a", reply(*STALE), second)
    client.get("/a")
    assert client.get("/a").cache.startswith(REPLACED if expected else "fwd=stale")
    for _ in range(2):
        response = client.get("/a", "Cache-Control: only-if-cached, max-stale")
        assert (response.body == expected) if expected else (response.status == 504)
        restart(larder)


@no_ram
def test_conditions_and_head_are_answered_from_disk(origin, larder, client):
    origin.on("/a", reply(FRESH, 'ETag: "one"', f"Last-Modified: {date(-60)}", body=noise(2 * MB)))
    client.get("/a")
    restart(larder)
    assert client.get("/a", 'If-None-Match: "one"').status == 304
    assert client.head("/a")["Content-Length"] == str(2 * MB)
    assert origin.count == 1


@no_ram
@pytest.mark.parametrize("size", [KB, 2 * MB])
def test_object_found_on_disk_goes_up_into_ram(origin, larder, client, size):
    origin.on("/a", reply(FRESH, body=noise(size)))
    client.get("/a")
    larder.set(SITE, ram_max=None).reload()
    assert client.get("/a").cache == DISK_HIT
    eventually(lambda: client.get("/a").cache == HIT, "the promotion")
    assert digest(client.get("/a").body) == digest(noise(size))


def test_what_was_hottest_in_ram_is_promoted_to_it_again(origin, larder, client):
    origin.on(None, reply(FRESH, body=noise(100 * KB)))
    everything = paths("a", 40)
    hot = everything[3::8]
    for path in everything + hot * 8:
        client.get(path)
    larder.set("cache", ram="1M")
    restart(larder)
    larder.settle()
    assert [client.head(path).cache for path in hot] == [HIT] * len(hot)
    assert origin.count == len(everything)


@disk("8M", ram="4M")
def test_hits_in_ram_protect_the_copy_on_disk(origin, larder, client):
    origin.on(None, reply(FRESH, body=noise(100 * KB)))
    for path in paths("hot", 8) * 30:
        client.get(path)
    larder.set(SITE, ram_max=1)
    restart(larder)
    for path in paths("scan", 200):
        client.get(path)
    assert kept(client, paths("hot", 8)) == paths("hot", 8)


@site(disk=1)
def test_object_that_the_disk_refused_is_written_once_ram_finds_it_in_use(origin, larder, client):
    origin.on(None, reply(FRESH))
    client.get("/used")
    client.get("/unused")
    larder.set(SITE, disk=None).reload()
    assert client.get("/used").cache == HIT
    restart(larder)
    assert kept(client, ["/used", "/unused"]) == ["/used"]


@no_ram
@disk("4M")
@pytest.mark.parametrize("policy", ["lfu-bytes", "lru", "gds-hits"])
def test_full_disk_stays_within_its_size_and_uses_most_of_it(make_larder, origin, policy):
    larder = make_larder(origin).set("cache", disk_policy=policy).start()
    client = Client(larder)
    origin.on(None, reply(FRESH, body=noise(40 * KB)))
    for path in paths("a", 400):
        client.get(path)
    assert "disk:" not in larder.messages
    restart(larder)
    assert 0.75 * 4 * MB <= len(kept(client, paths("a", 400))) * 40 * KB
    assert sum(file.stat().st_size for file in cache_file(larder).parent.iterdir()) <= 4 * MB


@no_ram
@site(disk="1M")
def test_site_stays_within_its_cap_and_a_new_cap_applies_at_once(origin, larder, client):
    larder.set("site blog", hosts="blog.example", origin=origin.url, ram_max=1).reload()
    origin.on(None, reply(FRESH, body=noise(50 * KB)))
    everything = paths("a", 40)
    for path in everything:
        client.get(path, "Host: blog.example")
        client.get(path)
    assert 16 <= len(kept(client, everything)) <= 20
    larder.set(SITE, disk="256K").reload()
    eventually(lambda: len(kept(client, everything)) == 4, "the evictions")
    assert kept(client, everything, "Host: blog.example") == everything


@disk("2M", ram="1M")
def test_object_larger_than_both_tiers_is_delivered_and_evicts_nothing(origin, larder, client):
    origin.on("/small", reply(FRESH))
    origin.on("/large", reply(FRESH, body=noise(3 * MB)))
    client.get("/small")
    response = client.get("/large")
    assert (response.cache, digest(response.body)) == (not_stored("no-room"), digest(noise(3 * MB)))
    restart(larder)
    assert kept(client, ["/small", "/large"]) == ["/small"]


def test_larger_disk_keeps_the_cache_and_one_too_small_for_it_does_not(origin, larder, client):
    origin.on("/a", reply(FRESH, body=noise(3 * MB)))
    client.get("/a")
    for size, status in ("64M", 200), ("8M", 200), ("2M", 504):
        larder.set("cache", disk=size)
        restart(larder)
        assert client.head("/a", CACHED_ONLY).status == status
    assert "outgrown the new value of disk" in larder.messages
    assert cache_file(larder).stat().st_size <= 2 * MB


def test_start_with_no_disk_tier_drops_the_file(origin, larder, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    larder.set("cache", disk=0)
    restart(larder)
    assert "disk is 0" in larder.messages and not cache_file(larder).exists()


def test_size_is_checked_and_needs_a_restart(larder):
    larder.set("cache", disk="10K").write()
    assert not larder.try_reload() and "must be at least 1M" in larder.messages
    larder.set("cache", disk="64M").write()
    assert not larder.try_reload() and "only a restart can change disk" in larder.messages
