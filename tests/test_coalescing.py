"""Many clients, one fetch."""

import random

import pytest

from harness import (COLLAPSED, FRESH, HIT, KB, MB, STORED, Cut, background, cache, digest,
                     hang_up, hold, noise, reply, site)

PRIVATE = "Cache-Control: private"


def test_clients_that_miss_together_share_one_fetch(origin, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiters = client.join_all(20, "/a")
    fetch.respond(FRESH)
    assert first.finish().cache == STORED
    assert {(call.finish().cache, call.head().body) for call in waiters} == {(COLLAPSED, b"one")}
    assert origin.count == 1


def test_clients_that_race_still_cause_one_fetch(origin, client):
    origin.on(None, reply(FRESH))
    for number in range(10):
        calls = [client.start(f"/{number}") for _ in range(10)]
        assert {call.finish().body for call in calls} == {b"one"}
    assert origin.count == 10


def test_slow_url_holds_up_no_other(origin, client):
    origin.on("/slow", hold)
    client.join_all(6, "/slow")
    assert {client.get(f"/{number}").status for number in range(6)} == {200}


@pytest.mark.parametrize("length", [9, None], ids=["sized", "chunked"])
def test_late_client_streams_what_has_arrived(origin, client, length):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=length)
    fetch.send(b"abc")
    assert first.read(3) == b"abc"
    late = [client.start("/a") for _ in range(5)]
    assert {(call.read(3), call.head().cache) for call in late} == {(b"abc", COLLAPSED)}
    fetch.send(b"def")
    assert {call.read(3) for call in [first, *late]} == {b"def"}
    fetch.end(b"ghi")
    assert {call.finish().body for call in [first, *late]} == {b"abcdefghi"}
    assert origin.count == 1


def test_each_waiter_gets_the_answer_to_its_own_request(origin, client):
    origin.on("/a", hold)
    conditional = client.start("/a", 'If-None-Match: "one"')
    fetch = origin.held()
    head = client.join("/a", method="HEAD")
    part = client.join("/a", "Range: bytes=1-")
    whole = client.join("/a")
    fetch.respond(FRESH, 'ETag: "one"')
    assert [(call.finish().status, call.head().body) for call in (conditional, head, part, whole)
            ] == [(304, b""), (200, b""), (206, b"ne"), (200, b"one")]
    assert origin.count == 1


@pytest.mark.parametrize("begun", [False, True], ids=["before the header", "in the body"])
def test_first_client_leaving_harms_no_other(origin, larder, client, begun):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    if begun:
        fetch.begin(FRESH)
        first.head()
    first.leave()
    larder.settle()
    if not begun:
        fetch.begin(FRESH)
    fetch.end(b"one")
    assert waiter.finish().body == b"one"
    assert origin.count == 1


def test_fetch_fills_the_cache_after_every_client_has_left(origin, larder, client):
    origin.on("/a", hold)
    calls = client.join_all(3, "/a")
    fetch = origin.held()
    for call in calls:
        call.leave()
    larder.settle()
    fetch.respond(FRESH, body=noise(MB))
    assert digest(client.get("/a").body) == digest(noise(MB))
    assert origin.count == 1


@site(max_object_size="32M")
@pytest.mark.parametrize("chunked", [False, True], ids=["sized", "chunked"])
def test_first_client_reading_slowly_harms_no_other(origin, client, chunked):
    body = noise(12 * MB)
    origin.on("/a", hold)
    slow = client.start("/a")
    fetch = origin.held()
    quick = client.join("/a")
    fetch.respond(FRESH, body=body, chunked=chunked)  # returns although nobody is reading
    assert digest(quick.finish().body) == digest(body)
    assert client.head("/a").cache == HIT
    assert digest(slow.finish().body) == digest(body)


def test_waiters_all_go_at_once_when_the_header_forbids_sharing(origin, client):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    waiters = [client.join("/a", f"X-User: {user}") for user in range(6)]
    fetch.begin(PRIVATE)
    for own in [origin.held() for _ in waiters]:  # all are there before any is answered
        own.respond(PRIVATE, body=own["X-User"].encode())
    assert [int(call.finish().body) for call in waiters] == list(range(6))
    fetch.end(b"first")
    assert first.finish().body == b"first"


def test_unshareable_url_is_remembered(origin, client):
    origin.on("/a", reply(PRIVATE), hold)
    client.get("/a")
    calls = [client.start("/a", 'If-None-Match: "mine"') for _ in range(4)]
    for fetch in [origin.held() for _ in calls]:
        assert fetch["If-None-Match"] == '"mine"'
        fetch.respond(PRIVATE, status=304)
    assert {call.finish().status for call in calls} == {304}


def test_url_that_becomes_shareable_is_stored_at_once(origin, client):
    origin.on("/a", reply(PRIVATE), reply(FRESH))
    client.get("/a")
    assert [client.get("/a").cache for _ in range(2)] == [STORED, HIT]


@pytest.mark.parametrize("field", ["Authorization: Bearer alice", "Cache-Control: no-store"])
def test_one_clients_request_does_not_end_sharing_for_the_rest(origin, client, field):
    origin.on("/a", reply(FRESH), hold, reply(FRESH))
    client.get("/a", field)
    calls = client.join_all(4, "/a")
    origin.held().respond(FRESH)
    assert {call.finish().status for call in calls} == {200}
    assert origin.count == 2


def test_waiters_for_another_variant_share_a_fetch_with_their_like(origin, larder, client):
    origin.on("/a", hold)
    calls = {"dark": [client.start("/a", "X-Theme: dark")]}
    first = origin.held()
    for theme in "dark", "light", "sepia":
        calls[theme] = calls.get(theme, []) + client.join_all(3, "/a", f"X-Theme: {theme}")
    first.begin(FRESH, "Vary: X-Theme")
    others = [origin.held(), origin.held()]
    larder.settle()
    for fetch in others:
        fetch.respond(FRESH, "Vary: X-Theme", body=fetch["X-Theme"].encode())
    first.end(b"dark")
    for theme, group in calls.items():
        assert {call.finish().body for call in group} == {theme.encode()}
    assert origin.count == 3


def test_waiters_do_not_take_turns_for_a_response_that_is_never_fresh(origin, client):
    fields = "Cache-Control: no-cache", 'ETag: "one"'
    origin.on("/a", hold, lambda request: request.begin(*fields))
    calls = client.join_all(6, "/a")
    origin.held().begin(*fields)
    # No body ever ends, so a waiter that stood in line would get no header.
    assert {call.head().status for call in calls} == {200}


def test_every_waiter_hears_of_a_failure_and_the_next_client_tries_again(origin, client):
    origin.on("/a", hold, hang_up)
    calls = client.join_all(6, "/a")
    origin.held().hang_up()
    assert {call.finish().error for call in calls} == {(502, "origin-unreachable")}
    origin.on("/a", reply(FRESH))
    assert client.get("/a").cache == STORED


@pytest.mark.parametrize("ending", ["hang_up", "reset"])
@pytest.mark.parametrize("length", [9, None], ids=["sized", "chunked"])
def test_cut_body_is_cut_for_every_client_and_never_stored(origin, client, length, ending):
    origin.on("/a", hold, reply(FRESH, body=b"whole"))
    calls = client.join_all(4, "/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=length)
    fetch.send(b"abc")
    assert {call.read(3) for call in calls} == {b"abc"}
    getattr(fetch, ending)()
    for call in calls:
        with pytest.raises(Cut):
            call.finish()
    response = client.get("/a")
    assert (response.cache, response.body) == (STORED, b"whole")


@cache(ram="2M")
def test_busy_mix_never_gives_a_client_the_wrong_body(origin, client):
    bodies = {f"/{number}": noise((number + 1) * 40 * KB) for number in range(12)}
    lifetimes = [FRESH, "Cache-Control: no-cache", PRIVATE,
                 "Cache-Control: max-age=0, stale-while-revalidate=600"]

    def answer(request):
        number = int(request.target[1:])
        request.respond(lifetimes[number % 4], 'ETag: "one"', body=bodies[request.target],
                        status=304 if request["If-None-Match"] else 200, chunked=number % 3 == 0)

    def user(seed):
        draw = random.Random(seed)
        for _ in range(40):
            path, action = draw.choice(list(bodies)), draw.random()
            if action < 0.15:
                client.start(path).leave()
            else:
                response = client.post(path) if action < 0.3 else client.get(path)
                assert (response.status, digest(response.body)) == (200, digest(bodies[path]))

    origin.on(None, answer)
    for future in [background(user, seed) for seed in range(6)]:
        future.result()
