"""Variants of one URL."""

import pytest

from harness import FRESH, HIT, RENEWED, STALE, STORED, reply, site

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
    assert not shares("Accept-Encoding", ["gzip, br"], ["gzip"])


def test_variant_serves_a_request_whose_first_choice_it_is(shares):
    assert shares("Accept-Encoding", ["gzip, br"], ["gzip"], "Content-Encoding: gzip")
    assert shares("Accept-Encoding", ["gzip"], ["br;q=0.5, GZIP"], "Content-Encoding: gzip")
    assert shares("Accept-Language", ["de, en"], ["de, fr;q=0.9"], "Content-Language: de")
    assert not shares("Accept-Language", ["de"], ["fr, de;q=0.9"], "Content-Language: de")
    assert not shares("Accept-Language", ["de"], ["fr, de"], "Content-Language: de")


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


def test_newest_of_two_matching_variants_is_served(origin, client):
    origin.on("/a", echo("X-Theme"), reply(FRESH, body=b"for all"))
    client.get("/a", "X-Theme: dark")
    client.get("/a", "X-Theme: light")
    assert client.get("/a", "X-Theme: dark").body == b"for all"


@site(purge_from="127.0.0.1")
def test_soft_purge_does_not_make_an_old_variant_the_newest(origin, client):
    origin.on("/a", reply(FRESH, "Vary: X-Theme", "Surrogate-Key: old"), reply(FRESH, body=b"all"))
    client.get("/a", "X-Theme: dark")
    client.get("/a", "X-Theme: light")
    assert client.request("PURGE", "/", "Surrogate-Key: old", "Soft-Purge: 1").status == 200
    assert (client.get("/a", "X-Theme: dark").body, origin.count) == (b"all", 2)


def test_url_keeps_its_64_newest_variants(origin, client):
    origin.on("/a", echo("X-Id"))
    for number in range(66):
        client.get("/a", f"X-Id: {number}")
    kept = [number for number in range(66) if client.get(
        "/a", f"X-Id: {number}", "Cache-Control: only-if-cached").body == b"%d" % number]
    assert kept == list(range(2, 66))
