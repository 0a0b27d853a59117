"""The coherence setting: checking every use with the origin, or none until told."""

from harness import (FRESH, HIT, HOUR, RENEWED, REPLACED, STALE, about, hold, not_stored, reply,
                     site)

validate = site(coherence="validate")
invalidate = site(coherence="invalidate")


@validate
@site(ttl="1h")
def test_validate_checks_every_use(origin, client):
    origin.on("/a", reply(FRESH, 'ETag: "one"'), reply(status=304), reply(status=304),
              reply(FRESH, 'ETag: "two"', body=b"two"), reply(status=304))
    client.get("/a")
    responses = [client.get("/a") for _ in range(4)]
    assert [(response.cache, response.body) for response in responses] == [
        (RENEWED, b"one"), (RENEWED, b"one"), (REPLACED, b"two"), (RENEWED, b"two")]
    assert [request["If-None-Match"] for request in origin.requests] == [
        None, '"one"', '"one"', '"one"', '"two"']


@validate
def test_validate_stores_nothing_that_it_could_not_check(origin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a").cache == not_stored("no-lifetime")


@validate
@site(stale_while_revalidate="1h", stale_if_error="1h")
def test_validate_never_serves_an_unchecked_copy(origin, client):
    origin.on("/a", reply(*STALE, "Cache-Control: stale-while-revalidate=3600"), reply(status=503))
    client.get("/a")
    assert client.get("/a", "Cache-Control: max-stale").status == 503
    origin.stop()
    assert client.get("/a").status == 504


@validate
def test_validate_does_not_trust_an_answer_given_before_the_request(origin, client):
    origin.on("/a", hold, reply(FRESH, 'ETag: "two"', body=b"two"))
    first = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, 'ETag: "one"', length=3)
    fetch.send(b"o")
    first.read(1)
    late = client.join("/a")
    fetch.end(b"ne")
    assert (first.finish().body, late.finish().body) == (b"one", b"two")


@invalidate
def test_invalidate_keeps_responses_fresh_past_their_lifetime(origin, client):
    for number, answer in enumerate([
        reply(), reply(*STALE), reply(status=404), reply(*STALE, status=302),
        reply("Cache-Control: s-maxage=1, must-revalidate, max-age=0", "Age: 9"),
    ]):
        origin.on(f"/{number}", answer)
        client.get(f"/{number}")
        assert client.get(f"/{number}").cache == HIT, number


@invalidate
def test_invalidate_does_not_pin_errors_or_temporary_redirects(origin, client):
    for number, answer in enumerate([reply(status=302), reply(status=501),
                                     reply("Cache-Control: max-age=0", status=503)]):
        origin.on(f"/{number}", answer, reply())
        client.get(f"/{number}")
        assert client.get(f"/{number}").status == 200, number


@invalidate
def test_invalidate_lets_go_after_a_write(origin, client):
    origin.on("/a", reply(body=b"one"), reply(status=204), reply(body=b"two"))
    client.get("/a")
    client.post("/a")
    assert client.get("/a").body == b"two"


@invalidate
@site(max_ttl="1h")
def test_invalidate_is_capped_by_max_ttl(origin, client):
    origin.on("/old", reply("Age: 9000", 'ETag: "one"'), reply(status=304))
    client.get("/new")
    client.get("/old")
    assert client.get("/new").lifetime == about(HOUR)
    assert client.get("/old").cache == RENEWED
