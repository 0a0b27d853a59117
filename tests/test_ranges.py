"""Range requests."""

import re

import pytest

from harness import (FRESH, HIT, MB, RENEWED, STALE, STORED, Cut, background, digest, hold, noise,
                     reply, site)
from harness.media import parts, seen

BODY = b"0123456789" * 10
MODIFIED = "Mon, 01 Jan 2001 00:00:00 GMT"
WHOLE = reply(FRESH, 'ETag: "one"', f"Last-Modified: {MODIFIED}", "Content-Type: text/plain",
              body=BODY)


def part(first, last):
    return 206, f"bytes {first}-{last}/{len(BODY)}", BODY[first:last + 1]


def ranged(body, *fields):
    """An answer that honours a range of the form first-last."""
    def answer(request):
        if not request["Range"]:
            return request.respond(*fields, body=body)
        first, last = map(int, re.fullmatch(r"bytes=(\d+)-(\d+)", request["Range"]).groups())
        request.respond(*fields, f"Content-Range: bytes {first}-{last}/{len(body)}", status=206,
                        body=body[first:last + 1])
    return answer


@pytest.fixture
def stored(origin, client):
    origin.on("/a", WHOLE)
    client.get("/a")
    yield
    assert origin.count == 1


def test_single_ranges(stored, client):
    expected = {
        "bytes=0-0": part(0, 0), "bytes=12-34": part(12, 34), "bytes=95-": part(95, 99),
        "bytes=0-": part(0, 99), "bytes=99-999": part(99, 99), "bytes=-7": part(93, 99),
        "bytes=-999": part(0, 99), "BYTES=1-2": part(1, 2), f"bytes=1-{10**30}": part(1, 99),
    }
    assert {spec: seen(client.get("/a", f"Range: {spec}")) for spec in expected} == expected


def test_part_keeps_the_fields_of_the_whole(stored, client):
    response = client.get("/a", "Range: bytes=1-2")
    assert (response.cache, response["ETag"]) == (HIT, '"one"')
    assert (response["Content-Type"], response["Cache-Control"]) == ("text/plain", "max-age=3600")


def test_unsatisfiable_ranges(stored, client):
    for spec in "100-", "100-200", "-0", "200-300, 400-", f"{2**64}-":
        assert seen(client.get("/a", f"Range: bytes={spec}"))[:2] == (416, "bytes */100"), spec


def test_malformed_or_unknown_range_gets_the_whole(stored, client):
    for spec in "lines=1-2", "bytes=a-b", "bytes=", "bytes=-", "1-2":
        assert seen(client.get("/a", f"Range: {spec}")) == (200, None, BODY), spec


def test_multiple_ranges(stored, client):
    response = client.get("/a", "Range: bytes=0-1, 50-52,200-300, -2")
    assert (response.status, response["Content-Range"]) == (206, None)
    assert parts(response) == [("text/plain", part(*ends)) for ends in [(0, 1), (50, 52), (98, 99)]]


def test_more_than_16_ranges_get_the_whole(stored, client):
    specs = [f"{first}-{first}" for first in range(0, 85, 5)]
    assert len(parts(client.get("/a", "Range: bytes=" + ",".join(specs[:16])))) == 16
    assert seen(client.get("/a", "Range: bytes=" + ",".join(specs))) == (200, None, BODY)


def test_if_range(stored, client):
    expected = {'"one"': 206, MODIFIED: 206, '"two"': 200, 'W/"one"': 200, "nonsense": 200,
                "Tue, 02 Jan 2001 00:00:00 GMT": 200}
    assert {value: client.get("/a", "Range: bytes=1-2", f"If-Range: {value}").status
            for value in expected} == expected


def test_condition_is_judged_before_the_range(stored, client):
    assert client.get("/a", "Range: bytes=1-2", 'If-None-Match: "one"').status == 304


def test_head_ignores_a_range(stored, client):
    response = client.head("/a", "Range: bytes=1-2")
    assert (response.status, response["Content-Length"]) == (200, "100")


def test_weak_etag_never_satisfies_if_range(origin, client):
    origin.on("/a", reply(FRESH, 'ETag: W/"one"', body=BODY))
    client.get("/a")
    for value in 'W/"one"', '"one"':
        assert client.get("/a", "Range: bytes=1-2", f"If-Range: {value}").status == 200


def test_only_a_200_is_cut_into_ranges(origin, client):
    origin.on("/a", reply(FRESH, status=404, body=BODY))
    for _ in "miss", "hit":
        assert seen(client.get("/a", "Range: bytes=1-2")) == (404, None, BODY)


def test_range_of_an_empty_body(origin, client):
    origin.on("/a", reply(FRESH, body=b""))
    client.get("/a")
    for spec in "0-", "-1":
        assert seen(client.get("/a", f"Range: bytes={spec}"))[:2] in [(416, "bytes */0"),
                                                                      (200, None)]


def test_ranges_of_a_large_body_that_came_in_chunks(origin, client):
    body = noise(MB)
    origin.on("/a", reply(FRESH, body=body, chunked=True))
    client.get("/a")
    for first, last in (4095, 4096), (16383, 65536), (70001, 900000), (MB - 1, MB - 1):
        response = client.get("/a", f"Range: bytes={first}-{last}")
        assert response["Content-Range"] == f"bytes {first}-{last}/{MB}"
        assert digest(response.body) == digest(body[first:last + 1])
    assert origin.count == 1


def test_miss_fetches_the_whole_and_answers_from_it(origin, client):
    origin.on("/a", WHOLE)
    response = client.get("/a", "Range: bytes=10-19", 'If-Range: "one"')
    assert (seen(response), response.cache) == (part(10, 19), STORED)
    assert not origin.last.names & {"range", "if-range"}
    assert seen(client.get("/a")) == (200, None, BODY)
    assert origin.count == 1


def test_miss_answers_ranges_that_go_backwards(origin, client):
    origin.on("/a", WHOLE)
    response = client.get("/a", "Range: bytes=90-91,0-1")
    assert sorted(piece for _, piece in parts(response)) == [part(0, 1), part(90, 91)]


def test_range_is_served_as_soon_as_its_bytes_arrive(origin, client):
    origin.on("/a", hold)
    early = client.start("/a", "Range: bytes=0-9")
    fetch = origin.held()
    late = client.join("/a", "Range: bytes=-10")
    fetch.begin(FRESH, length=100)
    fetch.send(BODY[:50])
    assert seen(early.finish()) == part(0, 9)
    fetch.end(BODY[50:])
    assert seen(late.finish()) == part(90, 99)
    assert client.get("/a").body == BODY
    assert origin.count == 1


def test_range_of_a_stale_copy_revalidates_the_whole(origin, client):
    origin.on("/a", reply(*STALE, body=BODY), reply(status=304))
    client.get("/a")
    response = client.get("/a", "Range: bytes=10-19")
    assert (seen(response), response.cache, origin.last["Range"]) == (part(10, 19), RENEWED, None)


def test_resuming_across_a_change_gets_the_new_whole(origin, client):
    origin.on("/a", reply(*STALE), reply(FRESH, 'ETag: "two"', body=BODY))
    client.get("/a")
    assert seen(client.get("/a", "Range: bytes=1-", 'If-Range: "one"')) == (200, None, BODY)


@site(max_object_size="16M")
def test_range_far_past_what_has_arrived_is_asked_of_the_origin(origin, client):
    body = noise(6 * MB)
    origin.on("/a", hold, ranged(body, FRESH, 'ETag: "one"'))
    whole = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, 'ETag: "one"', length=len(body))
    whole.head()
    near = client.join("/a", f"Range: bytes={3 * MB}-{3 * MB + 9}")
    far = client.get("/a", f"Range: bytes={5 * MB}-{5 * MB + 9}", 'If-Range: "one"')
    assert (far.status, far.body) == (206, body[5 * MB:][:10])
    assert origin.last["If-Range"] == '"one"'
    fetch.end(body)
    assert near.finish().body == body[3 * MB:][:10]
    assert digest(whole.finish().body) == digest(client.get("/a").body) == digest(body)
    assert origin.count == 2


def test_seeking_far_into_a_cold_object_does_not_wait_for_the_start(origin, client):
    def answer(request):
        if request["Range"]:
            request.respond(FRESH, f"Content-Range: bytes {9 * MB}-{9 * MB + 2}/{10 * MB}",
                            status=206)
        else:
            request.begin(FRESH, length=10 * MB)

    origin.on("/a", answer)
    response = client.get("/a", f"Range: bytes={9 * MB}-{9 * MB + 2}")
    assert (response.status, response.body) == (206, b"one")


@pytest.mark.parametrize("field", [FRESH, "Cache-Control: private"])
@pytest.mark.parametrize("value, first, last", [("0-1", 0, 1), ("-3", 97, 99), ("90-", 90, 99)])
def test_range_of_a_chunked_miss_waits_for_the_total(origin, larder, client, field, value, first,
                                                     last):
    origin.on("/a", hold)
    call = client.start("/a", f"Range: bytes={value}")
    fetch = origin.held()
    fetch.begin(field)
    fetch.send(BODY[:5])
    larder.settle()
    fetch.end(BODY[5:])
    assert (seen(call.finish()), origin.count) == (part(first, last), 1)


@pytest.mark.parametrize("fields, sent", [
    pytest.param([FRESH], 5, marks=site(coalesce_timeout="50ms"), id="slow"),
    pytest.param([FRESH, "Accept-Ranges: bytes"], MB // 2, id="long"),
    pytest.param(["Cache-Control: private"], MB // 2, id="long and unstored"),
    pytest.param([FRESH], MB // 2, marks=site(max_object_size="64K"), id="too large"),
])
def test_total_comes_from_the_origin_if_the_end_is_far_off(origin, client, fields, sent):
    body = noise(MB)
    origin.on("/a", hold, ranged(body, *fields))
    call = client.start("/a", "Range: bytes=0-1")
    fetch = origin.held()
    fetch.begin(*fields)
    background(fetch.send, body[:sent])
    assert seen(call.finish()) == (206, f"bytes 0-1/{MB}", body[:2])


def test_origin_that_has_no_ranges_tells_the_total_by_ending(origin, client):
    origin.on("/a", reply(FRESH, body=noise(6 * MB), chunked=True))
    response = client.get("/a", "Range: bytes=0-1")
    assert (seen(response), origin.count) == ((206, f"bytes 0-1/{6 * MB}", noise(6 * MB)[:2]), 1)


@site(coalesce_timeout="50ms")
def test_origins_own_range_with_no_total_is_relayed_and_not_stored(origin, client):
    origin.on("/a", hold, reply(FRESH, "Content-Range: bytes 0-1/*", status=206, body=BODY[:2]))
    call = client.start("/a", "Range: bytes=0-1")
    fetch = origin.held()
    fetch.begin(FRESH)
    assert (seen(call.finish()), call.head().detail) == ((206, "bytes 0-1/*", BODY[:2]), "range")
    fetch.end(BODY)
    assert client.get("/a").body == BODY
    assert seen(client.get("/a", "Range: bytes=0-1")) == part(0, 1)


def test_range_does_not_delay_an_event_stream(origin, client):
    origin.on("/a", lambda request: request.begin("Content-Type: text/event-stream"))
    assert client.start("/a", "Range: bytes=0-1").head().status == 200


def test_206_is_passed_on_and_is_not_the_whole(origin, client):
    origin.on("/a", reply("Cache-Control: no-store", body=BODY), ranged(BODY, FRESH))
    client.get("/a")
    response = client.get("/a", "Range: bytes=10-19")
    assert (seen(response), origin.last["Range"]) == (part(10, 19), "bytes=10-19")
    assert seen(client.get("/a")) == (200, None, BODY)


def test_range_of_an_unshareable_response(origin, client):
    origin.on("/a", ranged(BODY, "Cache-Control: private"))
    assert seen(client.get("/a", "Range: bytes=10-19")) == part(10, 19)


def test_206_that_nobody_asked_for_is_relayed_and_not_stored(origin, client):
    origin.on("/a", reply(FRESH, "Content-Range: bytes 0-2/100", status=206), WHOLE)
    assert seen(client.get("/a")) == (206, "bytes 0-2/100", b"one")
    assert client.get("/a").body == BODY


def test_206_that_the_origin_volunteers_serves_only_the_range_in_it(origin, client):
    origin.on("/a", hold, WHOLE)
    ranger = client.start("/a", "Range: bytes=10-19")
    fetch = origin.held()
    waiter = client.join("/a")
    assert fetch["Range"] is None
    fetch.respond(FRESH, "Content-Range: bytes 0-49/100", status=206, body=BODY[:50])
    assert seen(ranger.finish()) == part(10, 19)
    assert seen(waiter.finish()) == (200, None, BODY)


def test_cut_shows_in_a_range(origin, client):
    origin.on("/a", hold)
    call = client.start("/a", "Range: bytes=40-59")
    fetch = origin.held()
    fetch.begin(FRESH, length=100)
    fetch.send(BODY[:50])
    assert call.read(10) == BODY[40:50]
    fetch.hang_up()
    with pytest.raises(Cut):
        call.finish()
