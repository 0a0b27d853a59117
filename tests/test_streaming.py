"""Responses pass as they arrive, and readers of one that outgrows the cache get along."""

import pytest

from harness import (FRESH, KB, MB, PATIENCE, Cut, background, digest, eventually, hold, noise,
                     reply, site)

NO_STORE = "Cache-Control: no-store"
# More than the kernel will buffer for a client that does not read.
LARGE = 12 * MB
small_objects = site(max_object_size="256K")


def test_header_and_each_event_arrive_before_the_next_is_sent(origin, client):
    origin.on("/events", hold)
    call = client.start("/events")
    fetch = origin.held()
    fetch.begin(NO_STORE, "Content-Type: text/event-stream")
    assert call.head().status == 200
    for number in range(5):
        event = b"data: %d\n\n" % number
        fetch.send(event)
        assert call.read(len(event)) == event
    fetch.end()
    assert len(call.finish().body) == 45


def test_many_long_polls_wait_at_once(origin, client):
    origin.on(None, hold)
    calls = [client.start(f"/{number}") for number in range(150)]
    for fetch in [origin.held() for _ in calls]:
        fetch.respond(NO_STORE, body=fetch.target[1:].encode())
    assert [int(call.finish().body) for call in calls] == list(range(150))


def test_unstored_stream_ends_when_its_client_leaves(origin, client):
    origin.on("/events", hold)
    call = client.start("/events")
    fetch = origin.held()
    fetch.begin(NO_STORE)
    call.head()
    call.leave()
    assert fetch.wire.closes()


def test_lengths_past_4_gb(origin, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, length=2**32 + 3)
    fetch.send(b"abc")
    assert (call.read(3), call.head()["Content-Length"]) == (b"abc", str(2**32 + 3))
    fetch.send(b"def")
    assert call.read(3) == b"def"


@small_objects
def test_waiters_for_a_response_known_to_be_too_large_do_not_hold_each_other_up(origin, client):
    body = noise(LARGE)
    origin.on("/a", hold, reply(FRESH, body=body))
    stalled = client.start("/a")
    fetch = origin.held()
    waiter = client.join("/a")
    background(fetch.respond, FRESH, body=body)
    assert digest(waiter.finish().body) == digest(body)
    assert digest(stalled.finish().body) == digest(body)


@small_objects
def test_readers_that_keep_up_all_get_a_response_that_outgrows_the_cache(origin, client):
    body = noise(MB)
    origin.on("/a", hold)
    calls = client.join_all(3, "/a")
    fetch = origin.held()
    fetch.begin(FRESH)
    for start in range(0, MB, 64 * KB):
        fetch.send(piece := body[start:start + 64 * KB])
        assert all(call.read(len(piece)) == piece for call in calls)
    fetch.end()
    assert {digest(call.finish().body) for call in calls} == {digest(body)}
    assert origin.count == 1


@small_objects
def test_latecomer_to_an_outgrown_response_starts_from_its_first_byte(origin, client):
    origin.on("/a", hold, reply(FRESH, body=b"from the start"))
    first = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH)
    background(fetch.send, noise(2 * MB))
    first.read(2 * MB)
    assert client.get("/a").body == b"from the start"


@small_objects
def test_endless_cacheable_response_ends_once_nobody_reads_it(origin, client):
    origin.on("/a", hold)
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH)
    call.head()
    call.leave()
    with pytest.raises(ConnectionError):
        eventually(lambda: fetch.send(bytes(MB)))


def leave_one_reader_behind(origin, client, validators, second_answer):
    """Two clients share a response that outgrows the cache. Returns the one that did not read."""
    origin.on("/a", hold, second_answer)
    stalled = client.start("/a")
    fetch = origin.held()
    quick = client.join("/a")
    sending = background(fetch.respond, FRESH, *validators, body=noise(LARGE), chunked=True)
    assert digest(quick.finish().body) == digest(noise(LARGE))
    sending.result(PATIENCE)
    return stalled


@small_objects
@pytest.mark.parametrize("validator",
                         ['ETag: "one"', "Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"])
def test_reader_that_holds_up_others_continues_on_its_own_fetch(origin, client, validator):
    again = reply(FRESH, validator, body=noise(LARGE), chunked=True)
    stalled = leave_one_reader_behind(origin, client, [validator], again)
    assert digest(stalled.finish().body) == digest(noise(LARGE))
    assert origin.count == 2


@small_objects
@pytest.mark.parametrize("first, second", [
    (['ETag: "one"'], ['ETag: "two"']), (['ETag: W/"one"'], ['ETag: W/"one"']), ([], []),
], ids=["changed", "weak", "none"])
def test_parts_are_joined_only_under_one_strong_validator(origin, client, first, second):
    again = reply(FRESH, *second, body=bytes(LARGE), chunked=True)
    stalled = leave_one_reader_behind(origin, client, first, again)
    with pytest.raises(Cut):
        stalled.finish()
    received = stalled.head().body
    assert digest(received) == digest(noise(LARGE)[:len(received)])
