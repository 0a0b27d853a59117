"""A lifetime that the origin never gave shares nothing that may be personal."""

import pytest

from harness import (FRESH, HIT, HOUR, KB, RENEWED, SITE, STORED, WITH_ADMIN, Cut, about, date,
                     hold, not_stored, raw, reply, site)
from harness.media import File

MODIFIED = f"Last-Modified: {date(-100 * HOUR)}"
SESSION = "Cookie: PHPSESSID=1"
GUESSES = pytest.mark.parametrize("", [
    pytest.param(id="heuristic"),
    pytest.param(id="default_ttl", marks=site(default_ttl="1h")),
    pytest.param(id="invalidate", marks=site(coherence="invalidate")),
])


def personal(*fields):
    return lambda request: request.respond(*fields, body=(request["Cookie"] or "nobody").encode())


@GUESSES
def test_response_to_a_cookie_is_not_stored(origin, client):
    for number, fields in enumerate([(), ("Cache-Control: public",), ("Vary: Accept",)]):
        origin.on(f"/{number}", personal(MODIFIED, *fields))
        assert client.get(f"/{number}", SESSION).cache == not_stored("cookie"), fields
        stranger = client.get(f"/{number}")
        assert (stranger.body, stranger.cache) == (b"nobody", STORED), fields
        assert client.get(f"/{number}").cache == HIT


@WITH_ADMIN[0]
@WITH_ADMIN[1]
def test_explain_gives_the_remedy(origin, larder, client, admin):
    origin.on("/a", reply(MODIFIED))
    client.get("/a", SESSION)
    answer = admin.get("/v1/sites/shop/explain?url=/a")
    assert answer["reason"] == "cookie" and "ignore_cookies" in answer["remedy"]


@GUESSES
def test_vary_covers_the_cookie(origin, client):
    origin.on("/a", personal(MODIFIED, "Vary: Accept, cookie"))
    assert [client.get("/a", SESSION).cache for _ in "12"] == [STORED, HIT]
    assert client.get("/a").body == b"nobody"


@site(default_ttl="1h")
def test_waiter_does_not_get_the_response_to_a_cookie(origin, client):
    origin.on("/a", hold, personal())
    first = client.start("/a", SESSION)
    fetch = origin.held()
    stranger = client.join("/a")
    fetch.respond(body=b"private")
    assert (first.finish().body, stranger.finish().body) == (b"private", b"nobody")


@site(default_ttl="1h", coalesce_timeout="1h")
def test_strangers_go_on_sharing_a_fetch(origin, larder, client):
    origin.on("/a", hold, hold, reply(body=b"another fetch"))
    first = client.start("/a", SESSION)
    fetch = origin.held()
    strangers = [client.join("/a") for _ in "12"]
    fetch.respond(body=b"private")
    fetch = origin.held()
    strangers.append(client.join("/a"))
    assert client.get("/a", SESSION).body == b"another fetch"
    fetch.respond(body=b"shared")
    assert [call.finish().body for call in (first, *strangers)] == [b"private"] + [b"shared"] * 3


@site(slice="32K")
def test_strangers_go_on_using_slices(origin, client):
    origin.on("/a", File(100 * KB, MODIFIED, 'ETag: "one"'))
    assert client.get("/a", "Range: bytes=0-32767").cache == STORED
    assert client.get("/a", "Range: bytes=70000-70009", SESSION).cache == not_stored("cookie")
    assert client.get("/a", "Range: bytes=0-9").cache == HIT


@site(stale_while_revalidate="1h", stale_if_error="1h")
def test_nor_is_it_kept_to_be_validated_or_served_stale(origin, client):
    for number, fields in enumerate([
        ('ETag: "same-for-all"',), ("Cache-Control: max-age=0",), ("Expires: 0",),
        ("Cache-Control: no-cache, must-revalidate, max-age=0", MODIFIED),
    ]):
        origin.on(f"/{number}", personal(*fields))
        assert client.get(f"/{number}", SESSION).cache == not_stored("cookie"), fields


@site(coherence="validate")
def test_nor_where_every_use_is_validated(origin, client):
    origin.on("/a", personal(MODIFIED))
    assert client.get("/a", SESSION).cache == not_stored("cookie")


def test_origin_that_says_public_has_it_kept_for_validation(origin, client):
    origin.on("/a", reply("Cache-Control: public, max-age=0", 'ETag: "one"'))
    assert client.get("/a", SESSION).cache == STORED


@site(default_ttl="1m")
def test_304_to_a_cookie_neither_renews_nor_removes_the_copy(origin, client):
    origin.on("/a", reply(MODIFIED, "Age: 99"), reply("X-User: 1", status=304), reply(status=304))
    client.get("/a")
    assert client.get("/a", SESSION)["X-User"] == "1"
    stranger = client.get("/a")
    assert (stranger.fwd, stranger.body, stranger["X-User"]) == ("stale", b"one", None)


@site(coherence="invalidate")
def test_origins_own_lifetime_is_shared_and_not_lengthened(origin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a", SESSION).cache == STORED
    assert client.get("/a").lifetime == about(HOUR)


@site(ttl="1h")
def test_ttl_is_the_operators_word_for_as_long_as_it_stands(origin, larder, client):
    origin.on("/a", personal(MODIFIED))
    assert [client.get("/a", SESSION).cache for _ in "12"] == [STORED, HIT]
    larder.set(SITE, ttl=None, default_ttl="1h").reload()
    assert client.get("/a").body == b"nobody"
    assert origin.last["If-Modified-Since"] is None


@site(ttl="1h")
def test_strangers_304_does_not_make_it_everybodys(origin, larder, client):
    origin.on("/a", personal(MODIFIED, "Age: 9999"), reply(status=304), personal())
    client.get("/a", SESSION)
    assert client.get("/a").cache == RENEWED
    larder.set(SITE, ttl=None, default_ttl="1h").reload()
    assert client.get("/a").body == b"nobody"


@site(default_ttl="1h")
def test_players_session_is_no_credential(origin, client):
    for name in "X-Playback-Session-Id", "CMCD-Session":
        assert client.get(f"/{name}", f"{name}: 1").cache == STORED, name


@site(default_ttl="1h")
def test_other_credentials_count_as_cookies_do(origin, larder, client):
    for name in ("X-API-Key", "apikey", "PRIVATE-TOKEN", "X_Auth_Token", "Cf-Access-Jwt-Assertion",
                 "X-Auth", "X-Client-Secret", "X-Auth-Request-Email", "X-Amzn-Oidc-Identity"):
        assert client.get(f"/{name}", f"{name}: 1").cache == not_stored("credentials"), name
    larder.set(SITE, **{"request_header.X-API-Key": "the site's", "request_header.Cookie": "a=1"})
    larder.reload()
    assert client.get("/a", "X-API-Key: 1", SESSION).cache == STORED


# Signs.

@GUESSES
def test_response_with_a_sign_of_not_wanting_it_gets_no_lifetime(origin, client):
    for number, field in enumerate([
        "Pragma: no-cache", "Cache-Control: must-revalidate", "Cache-Control: nocache",
        "Cache-Control: no cache", "X-Accel-Buffering: no", 'Clear-Site-Data: "cookies"',
        "Cloudflare-CDN-Cache-Control: no-store",
    ]):
        origin.on(f"/{number}", reply(MODIFIED, field))
        assert client.get(f"/{number}").cache == not_stored("opt-out"), field


@site(coherence="invalidate")
def test_invalidate_does_not_override_a_lifetime_of_zero(origin, client):
    for number, field in enumerate(["Cache-Control: no-cache", "Cache-Control: max-age=0",
                                    "Cache-Control: s-maxage=0", "Expires: 0"]):
        origin.on(f"/{number}", reply(field))
        assert client.get(f"/{number}").cache == not_stored("no-lifetime"), field


@site(ttl="1h")
def test_other_proxies_no_store_is_obeyed(origin, client):
    for number, field in enumerate([
        "Surrogate-Control: no-store", 'surrogate-control: content="BigPipe/1.0", No-Store',
        "Surrogate-Control: max-age=0", "X-Accel-Expires: 0", "Edge-Control: no-store",
        "X-LiteSpeed-Cache-Control: no-cache", "X-Reverse-Proxy-TTL: 0",
        "Cache-Control: public; no-store",
    ]):
        origin.on(f"/{number}", reply("Cache-Control: max-age=600", field))
        assert client.get(f"/{number}").cache == not_stored("no-store"), field


def test_other_proxies_fields_lengthen_nothing(origin, client):
    longer = "Surrogate-Control: max-age=9999, no-store-remote", "X-Accel-Expires: 9000"
    origin.on("/a", reply("Cache-Control: max-age=600", "Pragma: no-cache", *longer))
    origin.on("/b", reply(*longer))
    client.get("/a")
    assert client.get("/a").lifetime == about(600)
    assert client.get("/b").cache == not_stored("no-lifetime")


# Streams.

@site(default_ttl="1h")
@pytest.mark.parametrize("fields, reason", [
    (["Content-Type: multipart/x-mixed-replace; boundary=frame"], "stream"),
    (["Content-Type: Text/Event-Stream; charset=utf-8", FRESH], "stream"),
    (["Content-Type: application/x-ndjson"], "opt-out"),
])
def test_stream_is_not_stored_or_shared(origin, client, fields, reason):
    origin.on("/a", hold)
    for event in b"first", b"later":
        call = client.start("/a")
        stream = origin.held()
        stream.begin(*fields)
        stream.send(event)
        assert (call.head().cache, call.read(5)) == (not_stored(reason), event)


@site(default_ttl="1h", coalesce_timeout="0")
def test_latecomer_is_not_replayed_an_unmarked_stream(origin, client):
    origin.on("/a", hold)
    for event in b"first", b"later":
        call = client.start("/a")
        stream = origin.held()
        stream.begin()
        stream.send(event)
        assert call.read(5) == event


# ignore_cookies.

@site(default_ttl="1h", ignore_cookies="_ga*, consent")
def test_ignored_cookies_bring_the_hits_back(origin, client):
    origin.on(None, personal("Vary: Cookie"))
    assert client.get("/a", "Cookie: _ga=1; consent=y;", "Cookie: _ga_X=2").cache == STORED
    assert origin.last["Cookie"] is None
    assert client.get("/a", "Cookie: _ga=3").cache == client.get("/a").cache == HIT
    assert client.get("/a", "Cookie: a=1; _ga=1; b=_ga").body == b"a=1; b=_ga"
    assert client.get("/a", "Cookie: _ga=2; a=1; b=_ga").cache == HIT


@site(default_ttl="1h", ignore_cookies="*", bypass_cookies="session")
def test_request_that_skips_the_cache_keeps_every_cookie(origin, larder, client):
    cookies = "_ga=1; other=2"
    larder.set(f"{SITE} /admin/*", cache="off").reload()
    client.get("/a", f"Cookie: {cookies}; session=3")
    assert origin.last["Cookie"] == f"{cookies}; session=3"
    for send in (lambda field: client.post("/a", field), lambda field: client.get("/admin/", field),
                 lambda field: client.get("/a", field, 'If-Match: "one"')):
        send(f"Cookie: {cookies}")
        assert origin.last["Cookie"] == cookies
    assert client.get("/a", f"Cookie: {cookies}").cache == STORED


@site(ttl="1h", ignore_cookies="*")
def test_post_that_keeps_them_does_not_fill_the_cache(origin, client):
    origin.on("/a", personal("Content-Location: /a", "Expires: 0"))
    assert client.post("/a", SESSION).body == b"PHPSESSID=1"
    assert client.get("/a").body == b"nobody"


# The origin's clock, and its framing.

@pytest.mark.parametrize("setting, fields", [
    ("ttl", ()), ("ttl", (FRESH,)), ("default_ttl", ()), ("max_ttl", (FRESH,))])
def test_operators_lifetime_does_not_depend_on_the_origins_date(origin, larder, client, setting,
                                                                fields):
    larder.set(SITE, **{setting: "10m"}).reload()
    origin.on("/a", reply(f"Date: {date(-1200)}", *fields))
    client.get("/a")
    hit = client.get("/a")
    assert (hit.cache, hit.lifetime) == (HIT, about(600))


@site(max_ttl="1h")
def test_origins_own_lifetime_still_runs_from_its_date(origin, client):
    origin.on("/a", reply(f"Date: {date(-1200)}", FRESH))
    client.get("/a")
    assert client.get("/a").ttl <= HOUR - 1200


@site(max_ttl="1m", stale_while_revalidate="10m")
@pytest.mark.parametrize("seconds", [30, 90])
def test_max_ttl_does_not_revive_what_had_expired_on_arrival(origin, client, seconds):
    origin.on("/a", reply(f"Date: {date(-HOUR)}", f"Cache-Control: max-age={seconds}"))
    client.get("/a")
    assert client.get("/a").fwd


@site(store_unframed="on")
def test_store_unframed(origin, client):
    origin.on("/a", raw(f"HTTP/1.0 200 OK\r\n{FRESH}\r\n\r\nwhole", close=True))
    assert client.get("/a").cache == STORED
    hit = client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"whole")


@site(store_unframed="on")
def test_unframed_body_that_ends_in_a_reset_is_not_stored(origin, client):
    origin.on("/a", hold, reply())
    call = client.start("/a")
    fetch = origin.held()
    fetch.wire.send(f"HTTP/1.0 200 OK\r\n{FRESH}\r\n\r\nhalf")
    assert call.read(4) == b"half"
    fetch.reset()
    with pytest.raises(Cut):
        call.finish()
    assert client.get("/a").body == b"one"
