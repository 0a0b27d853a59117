"""Stale copies: served while they are revalidated, and when the origin fails."""

import pytest

from harness import (FRESH, HIT, RENEWED, SITE, STALE, STORED, Cut, eventually, hang_up, hold, raw,
                     reply, reset, site)

WHILE_REVALIDATING = "hit; detail=stale-while-revalidate"
ALLOW_REVALIDATING = "Cache-Control: stale-while-revalidate=3600"
ALLOW_ERRORS = "Cache-Control: stale-if-error=3600"
TWO_HOURS_STALE = "Cache-Control: max-age=600", "Age: 7800", 'ETag: "one"'
MALFORMED = raw("HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nxx", close=True)
FORBIDDING = "must-revalidate", "proxy-revalidate", "no-cache", "s-maxage=600, must-revalidate"


def next_hit(client, *fields):
    return eventually(lambda: (response := client.get("/a", *fields)).cache == HIT and response)


@pytest.mark.parametrize("answer, body", [(dict(status=304), b"one"), (dict(body=b"two"), b"two")],
                         ids=["renewed", "replaced"])
def test_stale_copy_is_served_at_once_while_one_fetch_renews_it(origin, client, answer, body):
    origin.on("/a", reply(*STALE, ALLOW_REVALIDATING), hold)
    client.get("/a")
    for response in [client.get("/a") for _ in range(6)]:
        assert (response.cache, response.body) == (WHILE_REVALIDATING, b"one")
        assert response.ttl <= -599 and response.age >= 1200
    fetch = origin.held()
    assert fetch["If-None-Match"] == '"one"'
    fetch.respond(FRESH, **answer)
    assert next_hit(client).body == body
    assert origin.count == 2


def test_stale_copy_is_served_until_its_replacement_is_whole(origin, larder, client):
    origin.on("/a", reply(*STALE, ALLOW_REVALIDATING), hold)
    client.get("/a")
    client.get("/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=3)
    fetch.send(b"t")
    larder.settle()
    assert client.get("/a").body == b"one"
    fetch.end(b"wo")
    assert next_hit(client).body == b"two"


def test_background_fetch_is_a_whole_get_for_the_same_variant(origin, client):
    origin.on("/a", reply(*STALE, ALLOW_REVALIDATING, "Vary: X-Theme"), hold)
    client.get("/a", "X-Theme: dark")
    client.head("/a", "X-Theme: dark", "Range: bytes=0-0", 'If-None-Match: "mine"')
    fetch = origin.held()
    assert (fetch.method, fetch["X-Theme"], fetch["Range"]) == ("GET", "dark", None)
    assert fetch["If-None-Match"] == '"one"'


def test_past_the_window_the_client_waits(origin, client):
    origin.on("/a", reply(*STALE, "Cache-Control: stale-while-revalidate=300"), reply(body=b"two"))
    client.get("/a")
    assert client.get("/a").body == b"two"


@site(stale_while_revalidate="1h")
def test_revalidation_setting_applies_where_the_origin_names_none(origin, client):
    origin.on("/a", reply(*STALE), reply(status=304))
    origin.on("/named", reply(*STALE, "Cache-Control: stale-while-revalidate=0"), reply(status=304))
    client.get("/a")
    client.get("/named")
    assert client.get("/a").cache == WHILE_REVALIDATING
    assert client.get("/named").cache == RENEWED


def test_cdn_cache_control_allows_stale_copies_despite_s_maxage(origin, client):
    origin.on("/a", reply("CDN-Cache-Control: max-age=60, stale-while-revalidate=600", "Age: 100",
                          "Cache-Control: s-maxage=60"), hold)
    client.get("/a")
    assert client.get("/a").cache == WHILE_REVALIDATING


@pytest.mark.parametrize("failure", [
    reply(FRESH, status=503), MALFORMED,
    raw(f"HTTP/1.1 200 OK\r\n{FRESH}\r\nContent-Length: 9\r\n\r\ntwo", close=True),
], ids=["503", "malformed", "cut"])
def test_failed_background_fetch_keeps_the_copy_and_is_tried_again(origin, client, failure):
    origin.on("/a", reply(*STALE, ALLOW_REVALIDATING), failure, reply(FRESH, status=304))
    client.get("/a")

    def renewed():
        response = client.get("/a")
        assert (response.status, response.body) == (200, b"one")
        return response.cache == HIT

    eventually(renewed)


def test_stale_if_error_covers_four_statuses(origin, client):
    origin.on("/a", reply(*STALE, ALLOW_ERRORS))
    client.get("/a")
    for status in 500, 502, 503, 504:
        origin.on("/a", reply(FRESH, status=status, body=b"sorry"))
        response = client.get("/a")
        assert (response.status, response.body) == (200, b"one")
        assert response.cache == f"fwd=stale; fwd-status={status}; detail=stale-if-error"
        assert response.ttl <= -599
    origin.on("/a", reply(status=304))
    assert client.get("/a").cache == RENEWED


def test_stale_if_error_hides_no_other_status(origin, client):
    for status in 403, 404, 429, 501:
        origin.on(f"/{status}", reply(*STALE, ALLOW_ERRORS), reply(status=status))
        client.get(f"/{status}")
        assert client.get(f"/{status}").status == status


def test_malformed_response_counts_as_an_error_not_an_outage(origin, client):
    origin.on("/allowed", reply(*STALE, ALLOW_ERRORS), MALFORMED)
    origin.on("/plain", reply(*STALE), MALFORMED)
    client.get("/allowed")
    client.get("/plain")
    assert client.get("/allowed").body == b"one"
    assert client.get("/plain").error == (502, "origin-malformed")


def test_error_is_passed_on_by_default_and_displaces_nothing(origin, client):
    origin.on("/a", reply(*STALE), reply(FRESH, status=503, body=b"sorry"), reply(status=304))
    client.get("/a")
    error = client.get("/a")
    assert (error.status, error.body, error.detail) == (503, b"sorry", "origin-error")
    renewed = client.get("/a")
    assert (renewed.cache, renewed.body) == (RENEWED, b"one")


@site(stale_if_error="1h")
def test_error_setting_applies_where_the_origin_names_none(origin, client):
    origin.on("/a", reply(*STALE), reply(status=500))
    origin.on("/named", reply(*STALE, "Cache-Control: stale-if-error=300"), reply(status=500))
    origin.on("/old", reply(*TWO_HOURS_STALE), reply(status=500))
    for path, status in ("/a", 200), ("/named", 500), ("/old", 500):
        client.get(path)
        assert client.get(path).status == status, path


def test_request_can_allow_a_stale_copy_on_error(origin, client):
    origin.on("/a", reply(*STALE), reply(status=500))
    client.get("/a")
    assert client.get("/a", ALLOW_ERRORS).status == 200
    assert client.get("/a", "Cache-Control: stale-if-error=300").status == 500


def test_stale_copy_is_served_by_default_when_the_origin_refuses(origin, client):
    origin.on("/a", reply(*STALE))
    client.get("/a")
    origin.stop()
    for _ in range(2):
        response = client.get("/a")
        assert (response.cache, response.body) == ("fwd=stale; detail=origin-unreachable", b"one")
        assert response.ttl <= -599
    assert client.get("/a", 'If-None-Match: "one"').status == 304
    assert client.get("/a", "Range: bytes=1-").body == b"ne"


@pytest.mark.parametrize("failure", [hang_up, reset])
def test_stale_copy_is_served_when_the_origin_hangs_up(origin, client, failure):
    origin.on("/a", reply(*STALE), failure)
    client.get("/a")
    assert client.get("/a").error == (200, "origin-unreachable")


def test_stale_copy_is_served_when_the_origin_times_out(origin, larder, client):
    origin.on("/a", reply(*STALE), hold)
    client.get("/a")
    larder.set(SITE, read_timeout="100ms").reload()
    response = client.get("/a")
    assert (response.cache, response.body) == ("fwd=stale; detail=origin-timeout", b"one")


@pytest.mark.parametrize("fields, status", [
    pytest.param(TWO_HOURS_STALE, 502, id="past the default hour"),
    pytest.param(STALE + ("Cache-Control: stale-if-error=300",), 502, id="origin allows less"),
    pytest.param(TWO_HOURS_STALE + ("Cache-Control: stale-if-error=9000",), 200,
                 id="origin allows more"),
    pytest.param(TWO_HOURS_STALE, 200, marks=site(stale_if_error="1d"), id="longer if error"),
    pytest.param(STALE, 200, marks=site(stale_if_error="1s"), id="shorter if error"),
    pytest.param(TWO_HOURS_STALE, 200, marks=site(stale_if_unreachable="1d"), id="longer setting"),
    pytest.param(STALE, 502, marks=site(stale_if_unreachable="0s"), id="turned off"),
])
def test_how_long_an_outage_is_covered(origin, client, fields, status):
    origin.on("/a", reply(*fields))
    assert client.get("/a").cache == STORED
    origin.stop()
    assert client.get("/a").error == (status, "origin-unreachable")


@pytest.mark.parametrize("window", ["=600", ""])
def test_own_windows_hold_beside_s_maxage(origin, client, window):
    next_js = f"Cache-Control: s-maxage=1, stale-while-revalidate{window}"
    origin.on("/a", reply(next_js, "Age: 60"), hold)
    client.get("/a")
    assert client.get("/a").cache == "hit; detail=stale-while-revalidate"
    origin.held().respond(FRESH, body=b"two")
    eventually(lambda: client.get("/a").body == b"two")

    origin.on("/b", reply("Cache-Control: s-maxage=1, stale-if-error=600", "Age: 60"),
              reply(status=503))
    client.get("/b")
    assert client.get("/b").detail == "stale-if-error"


@site(stale_while_revalidate="1h", stale_if_error="1h")
@pytest.mark.parametrize("own", ["", ", stale-while-revalidate=5", ", stale-if-error=5"])
def test_s_maxage_allows_no_other_window_than_its_own(origin, client, own):
    origin.on("/a", reply(*STALE, f"Cache-Control: s-maxage=600{own}"), reply(status=503))
    client.get("/a")
    assert client.get("/a", "Cache-Control: max-stale, stale-if-error=9999").status == 503
    origin.stop()
    assert client.get("/a").status == 504


@site(stale_while_revalidate="1h", stale_if_error="1h")
@pytest.mark.parametrize("directive", FORBIDDING)
def test_directives_that_forbid_stale_copies(origin, client, directive):
    origin.on("/a", reply(*STALE, ALLOW_REVALIDATING, ALLOW_ERRORS, f"Cache-Control: {directive}"),
              reply(status=503))
    client.get("/a")
    assert client.get("/a").status == 503
    origin.stop()
    assert client.get("/a").status == 504


@site(stale_if_error="1h")
@pytest.mark.parametrize("failure", [reply(status=503), hang_up], ids=["503", "hang-up"])
def test_every_waiter_gets_the_stale_copy_after_one_attempt(origin, client, expired, failure):
    origin.hang_up()  # or a GET that dies on the kept connection would rightly be sent again
    origin.on("/a", hold, failure)
    calls = client.join_all(6, "/a")
    failure(origin.held())
    assert {(call.finish().status, call.head().body) for call in calls} == {(200, b"one")}
    assert origin.count == 2


def test_cut_replacement_leaves_the_old_copy(origin, client):
    origin.on("/a", reply(*STALE), hold, reply(status=304))
    client.get("/a")
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, 'ETag: "two"', length=9)
    fetch.send(b"two")
    assert call.read(3) == b"two"
    fetch.hang_up()
    with pytest.raises(Cut):
        call.finish()
    renewed = client.get("/a")
    assert (renewed.cache, renewed.body) == (RENEWED, b"one")


@site(client_refresh="honor")
def test_failed_forced_refresh_leaves_the_fresh_copy(origin, client):
    origin.on("/a", reply(FRESH), reply(FRESH, status=500, body=b"sorry"))
    client.get("/a")
    client.get("/a", "Cache-Control: no-cache")
    hit = client.get("/a")
    assert (hit.cache, hit.body, origin.count) == (HIT, b"one", 2)
