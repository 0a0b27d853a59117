"""Exclusive, static and shared sites on one node, and changing them while it serves."""

import threading

import pytest

from harness import (FRESH, HIT, HOST, KB, MB, SITE, STORED, background, cache, digest, eventually,
                     hold, noise, not_stored, reply, section, site)

# Ten of these, and no more, fit in a megabyte.
BODY = noise(96 * KB)
BLOG = "site blog"
NEWS = "site news"
POLICIES = ["lfu", "lfu-bytes", "lfu-classic", "lfu-aging", "lru", "slru", "lru-k", "size",
            "gds-hits", "gds-bytes", "kernel"]


class Visitor:
    """Asks one site for objects by number."""

    def __init__(self, larder, host):
        self._connection = larder.connect()
        self._host = f"Host: {host}"

    def ask(self, target, *fields, **options):
        return self._connection.ask(target, self._host, *fields, **options)

    def get(self, numbers, times=1):
        for number in list(numbers) * times:
            assert self.ask(f"/{number}").status == 200

    def insist(self, numbers):
        """Makes each in turn so popular that it is worth any other's room."""
        for number in numbers:
            self.get([number], times=8)

    def kept(self, numbers):
        """Counts as a request for each that is there."""
        return [number for number in numbers if self.ask(
            f"/{number}", "Cache-Control: only-if-cached", method="HEAD").status == 200]

    def count(self, numbers):
        return len(self.kept(numbers))


@pytest.fixture
def larder(make_larder, origin):
    origin.on(None, reply(FRESH, body=BODY))
    return make_larder(origin).set("defaults", origin=origin.url).start()


@pytest.fixture
def shop(larder):
    return Visitor(larder, HOST)


@pytest.fixture
def blog(larder):
    return Visitor(larder, "blog")


@pytest.fixture
def news(larder):
    return Visitor(larder, "news")


def first(count):
    return list(range(count))


@cache(ram="2M")
@site(partition="exclusive")
def test_exclusive_site_has_all_the_ram(shop):
    shop.get(range(40))
    assert 19 <= shop.count(range(40)) <= 21


@cache(ram="8M")
@site(partition="static", ram="1M")
@section(BLOG, partition="static", ram="25%")
@section(NEWS, partition="static")
@section("site wiki")
def test_static_sites_have_their_shares_and_the_pool_an_equal_part_of_the_rest(
        larder, shop, blog, news):
    visitors = shop, blog, news, Visitor(larder, "wiki")
    for visitor in visitors:
        visitor.get(range(40))
    assert [visitor.count(range(40)) for visitor in visitors] == pytest.approx(
        [10, 20.5, 25.5, 25.5], abs=1)


@cache(ram="3M")
@site(partition="static", ram="1M")
@section(BLOG, partition="static", ram="1M")
@section(NEWS)
def test_no_other_site_evicts_from_a_static_share(shop, blog, news):
    shop.get(range(9))
    blog.insist(range(30))
    news.insist(range(30))
    assert shop.kept(range(9)) == first(9)


@cache(ram="2M", ram_policy="lru")
@section(BLOG)
def test_shared_sites_compete_for_the_whole_pool(shop, blog):
    shop.get(range(19))
    assert shop.count(range(19)) == 19
    blog.get(range(30))
    assert (shop.count(range(19)), blog.count(range(30)) >= 19) == (0, True)


@cache(ram="2M")
@site(ram_min="1M")
@section(BLOG)
def test_unused_minimum_is_lent_and_comes_back_at_first_sight(shop, blog):
    blog.get(range(19), times=6)
    assert blog.count(range(19)) == 19
    assert {shop.ask(f"/{number}").cache for number in range(9)} == {STORED}
    assert shop.kept(range(9)) == first(9)


@cache(ram="2M", ram_policy="lru")
@site(ram_min="50%")
@section(BLOG)
def test_site_loses_only_what_it_has_above_its_minimum(shop, blog):
    shop.get(range(18))
    blog.get(range(40))
    assert shop.count(range(18)) == 11


@cache(ram="4M", ram_policy="lru")
@site(ram_min="3M")
@section(BLOG)
def test_object_that_only_another_sites_minimum_could_hold_evicts_nothing(origin, shop, blog):
    origin.on("/large", reply(FRESH, body=noise(2 * MB)))
    shop.get(range(30))
    origin.on(None, reply(FRESH, body=bytes(KB)))
    blog.get(range(200))
    assert blog.ask("/large").cache == not_stored("no-room")
    assert (shop.count(range(30)), blog.count(range(200))) == (30, 200)


@cache(ram="4M")
@site(ram_max="1M")
@section(BLOG)
def test_site_at_its_maximum_evicts_only_its_own(origin, shop, blog):
    origin.on("/large", reply(FRESH, body=noise(MB)))
    blog.get(range(28))
    shop.insist(range(30))
    assert shop.ask("/large").cache == not_stored("no-room")
    assert (shop.count(range(30)), blog.count(range(28))) == (10, 28)


@pytest.mark.parametrize("policy", POLICIES)
def test_each_policy_keeps_to_every_bound(make_larder, origin, policy):
    origin.on(None, reply(FRESH, body=BODY))
    larder = make_larder(origin).set("defaults", origin=origin.url)
    larder.set("cache", ram="4M", ram_policy=policy).set(SITE, ram_min="1M")
    larder.set(BLOG, ram_max="1M").set(NEWS, partition="static", ram="1M").set("site wiki").start()
    shop, blog, news, wiki = (Visitor(larder, host) for host in (HOST, "blog", "news", "wiki"))
    shop.get(range(9))
    for visitor in blog, news, wiki:
        for number in range(30):
            visitor.get([number], times=3)
    assert shop.kept(range(9)) == first(9)
    assert blog.count(range(30)) <= 10
    assert 9 <= news.count(range(30)) <= 10
    assert 20 <= blog.count(range(30)) + wiki.count(range(30)) <= 22


@pytest.mark.parametrize("policy, evicted", [("lru", 0), ("lfu-classic", 2), ("size", 1)])
def test_ram_policy_chooses_the_victim(make_larder, origin, policy, evicted):
    origin.on(None, reply(FRESH, body=bytes(300 * KB)))
    origin.on("/1", reply(FRESH, body=bytes(350 * KB)))
    shop = Visitor(make_larder(origin).set("cache", ram="1M", ram_policy=policy).start(), HOST)
    shop.get([0, 0, 0, 1, 1, 2, 3])
    assert set(range(4)) - set(shop.kept(range(4))) == {evicted}


@cache(ram="2M", ram_policy="lru")
def test_large_object_evicts_small_ones_only_as_it_arrives(origin, client, shop):
    origin.on(None, reply(FRESH, body=bytes(KB)))
    origin.on("/large", hold)
    shop.get(range(1600))
    before = shop.count(range(1600))
    call = client.start("/large")
    fetch = origin.held()
    fetch.begin(FRESH, length=MB)
    assert call.head().cache == STORED
    assert before - shop.count(range(1600)) <= 128
    fetch.end(noise(MB))
    assert digest(call.finish().body) == digest(noise(MB))
    assert eventually(lambda: shop.kept(["large"]))
    assert shop.count(range(1600)) == pytest.approx(before / 2, rel=0.1)


# Changes while serving.

MODES = {
    "exclusive": {"partition": "exclusive"},
    "static": {"partition": "static", "ram": "2M"},
    "shared": {"partition": "shared"},
    "bounded": {"partition": "shared", "ram_min": "1M", "ram_max": "2M"},
}


def switch(larder, **settings):
    larder.set(SITE, **{"ram": None, "ram_min": None, "ram_max": None, **settings}).reload()


@cache(ram="4M")
def test_every_switch_of_mode_keeps_all_that_fits(origin, larder, shop):
    shop.get(range(18))
    for before in MODES.values():
        for after in MODES.values():
            switch(larder, **before)
            switch(larder, **after)
            assert shop.kept(range(18)) == first(18)
    assert origin.count == 18


@cache(ram="4M")
@pytest.mark.parametrize("before, after", [
    ("static", {"partition": "static", "ram": "1M"}),
    ("shared", {"partition": "static", "ram": "1M"}),
    ("exclusive", {"partition": "shared", "ram_max": "1M"}),
    ("shared", {"partition": "shared", "ram_max": "1M"}),
])
def test_shrinking_keeps_the_most_valuable(larder, shop, before, after):
    switch(larder, **MODES[before])
    shop.get(range(18))
    popular = [1, 4, 7, 10, 13, 16]
    shop.get(popular, times=20)
    switch(larder, **after)
    eventually(lambda: shop.count(set(range(18)) - set(popular)) <= 4)
    assert (shop.kept(popular), shop.count(range(18))) == (popular, 10)


@cache(ram="1M")
def test_the_nodes_ram_grows_and_shrinks(larder, shop):
    shop.get(range(9))
    larder.set("cache", ram="3M").reload()
    shop.get(range(28))
    assert shop.count(range(28)) == 28
    larder.set("cache", ram="1M").reload()
    eventually(lambda: shop.count(range(28)) == 10)


@cache(ram="2M")
def test_added_site_takes_its_share_and_a_removed_one_gives_it_back(larder, shop, blog):
    shop.get(range(19))
    shop.get(range(5), times=20)
    larder.set(BLOG, partition="static", ram="1M").reload()
    blog.get(range(9))
    eventually(lambda: shop.count(range(19)) == 10)
    assert (shop.kept(range(5)), blog.count(range(9))) == (first(5), 9)

    del larder.sections[BLOG]
    larder.reload()
    assert blog.ask("/0").status == 421
    shop.get(range(19))
    assert shop.count(range(19)) == 19


@cache(ram="2M")
@section(BLOG)
def test_removed_sites_content_leaves_the_pool_and_does_not_return(larder, shop, blog):
    blog.get(range(19), times=5)
    del larder.sections[BLOG]
    larder.reload()
    assert {shop.ask(f"/{number}").cache for number in range(19)} == {STORED}
    larder.set(BLOG).reload()
    assert blog.kept(range(19)) == []


@pytest.mark.parametrize("change", ["switched", "removed"])
@section(BLOG)
def test_fetch_under_way_outlasts_a_change(origin, larder, client, shop, change):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=len(BODY))
    assert call.head().cache == STORED
    if change == "removed":
        del larder.sections[SITE]
        larder.reload()
    else:
        switch(larder, partition="static", ram="1M")
    fetch.end(BODY)
    assert digest(call.finish().body) == digest(BODY)
    larder.settle()
    assert shop.ask("/a").cache == ("detail=unknown-host" if change == "removed" else HIT)


@cache(ram="4M")
def test_no_request_fails_or_misses_while_modes_change(origin, larder, shop):
    shop.get(range(10))
    done = threading.Event()

    def browse():
        while not done.is_set():
            assert {shop.ask(f"/{number}").cache for number in range(10)} == {HIT}

    browsing = background(browse)
    for settings in list(MODES.values()) * 5:
        larder.set(SITE, **{"ram": None, "ram_min": None, "ram_max": None, **settings}).write()
        assert larder.try_reload()
    done.set()
    browsing.result()
    assert origin.count == 10


@cache(ram="1G")
@pytest.mark.parametrize("shop_settings, blog_settings, message", [
    ({"partition": "static", "ram": "512M"}, {"partition": "static", "ram": "600M"},
     "the shares add up to 512M (shop) + 600M (blog) = 1112M, but the cache has 1G"),
    ({"partition": "static", "ram": "75%"}, {"ram_min": "512M"},
     "768M (shop) + 512M (ram_min of blog) = 1280M, but the cache has 1G"),
    ({"partition": "static", "ram": "100%"}, {},
     "1G (shop) = 1G, which leaves none of the cache's 1G for the other sites"),
    ({"ram_min": "2M", "ram_max": "1M"}, {}, "2M is more than ram_max, which is 1M"),
    ({"partition": "exclusive"}, {}, "for a fixed share beside other sites, use static"),
])
def test_shares_that_do_not_add_up_are_refused(larder, shop, shop_settings, blog_settings, message):
    shop.get([0])
    larder.set(SITE, **shop_settings).set(BLOG, **blog_settings)
    result = larder.run("-t", "-c", larder.write())
    assert result.returncode == 1 and message in result.stderr
    assert not larder.try_reload()
    assert message in larder.messages
    assert shop.kept([0]) == [0]


# Neighbours.

@section(BLOG)
def test_slow_or_dead_origin_does_not_delay_another_site(make_origin, larder, client, shop):
    slow, dead = make_origin(), make_origin()
    slow.on(None, hold)
    dead.stop()
    larder.set(BLOG, origin=slow.url, origin_max_connections=20, connect_timeout="1h",
               read_timeout="1h").set(NEWS, origin=dead.url).reload()
    waiting = [client.start(f"/{number}", "Host: blog") for number in range(60)]
    slow.wait_for(20)
    for number in range(12):
        assert client.get("/", "Host: news").status == 502
        assert [client.get(f"/{number}").cache for _ in range(2)] == [STORED, HIT]
    assert slow.count == 20
    for call in waiting:
        call.leave()


@cache(ram="256M")
def test_a_thousand_sites_each_keep_and_purge_their_own(origin, larder):
    origin.on(None, lambda request: request.respond(FRESH, body=request["Host"].encode()))
    kinds = [{"partition": "static"}, {"partition": "static", "ram": "128K"}, {"ram_min": "64K"},
             {"ram_max": "64K"}]
    hosts = [f"site{number}" for number in range(1000)]
    for number, host in enumerate(hosts):
        larder.set(f"site {host}", **kinds[number % 4])
    larder.set("defaults", purge_from="127.0.0.1").reload()
    connection = larder.connect()

    def visit():
        responses = [connection.ask("/", f"Host: {host}") for host in hosts]
        assert [response.body.decode() for response in responses] == hosts
        return [host for host, response in zip(hosts, responses) if response.cache != HIT]

    assert visit() == hosts
    for number, host in enumerate(hosts):
        larder.sections[f"site {host}"] = kinds[(number + 2) % 4]
    larder.reload()
    assert connection.ask("/*", "Host: site500", method="PURGE").status == 200
    assert visit() == ["site500"]
