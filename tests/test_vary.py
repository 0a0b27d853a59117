"""Variants of one URL."""

import pytest

from harness import FRESH, HIT, RENEWED, STALE, STORED, cache, hold, reply, site
from harness.disk import CACHED_ONLY, disk, no_ram, restart

VARY_MISS = "fwd=vary-miss; stored"


def echo(name, *fields):
    """An answer that varies on the field `name`, whose value is its body."""
    return lambda request: request.respond(FRESH, f"Vary: {name}", *fields,
                                           body=str(request[name]).encode())


@pytest.fixture
def shares(origin, client):
    """Whether the response to one request serves another. Each gives its lines of `name`."""
    def check(name, first, second, *response_fields):
        path = f"/{origin.count}"
        origin.on(path, echo(name, *response_fields))
        client.get(path, *(f"{name}: {value}" for value in first))
        return client.get(path, *(f"{name}: {value}" for value in second)).cache == HIT
    return check


def test_variants_are_kept_side_by_side(origin, client):
    origin.on("/a", echo("X-Theme"))
    assert client.get("/a", "X-Theme: dark").cache == STORED
    assert client.get("/a", "X-Theme: light").cache == VARY_MISS
    assert client.get("/a").cache == VARY_MISS
    assert client.get("/a", "x-theme: dark", "X-Other: 1").body == b"dark"
    assert client.get("/a", "X-Theme: light").body == b"light"
    assert client.get("/a").body == b"None"
    assert origin.count == 3


def test_every_named_field_counts(origin, client):
    origin.on("/a", reply(FRESH, "Vary: x-a , X-B", "Vary: X-C"))
    client.get("/a", "X-A: 1", "X-B: 2", "X-C: 3")
    assert client.get("/a", "X-C: 3", "X-A: 1", "X-B: 2").cache == HIT
    for fields in (["X-A: 1", "X-B: 2", "X-C: 4"], ["X-A: 2", "X-B: 1", "X-C: 3"],
                   ["X-A: 12", "X-B:", "X-C: 3"], ["X-A: 1, 2", "X-C: 3"]):
        assert client.get("/a", *fields).cache == VARY_MISS, fields


def test_fields_are_compared_as_lists(shares):
    assert shares("X-List", ["a, b"], ["a,b"])
    assert shares("X-List", ["a ,\tb"], ["a", "b"])
    assert not shares("X-List", ["a, b"], ["b, a"])
    assert not shares("X-List", ["a, b"], ["ab"])
    assert not shares("X-List", ["a"], ["A"])
    assert not shares("X-List", ['"a, b"'], ['"a,b"'])
    assert not shares("X-List", [""], [])
    assert not shares("X-List", ["x" * 9000 + "a"], ["x" * 9000 + "b"])


def test_fields_that_are_not_lists_are_compared_exactly(shares):
    for name in "Cookie", "Authorization", "User-Agent", "Referer":
        assert shares(name, ["a, b"], ["a, b"], "Cache-Control: public"), name
        assert not shares(name, ["a, b"], ["a,b"], "Cache-Control: public"), name


def test_case_and_order_do_not_count_in_encodings_and_languages(shares):
    assert shares("Accept-Encoding", ["gzip, deflate, br"], ["BR,gzip", "Deflate"])
    assert shares("Accept-Language", ["en-GB, de, fr;q=0.5"], ["DE,en-gb,fr; q=0.5"])
    assert not shares("Accept-Language", ["en, de;q=0.5"], ["de, en;q=0.5"])


def test_variant_serves_a_request_whose_first_choice_it_is(shares):
    assert shares("Accept-Language", ["de, en"], ["de, fr;q=0.9"], "Content-Language: de")
    assert not shares("Accept-Language", ["de"], ["fr, de;q=0.9"], "Content-Language: de")
    assert not shares("Accept-Language", ["de"], ["fr, de"], "Content-Language: de")


def test_waiter_is_served_its_first_choice_of_language(origin, client):
    origin.on("/a", hold, reply(FRESH, body=b"again"))
    first = client.start("/a", "Accept-Language: de, en")
    fetch = origin.held()
    waiter = client.join("/a", "Accept-Language: de")
    fetch.respond(FRESH, "Vary: Accept-Language", "Content-Language: de")
    assert first.finish().body == waiter.finish().body == b"one"


def test_encoded_variant_never_reaches_a_client_that_cannot_read_it(shares):
    for accepted in [], [""], ["identity"], ["br"], ["gzip;q=0"], ["gzip;q=0.000, br;q=0"]:
        assert not shares("Accept-Encoding", ["gzip"], accepted, "Content-Encoding: gzip"), accepted


def test_first_choice_does_not_excuse_another_field(origin, client):
    origin.on("/a", reply(FRESH, "Vary: Accept-Encoding, Cookie", "Content-Encoding: gzip"))
    client.get("/a", "Accept-Encoding: gzip", "Cookie: id=1")
    assert client.get("/a", "Accept-Encoding: gzip", "Cookie: id=2").cache == VARY_MISS


def test_origin_gets_the_field_as_the_client_wrote_it(origin, client):
    origin.on("/a", echo("Accept-Encoding"))
    assert client.get("/a", "Accept-Encoding: GZIP,br ;q=0.5").body == b"GZIP,br ;q=0.5"


@pytest.mark.http1_only
def test_field_that_never_reached_the_origin_does_not_label_the_variant(origin, client):
    origin.on("/a", echo("X-Theme"))
    assert client.get("/a", "X-Theme: dark", "Connection: X-Theme").body == b"None"
    assert client.get("/a", "X-Theme: dark").body == b"dark"


def test_variant_follows_the_forwarding_field_that_the_origin_saw(origin, make_larder, tmp_path):
    origin.on("/a", echo("X-Forwarded-For"))
    larder = make_larder(origin).set("server", listen=f"127.0.0.1:0, unix:{tmp_path}/s").start()
    assert [larder.connect(listener).ask("/a").body for listener in (0, 1)] == [
        b"127.0.0.1", b"unix"]


def test_each_variant_is_revalidated_by_itself(origin, client):
    origin.on("/a", reply(*STALE, "Vary: X-Theme", body=b"dark"),
              reply("Cache-Control: max-age=0", 'ETag: "two"', "Vary: X-Theme", body=b"light"),
              reply(FRESH, status=304))
    client.get("/a", "X-Theme: dark")
    client.get("/a", "X-Theme: light")
    for theme, tag in ("dark", '"one"'), ("light", '"two"'):
        response = client.get("/a", f"X-Theme: {theme}")
        assert (response.cache, response.body) == (RENEWED, theme.encode())
        assert (origin.last["X-Theme"], origin.last["If-None-Match"]) == (theme, tag)


def test_another_variant_is_no_stand_in_during_an_outage(origin, client):
    origin.on("/a", echo("X-Theme"))
    client.get("/a", "X-Theme: dark")
    origin.stop()
    assert client.get("/a", "X-Theme: light").status == 502


@pytest.mark.parametrize("status", [200, 304])
def test_origin_can_start_to_vary(origin, client, status):
    origin.on("/a", reply(*STALE), reply(FRESH, "Vary: X-Theme", status=status), echo("X-Theme"))
    client.get("/a")
    client.get("/a", "X-Theme: dark")
    assert client.get("/a", "X-Theme: dark").cache == HIT
    assert client.get("/a", "X-Theme: light").body == b"light"


def test_304_that_names_fewer_fields_does_not_share_a_personal_copy(origin, client):
    origin.on("/a", reply(*STALE, "Vary: Cookie", body=b"for one"),
              reply(FRESH, "Vary: X-Theme", status=304), reply(FRESH, body=b"for another"))
    client.get("/a", "Cookie: id=1")
    renewed = client.get("/a", "Cookie: id=1")
    assert (renewed.cache, renewed["Vary"]) == (RENEWED, "Cookie, X-Theme")
    assert client.get("/a", "Cookie: id=1").cache == HIT
    assert client.get("/a", "Cookie: id=2").body == b"for another"


def test_304_for_a_first_choice_leaves_the_copy_to_the_request_that_fetched_it(origin, client):
    origin.on("/a", reply(*STALE, "Vary: Accept-Language", "Content-Language: de"),
              reply(FRESH, status=304))
    client.get("/a", "Accept-Language: fr, de")
    assert client.get("/a", "Accept-Language: de").cache == RENEWED
    assert client.get("/a", "Accept-Language: fr, de").cache == HIT


either_tier = pytest.mark.parametrize("tier", [
    "ram", pytest.param("disk", marks=[disk(), no_ram])])


@either_tier
@pytest.mark.http1_only
@pytest.mark.parametrize("ages, served", [((100, 0), b"by B"), ((0, 100), b"by A")])
def test_most_recent_of_two_matching_variants_is_served(origin, client, tier, ages, served):
    origin.on("/a", reply(FRESH, f"Age: {ages[0]}", "Vary: X-A", body=b"by A"),
              reply(FRESH, f"Age: {ages[1]}", "Vary: X-B", body=b"by B"))
    client.get("/a", "X-A: 1", "X-B: 1")
    client.get("/a", "X-A: 2", "X-B: 2")
    response = client.get("/a", "X-A: 1", "X-B: 2")
    assert (response.cache, response.body) == (f"hit; detail={tier}", served)


@either_tier
def test_response_without_vary_serves_only_those_whom_no_variant_does(origin, client, tier):
    origin.on("/a", echo("X-Theme"), reply(FRESH, body=b"default"))
    client.get("/a", "X-Theme: dark")
    client.get("/a")
    responses = [client.get("/a", f"X-Theme: {theme}") for theme in ("dark", "light")]
    assert [response.body for response in responses] == [b"dark", b"default"]
    assert {response.cache for response in responses} == {f"hit; detail={tier}"}


@site(purge_from="127.0.0.1")
def test_soft_purge_does_not_make_an_old_variant_the_newest(origin, client):
    origin.on("/a", reply(FRESH, "Vary: X-A", "Surrogate-Key: old"),
              reply(FRESH, "Vary: X-B", body=b"new"))
    client.get("/a", "X-A: 1")
    client.get("/a", "X-A: 2")
    assert client.request("PURGE", "/", "Surrogate-Key: old", "Soft-Purge: 1").status == 200
    assert (client.get("/a", "X-A: 1").body, origin.count) == (b"new", 2)


@pytest.fixture
def visit(origin, larder):
    """Asks for /a as each of the agents in turn, and returns those that were hits."""
    origin.on("/a", echo("User-Agent"))
    connection = larder.connect()

    def ask(agents, *fields):
        return [agent for agent in agents
                if connection.ask("/a", f"User-Agent: {agent}", *fields).cache.startswith("hit")]
    return ask


@either_tier
def test_url_keeps_64_variants_and_of_equals_the_oldest_goes(visit, tier):
    visit(range(66))
    assert visit(range(66), CACHED_ONLY) == list(range(2, 66))


@pytest.mark.parametrize("tier", [
    "ram", pytest.param("lru", marks=cache(ram_policy="lru")),
    pytest.param("disk", marks=[disk(), no_ram])])
def test_common_variant_outlasts_rare_ones(visit, tier):
    visit(["common"] * 3)
    visit(range(140))
    assert visit(["common"]) == ["common"]


@disk()
@no_ram
def test_common_variant_outlasts_rare_ones_after_a_restart(visit, larder):
    visit(["common"] * 8)
    restart(larder)
    connection = larder.connect()
    for agent in range(140):
        connection.ask("/a", f"User-Agent: {agent}")
    assert connection.ask("/a", "User-Agent: common", CACHED_ONLY).body == b"common"


@either_tier
def test_newcomers_displace_variants_that_were_once_popular(visit, tier):
    visit([f"old {number}" for number in range(64)] * 5)
    newcomers = [f"new {number}" for number in range(10)]
    visit(newcomers * 10)
    assert visit(newcomers, CACHED_ONLY) == newcomers


def test_newcomer_does_not_inherit_the_requests_of_the_variant_that_it_displaces(visit):
    regulars = [f"regular {number}" for number in range(64)]
    visit(regulars * 5)
    visit(range(10))
    assert len(visit(regulars, CACHED_ONLY)) >= 59


def test_replacing_one_of_64_variants_costs_no_other(origin, visit):
    visit(range(63))
    origin.on("/a", reply(*STALE, "Vary: User-Agent"), reply(FRESH, "Vary: User-Agent, X-New"))
    visit(["changing"] * 2)
    assert visit(range(63), CACHED_ONLY) == list(range(63))
