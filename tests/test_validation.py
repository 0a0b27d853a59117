"""Conditional requests: Larder's to the origin, and clients' to Larder."""

import pytest

from harness import (FRESH, HIT, HOUR, PATIENCE, RENEWED, REPLACED, STALE, STORED, about, date,
                     hold, reply)

EARLIER = "Sun, 31 Dec 2000 00:00:00 GMT"
MODIFIED = "Mon, 01 Jan 2001 00:00:00 GMT"
LATER = "Tue, 02 Jan 2001 00:00:00 GMT"
VALIDATORS = 'ETag: "one"', f"Last-Modified: {MODIFIED}"


def conditions(request):
    return request["If-None-Match"], request["If-Modified-Since"]


@pytest.mark.parametrize("validators, sent", [
    (VALIDATORS, ('"one"', MODIFIED)),
    (['ETag: W/"one"'], ('W/"one"', None)),
    ([f"Last-Modified: {MODIFIED}"], (None, MODIFIED)),
], ids=["both", "weak", "date"])
def test_304_renews_a_stale_copy(origin, client, validators, sent):
    origin.on("/a", reply("Cache-Control: max-age=0", *validators), reply(FRESH, status=304))
    client.get("/a")
    renewed, hit = client.get("/a"), client.get("/a")
    assert conditions(origin.last) == sent
    assert (renewed.status, renewed.cache, renewed.body) == (200, RENEWED, b"one")
    assert (hit.cache, hit.body, hit.lifetime) == (HIT, b"one", about(HOUR))


def test_bare_304_restarts_the_age(origin, client):
    origin.on("/a", reply(*STALE, f"Date: {date(-1200)}"), reply(status=304))
    client.get("/a")
    assert client.get("/a").cache == RENEWED
    hit = client.get("/a")
    assert (hit.cache, hit.lifetime) == (HIT, about(600))
    assert hit.age < PATIENCE


def test_age_of_a_304_counts(origin, client):
    origin.on("/a", reply(*STALE), reply(FRESH, "Age: 2000", status=304))
    client.get("/a")
    client.get("/a")
    assert 2000 <= client.get("/a").age < 2000 + PATIENCE


def test_304_replaces_the_fields_it_has_and_leaves_the_rest(origin, client):
    origin.on("/a", reply(*STALE, "X-Kept: 1", "Link: </1>", "Link: </2>"),
              reply(FRESH, "link: </3>", "X-New: 1", "Connection: X-Hop", "X-Hop: 1", status=304))
    client.get("/a")
    for response in client.get("/a"), client.get("/a"):
        assert (response["X-Kept"], response["X-New"], response["Link"]) == ("1", "1", "</3>")
        assert (response["Cache-Control"], response["X-Hop"]) == ("max-age=3600", None)


def test_304_never_changes_what_describes_the_stored_bytes(origin, client):
    origin.on("/a", reply(*STALE, "Content-Encoding: gzip", "Content-Digest: sha-256=:YQ==:"),
              reply(FRESH, "Content-Length: 0", "Content-Encoding: br", 'ETag: W/"one"',
                    "Content-Range: bytes 0-0/9", "Content-Digest: sha-256=:Yg==:", status=304))
    client.get("/a")
    for response in client.get("/a"), client.get("/a"):
        assert (response.body, response["Content-Encoding"]) == (b"one", "gzip")
        assert (response["ETag"], response["Content-Range"]) == ('"one"', None)
        assert response["Content-Digest"] == "sha-256=:YQ==:"
    assert origin.count == 2


def test_repeated_renewals_pile_up_no_fields(origin, client):
    fields = "Cache-Control: no-cache", 'ETag: "one"', "Via: 1.1 up", "Cache-Status: up; hit"
    origin.on("/a", reply(*fields), reply(*fields, status=304))
    client.get("/a")
    first, *_, last = [client.get("/a") for _ in range(5)]
    assert (last.cache, last.body, origin.count) == (RENEWED, b"one", 6)
    assert len(last.fields) == len(first.fields)
    assert (last["Via"], last["Cache-Status"]) == (first["Via"], first["Cache-Status"])


def test_304_for_another_etag_is_followed_by_a_plain_request(origin, client):
    origin.on("/a", reply(*STALE, f"Last-Modified: {MODIFIED}"),
              reply(FRESH, 'ETag: "two"', status=304), reply(FRESH, 'ETag: "two"', body=b"two"))
    client.get("/a")
    response = client.get("/a")
    assert (response.status, response.body) == (200, b"two")
    assert conditions(origin.last) == (None, None)
    assert client.get("/a").cache == HIT


@pytest.mark.parametrize("tags, body", [([], b"restored"), (['ETag: "one"'], b"one")])
def test_304_with_another_date_is_of_another_version_unless_there_is_a_tag(origin, client, tags,
                                                                           body):
    restored = FRESH, f"Last-Modified: {EARLIER}"
    origin.on("/a", reply("Cache-Control: max-age=0", f"Last-Modified: {MODIFIED}", *tags),
              reply(*restored, status=304), reply(*restored, body=b"restored"))
    client.get("/a")
    assert client.get("/a").body == body


def test_origin_that_only_ever_says_304_is_not_asked_for_ever(origin, client):
    origin.on("/a", reply(*STALE), reply('ETag: "two"', status=304))
    client.get("/a")
    assert client.get("/a").error == (502, "origin-malformed")
    assert origin.count == 3


def test_200_replaces_a_stale_copy_whole(origin, client):
    origin.on("/a", reply(*STALE, "X-Old: 1"), reply(FRESH, body=b"second"))
    client.get("/a")
    replaced, hit = client.get("/a"), client.get("/a")
    assert (replaced.cache, replaced.body) == (REPLACED, b"second")
    assert (hit.cache, hit.body, hit["X-Old"], hit["ETag"]) == (HIT, b"second", None, None)


@pytest.mark.parametrize("answer", [reply(status=404, body=b"two"),
                                    reply("Cache-Control: no-store", body=b"two")],
                         ids=["deleted", "no-store"])
def test_superseded_copy_does_not_come_back_in_an_outage(origin, client, answer):
    origin.on("/a", reply(*STALE), answer)
    client.get("/a")
    assert client.get("/a").body == b"two"
    origin.stop()
    assert client.get("/a").body != b"one"


def test_revalidation_carries_larders_validators_not_the_clients(origin, client):
    origin.on("/a", reply(*STALE), reply(FRESH, status=304))
    client.get("/a")
    response = client.get("/a", 'If-None-Match: "mine"', f"If-Modified-Since: {LATER}")
    assert conditions(origin.last) == ('"one"', None)
    assert (response.status, response.body) == (200, b"one")


def test_clients_condition_is_judged_after_revalidation(origin, client):
    origin.on("/same", reply(*STALE), reply(FRESH, status=304))
    origin.on("/changed", reply(*STALE), reply(FRESH, 'ETag: "two"', body=b"two"))
    client.get("/same")
    client.get("/changed")
    assert client.get("/same", 'If-None-Match: "one"').status == 304
    assert client.get("/changed", 'If-None-Match: "one"').body == b"two"


def test_waiters_share_one_revalidation_and_each_gets_its_own_answer(origin, client, expired):
    origin.on("/a", hold)
    conditional = client.start("/a", 'If-None-Match: "one"')
    fetch = origin.held()
    waiters = client.join_all(5, "/a")
    fetch.respond(FRESH, status=304)
    assert conditional.finish().status == 304
    assert {(call.finish().status, call.head().body) for call in waiters} == {(200, b"one")}
    assert origin.count == 2


def test_waiters_share_the_replacement_of_an_expired_copy(origin, client, expired):
    origin.on("/a", hold)
    calls = client.join_all(6, "/a")
    origin.held().respond(FRESH, body=b"two")
    assert {call.finish().body for call in calls} == {b"two"}
    assert origin.count == 2


def test_conditions_are_answered_from_a_fresh_copy(origin, client):
    origin.on("/a", reply(FRESH, *VALIDATORS))
    client.get("/a")
    expected = {
        ('If-None-Match: "one"',): 304,
        ('If-None-Match: W/"one"',): 304,
        ('If-None-Match: "a,b" , "one"',): 304,
        ('If-None-Match: "two"', 'If-None-Match: "one"'): 304,
        ("If-None-Match: *",): 304,
        ('If-None-Match: "two"',): 200,
        ('If-None-Match: "ONE", "on", "one-gzip"',): 200,
        (f"If-Modified-Since: {MODIFIED}",): 304,
        (f"If-Modified-Since: {LATER}",): 304,
        ("If-Modified-Since: Monday, 01-Jan-01 00:00:00 GMT",): 304,
        ("If-Modified-Since: Mon Jan  1 00:00:00 2001",): 304,
        (f"If-Modified-Since: {EARLIER}",): 200,
        ("If-Modified-Since: yesterday",): 200,
        ('If-None-Match: "two"', f"If-Modified-Since: {LATER}"): 200,
        ('If-None-Match: "one"', f"If-Modified-Since: {EARLIER}"): 304,
    }
    assert {fields: client.get("/a", *fields).status for fields in expected} == expected
    assert origin.count == 1


def test_date_stands_in_for_a_missing_last_modified(origin, client):
    sent = date(-100)
    origin.on("/a", reply(FRESH, f"Date: {sent}"))
    client.get("/a")
    assert client.get("/a", f"If-Modified-Since: {sent}").status == 304
    assert client.get("/a", f"If-Modified-Since: {EARLIER}").status == 200


def test_304_to_a_client_carries_what_its_cache_needs(origin, client):
    fields = {"ETag": '"one"', "Cache-Control": "max-age=3600", "Vary": "Accept",
              "Expires": date(HOUR), "Date": date(), "Content-Location": "/a.en"}
    origin.on("/a", reply(*map(": ".join, fields.items())))
    client.get("/a")
    response = client.get("/a", 'If-None-Match: "one"')
    assert (response.status, response.cache) == (304, HIT)
    assert {name: response[name] for name in fields} == fields
    assert response["Content-Length"] in (None, "3")


def test_conditions_do_not_turn_an_error_or_a_redirect_into_304(origin, client):
    for status in 301, 404:
        origin.on(f"/{status}", reply(FRESH, *VALIDATORS, status=status))
        for _ in "miss", "hit":
            assert client.get(f"/{status}", 'If-None-Match: "one"').status == status


@pytest.mark.parametrize("condition", ['If-None-Match: "one"', f"If-Modified-Since: {MODIFIED}"])
def test_cold_miss_stores_the_whole_response_and_then_answers_the_condition(
        origin, client, condition):
    origin.on("/a", reply(FRESH, *VALIDATORS))
    response = client.get("/a", condition)
    assert (response.status, response.cache) == (304, STORED)
    assert conditions(origin.last) == (None, None)
    assert client.get("/a").body == b"one"
    assert origin.count == 1


def test_if_match_and_if_unmodified_since_go_to_the_origin(origin, client):
    origin.on("/a", reply(FRESH, *VALIDATORS), reply(status=412))
    client.get("/a")
    for name, value in ("If-Match", '"one"'), ("If-Unmodified-Since", LATER):
        response = client.get("/a", f"{name}: {value}", "Range: bytes=0-1")
        assert (response.status, response.cache) == (412, "fwd=bypass; detail=precondition")
        assert (origin.last[name], origin.last["Range"]) == (value, "bytes=0-1")
    assert client.get("/a").cache == HIT


def test_conditions_on_unsafe_methods_go_to_the_origin(origin, client):
    origin.on("/a", reply(*VALIDATORS, status=201))
    assert client.request("PUT", "/a", "If-None-Match: *", body=b"new").status == 201
    assert origin.last["If-None-Match"] == "*"
