"""What is stored, and the reason given for what is not."""

import gzip

import pytest

from harness import FRESH, HIT, HOST, KB, NODE, STORED, noise, not_stored, raw, reply, site


@pytest.fixture
def outcome(origin, client):
    """Cache-Status for a first request, checked against whether a second one then hits."""
    def fetch(*fields, **options):
        path = f"/{origin.count}"
        origin.on(path, reply(*fields, **options))
        first, second = client.get(path), client.get(path)
        assert (second.cache == HIT) == (first.cache == STORED), (first, second)
        assert first.status == second.status == options.get("status", 200)
        assert first.body == second.body
        return first.cache
    return fetch


def test_no_store_and_private_win_wherever_they_stand(outcome):
    for directive in "no-store", "private":
        refused = not_stored(directive)
        assert outcome(f"Cache-Control: {directive}, max-age=3600") == refused
        assert outcome(f"Cache-Control: public, s-maxage=3600, {directive.upper()}") == refused
        assert outcome(FRESH, "X-Between: them", f"Cache-Control: {directive}") == refused


def test_must_understand_overrides_no_store_for_known_statuses(outcome):
    field = "Cache-Control: max-age=3600, no-store, must-understand"
    assert outcome(field) == STORED
    assert outcome(field, status=404) == STORED
    assert outcome(field, status=599) == not_stored("status")
    assert outcome(field + ", private") == not_stored("private")


def test_statuses_that_are_never_stored(outcome):
    for status in 412, 416, 428, 429, 431, 511:
        assert outcome(FRESH, status=status) == not_stored("status"), status


def test_status_that_needs_an_explicit_lifetime(outcome):
    assert outcome('ETag: "a"', status=302) == not_stored("status")


def test_no_lifetime_and_no_validator(outcome):
    assert outcome() == not_stored("no-lifetime")
    assert outcome("Cache-Control: max-age=0") == not_stored("no-lifetime")


def test_unusable_vary(outcome):
    names = [f"X-{number}" for number in range(33)]
    for value in "*", "Accept, *", "not a name", ", ".join(names):
        assert outcome(FRESH, f"Vary: {value}") == not_stored("vary"), value
    assert outcome(FRESH, "Vary: Accept", "Vary: *") == not_stored("vary")
    assert outcome(FRESH, "Vary: " + ", ".join(names[:32])) == STORED
    assert outcome(FRESH, "Vary:") == STORED


@site(max_object_size="64K")
def test_max_object_size(outcome):
    assert outcome(FRESH, body=noise(60 * KB)) == STORED
    assert outcome(FRESH, body=noise(64 * KB + 1)) == not_stored("too-large")


@site(max_object_size="64K")
def test_chunked_body_past_max_object_size_is_delivered_and_not_kept(origin, client):
    body = noise(200 * KB)
    origin.on("/a", reply(FRESH, body=body, chunked=True))
    assert client.get("/a").body == client.get("/a").body == body
    assert origin.count == 2


def test_bodies_of_awkward_sizes(origin, client):
    sizes = [0, 1] + [2**power + step for power in (12, 14, 16, 18) for step in (-1, 0, 1)]
    for size in sizes:
        for chunked in False, True:
            path, body = f"/{size}/{chunked}", noise(size)
            origin.on(path, reply(FRESH, body=body, chunked=chunked))
            miss, hit = client.get(path), client.get(path)
            assert (miss.body == body, hit.body == body, hit.cache) == (True, True, HIT), path


def test_body_that_ends_by_closing_is_delivered_and_not_kept(origin, client):
    origin.on("/a", raw(f"HTTP/1.1 200 OK\r\n{FRESH}\r\n\r\none", close=True))
    for response in client.get("/a"), client.get("/a"):
        assert (response.cache, response.body) == (not_stored("no-length"), b"one")


def test_request_no_store(origin, client):
    origin.on("/a", reply(FRESH))
    assert client.get("/a", "Cache-Control: no-store").cache == not_stored("request-no-store")
    assert client.get("/a").cache == STORED


def test_redirect_is_stored_and_not_followed(origin, client):
    origin.on("/a", reply(FRESH, f"Location: {origin.url}/b", status=301))
    for response in client.get("/a"), client.get("/a"):
        assert (response.status, response["Location"]) == (301, f"{origin.url}/b")
    assert origin.count == 1


def test_encoded_body_is_stored_as_it_came(origin, client):
    body = gzip.compress(b"one" * 100)
    origin.on("/a", reply(FRESH, "Content-Encoding: gzip", body=body))
    for _ in range(2):
        response = client.get("/a", "Accept-Encoding: gzip")
        assert (response.body, response["Content-Encoding"]) == (body, "gzip")


def test_hit_keeps_repeated_fields_apart_and_in_order(origin, client):
    origin.on("/a", reply("Link: </1>", FRESH, "Link: </2>", "X-Empty:", "X_High: \xe9"))
    client.get("/a")
    hit = client.get("/a")
    assert (hit.cache, hit.all("Link")) == (HIT, ["</1>", "</2>"])
    assert (hit["X-Empty"], hit["X_High"]) == ("", "\xe9")


def test_fields_for_one_hop_are_not_stored(origin, client):
    origin.on("/a", reply(FRESH, "Connection: X-Hop", "X-Hop: 1", "Proxy-Authenticate: Basic",
                          "Proxy-Authentication-Info: x=1"))
    client.get("/a")
    hit = client.get("/a")
    assert hit.cache == HIT
    assert not hit.names & {"x-hop", "proxy-authenticate", "proxy-authentication-info"}


def test_our_cache_status_follows_the_upstream_one(origin, client):
    origin.on("/a", reply(FRESH, "Cache-Status: parent; hit"))
    assert client.get("/a")["Cache-Status"] == f"parent; hit, {NODE}; {STORED}"
    hit = client.get("/a")
    assert hit["Cache-Status"] == f"parent; hit, {NODE}; hit; ttl={hit.ttl}; detail=ram"


@pytest.mark.parametrize("location", ["/a", f"http://{HOST}/a"])
def test_post_that_names_its_own_url_answers_later_gets(origin, client, location):
    origin.on("/a", reply(FRESH, f"Content-Location: {location}", body=b"posted"), reply())
    assert client.post("/a").fwd == "method"
    hit = client.get("/a")
    assert (hit.cache, hit.body) == (HIT, b"posted")
    assert client.post("/a").body == b"one"


def test_other_answers_to_other_methods_are_not_stored(origin, client):
    here = "Content-Location: /a"
    for method, answer in [
        ("POST", reply(FRESH)),
        ("POST", reply(FRESH, "Content-Location: /b")),
        ("POST", reply(FRESH, "Content-Location: http://other.example/a")),
        ("POST", reply(here, "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT")),
        ("POST", reply(FRESH, here, status=201)),
        ("PUT", reply(FRESH, here)),
        ("OPTIONS", reply(FRESH, here)),
    ]:
        origin.on("/a", answer)
        assert client.request(method, "/a", body=b"form").cache == "fwd=method"
        for path in "/a", "/b":
            assert client.get(path, "Cache-Control: only-if-cached").status == 504


def test_get_with_a_body_bypasses_the_cache(origin, client):
    origin.on("/a", reply(FRESH, body=b"plain"), reply(FRESH, body=b"searched"))
    client.get("/a")
    response = client.request("GET", "/a", body=b"query")
    assert (response.cache, response.body) == ("fwd=bypass; detail=request-body", b"searched")
    assert (origin.last.method, origin.last.body) == ("GET", b"query")
    assert client.get("/a").body == b"plain"


def test_get_with_a_length_of_zero_has_no_body(origin, client):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    assert client.request("GET", "/a", body=b"").cache == HIT


@site(cache="off")
def test_cache_off(origin, client):
    origin.on("/a", reply(FRESH), reply(status=304))
    assert client.get("/a").cache == "fwd=bypass; detail=cache-off"
    assert client.get("/a", 'If-None-Match: "a"').status == 304
    assert origin.last["If-None-Match"] == '"a"'
