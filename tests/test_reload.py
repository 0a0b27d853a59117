"""SIGHUP: a new configuration, with nothing lost."""

import threading

from harness import FRESH, HIT, HOST, KB, SITE, STORED, about, background, hold, noise, reply, site


def test_cache_and_connections_survive(origin, larder):
    origin.on(None, reply(FRESH))
    connection = larder.connect()
    connection.ask("/old")
    larder.set(SITE, ttl="500s").reload()
    assert connection.ask("/old").cache == HIT
    connection.ask("/new")
    assert connection.ask("/new").lifetime == about(500)


def test_sites_come_and_go(origin, larder, client):
    larder.set("site blog", origin=origin.url)
    del larder.sections[SITE]
    larder.reload()
    assert (client.get("/a", "Host: blog").status, client.get("/a").status) == (200, 421)


def test_objects_follow_a_sites_name_not_its_place_in_the_file(origin, larder, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    larder.sections = {"site first": {"origin": origin.url}, **larder.sections}
    larder.reload()
    assert client.get("/a").cache == HIT
    larder.set("site first", hosts=HOST).set(SITE, hosts="other.example").reload()
    assert client.get("/a").cache == STORED


def test_request_under_way_keeps_the_configuration_it_began_with(origin, make_origin, larder,
                                                                 client):
    successor = make_origin()
    origin.on("/a", hold, reply(body=b"old origin"))
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    larder.set(SITE, origin=successor.url).reload()
    larder.reload()
    client.get("/b")
    fetch.respond("Cache-Control: private")
    assert (first.finish().body, waiter.finish().body) == (b"one", b"old origin")
    assert [request.target for request in successor.requests] == ["/b"]


def test_fetch_outlives_its_site(origin, larder, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    del larder.sections[SITE]
    larder.set("site blog", origin=origin.url).reload()
    fetch.respond(FRESH)
    assert call.finish().body == b"one"


@site(ttl="500s")
def test_bad_file_leaves_the_old_configuration_running(larder, client):
    larder.set(SITE, ttl="900s", colour="red").write()
    assert not larder.try_reload()
    larder.wait_for_message(r"larder\.ini:\d+: .*colour")
    larder.file.unlink()
    assert not larder.try_reload()
    client.get("/a")
    assert client.get("/a").lifetime == about(500)
    larder.set(SITE, colour=None).reload()
    client.get("/b")
    assert client.get("/b").lifetime == about(900)


def test_setting_that_needs_a_restart_is_named(larder, client):
    larder.set("server", workers=2).write()
    larder.try_reload()
    larder.wait_for_message("workers.*restart|restart.*workers")
    assert client.get("/a").status == 200


def test_turning_the_cache_off_takes_effect_at_once(origin, larder, client):
    origin.on("/a", reply(FRESH), reply(body=b"two"))
    client.get("/a")
    larder.set(SITE, cache="off").reload()
    assert client.get("/a").body == b"two"


def test_lower_ram_limit_is_enforced(origin, larder, client):
    origin.on(None, reply(FRESH, body=noise(100 * KB)))
    for number in range(30):
        client.get(f"/{number}")
    larder.set("cache", ram="1M").reload()
    kept = [client.head(f"/{number}", "Cache-Control: only-if-cached").status
            for number in range(30)].count(200)
    assert 1 <= kept <= 10


def test_reloads_under_traffic_fail_no_request(origin, larder, client):
    origin.on("/hit", reply(FRESH))
    finished = threading.Event()

    def user():
        while not finished.is_set():
            assert client.get("/hit").body == client.get("/miss").body == b"one"

    users = [background(user) for _ in range(3)]
    try:
        for number in range(15):
            origin.wait_for(origin.count + 2)
            larder.set(SITE, max_ttl=f"{number + 1}h").write()
            assert larder.try_reload()
    finally:
        finished.set()
    for future in users:
        future.result()


def test_sighup_without_a_file_changes_nothing(origin, make_larder):
    larder = make_larder(origin).start("--origin", origin.url, "--listen", "127.0.0.1:0")
    larder.try_reload()
    assert larder.connect().ask("/a").status == 200
