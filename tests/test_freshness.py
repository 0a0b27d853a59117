"""How long a response stays fresh, how old it is, and what a request may ask about either."""

import time
from email.utils import parsedate_to_datetime

import pytest

from harness import (FRESH, HIT, HOUR, NODE, PATIENCE, STALE, STORED, about, date, eventually, hold,
                     not_stored, reply, site)

DAY = 24 * HOUR
HEURISTIC_STATUSES = 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501
OTHER_STATUSES = 201, 202, 302, 303, 307, 400, 401, 403, 500, 502, 503, 504, 599


@pytest.fixture
def lifetime(origin, client):
    """The lifetime that a response with these fields is given: 0 if it is not used again."""
    def measure(*fields, status=200):
        path = f"/{origin.count}"
        origin.on(path, reply(*fields, status=status))
        client.get(path)
        again = client.get(path)
        assert again.status == status
        return again.lifetime if again.cache == HIT else 0
    return measure


def dated(name, offset):
    """A Date of now, and the field `name` exactly `offset` seconds from it."""
    now = time.time()
    return f"Date: {date(0, now)}", f"{name}: {date(offset, now)}"


def test_first_request_is_stored_and_the_second_hits(origin, client):
    origin.on("/a", reply(FRESH, "Content-Type: text/plain", body=b"one"), reply(body=b"two"))
    first, second = client.get("/a"), client.get("/a")
    assert first["Cache-Status"] == f"{NODE}; fwd=uri-miss; stored"
    assert second["Cache-Status"] == f"{NODE}; hit; ttl={second.ttl}; detail=ram"
    assert (second.status, second.body, second["Content-Type"]) == (200, b"one", "text/plain")
    assert second.lifetime == about(HOUR)
    assert origin.count == 1


def test_copy_expires_as_time_passes(origin, client):
    origin.on("/a", reply("Cache-Control: max-age=1", body=b"one"), reply(FRESH, body=b"two"))
    client.get("/a")
    time.sleep(1.1)
    assert client.get("/a").body == b"two"


def test_s_maxage_beats_max_age_wherever_it_stands(lifetime):
    assert lifetime("Cache-Control: s-maxage=500, max-age=900") == about(500)
    assert lifetime("Cache-Control: max-age=0, s-maxage=500") == about(500)
    assert lifetime(FRESH, "X-Between: them", "cache-control: s-maxage=500") == about(500)
    assert lifetime("Cache-Control: s-maxage=0", "Cache-Control: max-age=900") == 0


def test_directive_syntax(lifetime):
    assert lifetime("Cache-Control: MAX-AGE=500") == about(500)
    assert lifetime('Cache-Control: max-age="500"') == about(500)
    assert lifetime("Cache-Control: max-age=000500") == about(500)
    assert lifetime("Cache-Control: ,, public ,\tmax-age=500 ,") == about(500)
    assert lifetime('Cache-Control: x="no-store, max-age=9", max-age=500') == about(500)
    assert lifetime("Cache-Control: x-no-store, x-max-age=9, max-age=500") == about(500)


def test_first_of_two_lifetimes_counts(lifetime):
    assert lifetime("Cache-Control: max-age=500, max-age=900") == about(500)
    assert lifetime("Cache-Control: max-age=900", "Cache-Control: max-age=500") == about(900)


def test_invalid_lifetime_means_zero(lifetime):
    for value in "=-500", "=soon", "=500.5", "=500s", "=", "":
        assert lifetime(f"Cache-Control: max-age{value}", *dated("Expires", HOUR)) == 0, value
    assert lifetime("Cache-Control: s-maxage=soon, max-age=500") == 0


def test_huge_lifetime_does_not_overflow(lifetime):
    for value in 2**31, 2**32 + 1, 2**63, 10**30:
        assert lifetime(f"Cache-Control: max-age={value}") >= 2**31 - 3, value


def test_no_cache_means_zero(lifetime):
    assert lifetime("Cache-Control: max-age=500", "Cache-Control: no-cache", 'ETag: "a"') == 0


def test_pragma_in_a_response_means_nothing(lifetime):
    assert lifetime(FRESH, "Pragma: no-cache") == about(HOUR)


def test_expires_counts_from_date(lifetime):
    assert lifetime(*dated("Expires", 500)) == about(500)
    assert lifetime(*dated("Expires", -500)) == 0
    ahead = time.time() + DAY
    assert lifetime(f"Date: {date(0, ahead)}", f"Expires: {date(500, ahead)}") == about(500)


def test_expires_without_a_usable_date_counts_from_arrival(lifetime):
    for fields in (), ("Date: today",):
        assert HOUR - PATIENCE <= lifetime(f"Expires: {date(HOUR)}", *fields) <= HOUR + 2


def test_expires_in_obsolete_formats(lifetime):
    now = time.time()
    later = time.gmtime(now + 500)
    for text in time.asctime(later), time.strftime("%A, %d-%b-%y %H:%M:%S GMT", later):
        assert lifetime(f"Date: {date(0, now)}", f"Expires: {text}") == about(500), text


def test_invalid_expires_means_zero(lifetime):
    for value in "0", "-1", "", "never", "2099-01-01T00:00:00Z":
        assert lifetime(f"Expires: {value}", *dated("Last-Modified", -DAY)) == 0, value


def test_max_age_beats_expires(lifetime):
    assert lifetime("Expires: 0", "Cache-Control: max-age=500") == about(500)
    assert lifetime(*dated("Expires", HOUR), "Cache-Control: max-age=0") == 0


def test_heuristic_is_a_tenth_of_the_time_since_modification_up_to_a_day(lifetime):
    assert lifetime(*dated("Last-Modified", -10 * HOUR)) == about(HOUR)
    assert lifetime(*dated("Last-Modified", -365 * DAY)) == about(DAY)
    assert lifetime(*dated("Last-Modified", HOUR)) == 0
    assert lifetime("Last-Modified: long ago") == 0
    assert lifetime() == 0


def test_heuristic_needs_a_status_that_allows_it_or_public(lifetime):
    fields = dated("Last-Modified", -10 * HOUR)
    for status in HEURISTIC_STATUSES:
        assert lifetime(*fields, status=status) == about(HOUR), status
    for status in OTHER_STATUSES:
        assert lifetime(*fields, status=status) == 0, status
        assert lifetime(*fields, "Cache-Control: public", status=status) == about(HOUR), status


def test_explicit_lifetime_works_for_other_statuses(lifetime):
    for status in OTHER_STATUSES:
        assert lifetime(FRESH, status=status) == about(HOUR), status


def test_cdn_cache_control_replaces_cache_control_and_expires(lifetime):
    ours = "CDN-Cache-Control: max-age=500"
    assert lifetime("Cache-Control: s-maxage=900", ours) == about(500)
    assert lifetime(ours, "Cache-Control: no-store, private") == about(500)
    assert lifetime("CDN-Cache-Control: public", ours) == about(500)
    assert lifetime("CDN-Cache-Control: must-revalidate", *dated("Expires", HOUR)) == 0
    for directive in "no-store", "private", "no-cache", "max-age=0":
        assert lifetime(FRESH, f"CDN-Cache-Control: {directive}") == 0, directive


def test_invalid_cdn_cache_control_is_ignored(lifetime):
    for value in "", "max-age=500, &&&", "max-age =500", 'max-age=500, x="open':
        assert lifetime(FRESH, f"CDN-Cache-Control: {value}") == about(HOUR), value


def test_caching_fields_are_passed_on_unchanged(origin, client):
    origin.on("/a", reply("CDN-Cache-Control: max-age=500", "Cache-Control: no-cache",
                          "Expires: 0"))
    for response in client.get("/a"), client.get("/a"):
        assert response["CDN-Cache-Control"] == "max-age=500"
        assert (response["Cache-Control"], response["Expires"]) == ("no-cache", "0")
    assert origin.count == 1


@site(ttl="500s")
def test_ttl_replaces_the_origins_lifetime(lifetime):
    assert lifetime("Cache-Control: s-maxage=900") == about(500)
    assert lifetime("Cache-Control: max-age=0") == about(500)
    assert lifetime("Expires: 0") == about(500)
    assert lifetime() == about(500)
    assert lifetime(status=404) == about(500)
    assert lifetime(FRESH, status=302) == about(500)


@site(ttl="500s")
def test_what_ttl_leaves_alone(lifetime):
    for directive in "no-cache", "no-store", "private":
        assert lifetime(f"Cache-Control: {directive}") == 0, directive
    assert lifetime("Set-Cookie: id=1") == 0
    assert lifetime(status=302) == 0
    assert lifetime(status=501) == 0
    assert lifetime(FRESH, status=503) == about(HOUR)


@site(default_ttl="500s")
def test_default_ttl_applies_where_the_origin_gives_none(lifetime):
    assert lifetime() == about(500)
    assert lifetime(*dated("Last-Modified", -DAY)) == about(500)
    assert lifetime("Cache-Control: public", status=302) == about(500)
    assert lifetime(FRESH) == about(HOUR)
    assert lifetime("Expires: 0") == 0
    assert lifetime(status=302) == 0
    assert lifetime(status=500) == 0


@site(max_ttl="500s", default_ttl="1h")
def test_max_ttl_caps_every_source(lifetime):
    assert lifetime(FRESH) == about(500)
    assert lifetime(*dated("Expires", HOUR)) == about(500)
    assert lifetime() == about(500)
    assert lifetime("Cache-Control: max-age=300") == about(300)


@pytest.mark.parametrize("fields, age", [
    (["Age: 1000"], 1000),
    (["Age: 1000, 2000"], 1000),
    (["Age: 1000", "Age: 9000"], 1000),
    (["Age: 0", "Age: 9000"], 0),
    (["Age: -9000"], 0),
    (["Age: 9000.5"], 0),
    (["Age: old"], 0),
], ids=str)
def test_age_from_upstream(origin, client, fields, age):
    origin.on("/a", reply(FRESH, *fields))
    client.get("/a")
    hit = client.get("/a")
    assert hit.cache == HIT
    assert age <= hit.age < age + PATIENCE
    assert hit.lifetime == about(HOUR)


def test_age_is_passed_on_with_a_miss(origin, client):
    origin.on("/a", reply(FRESH, "Age: 1000"))
    assert client.get("/a").age >= 1000


def test_response_as_old_as_its_lifetime_is_stale(lifetime):
    for age in HOUR, 2**31, 2**32, 10**30:
        assert lifetime(FRESH, f"Age: {age}") == 0, age


def test_old_date_counts_as_age(origin, client):
    sent = date(-1000)  # RFC 9111 section 4.2.3: the apparent age is at least this
    origin.on("/a", reply(FRESH, f"Date: {sent}"))
    client.get("/a")
    hit = client.get("/a")
    assert hit.age >= 1000
    assert hit["Date"] == sent


def test_time_in_transit_counts_as_age(origin, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    time.sleep(1.1)
    fetch.respond(FRESH, "Age: 1000")
    call.finish()
    assert client.get("/a").age >= 1001


def test_age_grows_while_the_date_that_larder_gave_stays(origin, client):
    origin.on("/a", reply(FRESH))
    first = client.get("/a")
    later = eventually(lambda: (hit := client.get("/a")).age >= 1 and hit)
    assert later["Date"] == first["Date"]
    assert abs(parsedate_to_datetime(first["Date"]).timestamp() - time.time()) < 2 * PATIENCE


REFRESHES = ("Cache-Control: no-cache", "Cache-Control: max-age=0", "Cache-Control: max-age=500",
             "Cache-Control: min-fresh=3000", "Pragma: no-cache")


def test_clients_cannot_force_a_request_to_the_origin_by_default(origin, client):
    origin.on("/a", reply(FRESH, "Age: 1000"))
    client.get("/a")
    for field in REFRESHES:
        assert client.get("/a", field).cache == HIT, field


@site(client_refresh="honor")
def test_honored_refresh_revalidates(origin, client):
    for number, field in enumerate(REFRESHES):
        origin.on(f"/{number}", reply(FRESH, "Age: 1000", 'ETag: "a"'), reply(status=304))
        client.get(f"/{number}")
        response = client.get(f"/{number}", field)
        assert (response.cache, response.body) == ("fwd=request; fwd-status=304", b"one"), field
        assert origin.last["If-None-Match"] == '"a"'


@site(client_refresh="honor")
def test_honored_refresh_replaces_the_copy_for_everyone(origin, client):
    origin.on("/a", reply(FRESH, body=b"one"), reply(FRESH, body=b"two"))
    client.get("/a")
    assert client.get("/a", "Cache-Control: no-cache").body == b"two"
    hit = client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"two")


@site(client_refresh="honor")
def test_honored_limits_that_the_copy_meets_still_hit(origin, client):
    origin.on("/a", reply(FRESH, "Age: 1000"))
    client.get("/a")
    assert client.get("/a", "Cache-Control: max-age=2000, min-fresh=500").cache == HIT


def test_max_stale_accepts_a_stale_copy(origin, client):
    origin.on("/a", reply(*STALE), reply(FRESH, body=b"two"))
    assert client.get("/a").cache == STORED
    for directive in "max-stale", "max-stale=3600":
        response = client.get("/a", f"Cache-Control: {directive}")
        assert (response.cache, response.body) == ("hit; detail=max-stale", b"one")
        assert response.ttl <= -599
    assert client.get("/a", "Cache-Control: max-stale=300").body == b"two"


def test_max_stale_yields_to_must_revalidate(origin, client):
    origin.on("/a", reply(*STALE, "Cache-Control: must-revalidate"), reply(body=b"two"))
    client.get("/a")
    assert client.get("/a", "Cache-Control: max-stale").body == b"two"


def test_only_if_cached_never_reaches_the_origin(origin, client):
    only = "Cache-Control: only-if-cached"
    origin.on("/fresh", reply(FRESH))
    origin.on("/stale", reply(*STALE))
    client.get("/fresh")
    client.get("/stale")
    assert client.get("/fresh", only).cache == HIT
    assert client.get("/stale", only).error == (504, "only-if-cached")
    assert client.get("/stale", only + ", max-stale").body == b"one"
    assert client.get("/absent", only).error == (504, "only-if-cached")
    assert origin.count == 2


def test_response_with_no_lifetime_is_stored_only_if_it_can_be_of_use(origin, client):
    zero = "Cache-Control: max-age=0"
    for field, outcome in {
        "X-Nothing: useful": not_stored("no-lifetime"),
        'ETag: "a"': STORED,
        f"Last-Modified: {date(-HOUR)}": STORED,
        "Cache-Control: stale-while-revalidate=600": STORED,
        "Cache-Control: stale-if-error=600": STORED,
    }.items():
        origin.on(None, reply(zero, field))
        assert client.get(f"/{origin.count}").cache == outcome, field
