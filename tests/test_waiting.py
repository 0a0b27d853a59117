"""How long a request waits for another's fetch, and which requests never do."""

import pytest

from harness import COLLAPSED, FRESH, HIT, KB, RENEWED, SITE, STORED, hold, reply, site

PRIVATE = "Cache-Control: private"
impatient = site(coalesce_timeout="50ms")


@pytest.mark.parametrize("field", ["Authorization: Bearer {}", "Accept: text/event-stream"])
def test_long_polls_do_not_wait_for_each_other(origin, client, field):
    origin.on("/poll", hold)
    calls = [client.start("/poll", field.format(user), f"X-User: {user}") for user in range(3)]
    for poll in [origin.held() for _ in calls]:
        poll.respond(PRIVATE, body=poll["X-User"].encode())
    assert [int(call.finish().body) for call in calls] == [0, 1, 2]


def test_requests_with_credentials_share_a_public_response_that_has_begun(origin, client):
    origin.on("/a", hold)
    first = client.start("/a", "Authorization: Bearer alice")
    fetch = origin.held()
    fetch.begin("Cache-Control: public, max-age=600")
    first.head()
    second = client.join("/a", "Authorization: Bearer bob")
    fetch.end(b"one")
    assert (second.finish().cache, second.head().body) == (COLLAPSED, b"one")


@pytest.mark.parametrize("timeout", ["0", "50ms"])
def test_waiters_ask_for_themselves_after_coalesce_timeout(origin, larder, client, timeout):
    larder.set(SITE, coalesce_timeout=timeout).reload()
    origin.on("/a", hold)
    first = client.start("/a")
    slow = origin.held()
    waiters = [client.start("/a") for _ in range(3)]
    for own in [origin.held() for _ in waiters]:  # none waits for another's either
        own.respond(FRESH, body=b"own")
    assert {(call.finish().cache, call.head().body) for call in waiters} == {(STORED, b"own")}
    assert client.get("/a").cache == HIT
    slow.respond(FRESH, body=b"slow")
    assert first.finish().body == b"slow"


@impatient
def test_waiter_that_has_the_header_stays_for_a_slow_body(origin, client):
    origin.on("/a", hold)
    origin.on("/clock", hold, reply())
    first = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH)
    first.head()
    waiter = client.start("/a")
    waiter.head()
    client.start("/clock")
    origin.held()
    client.get("/clock")  # which takes one coalesce_timeout
    fetch.end(b"one")
    assert (waiter.finish().cache, waiter.head().body) == (COLLAPSED, b"one")


@impatient
def test_waiter_for_a_slow_revalidation_revalidates_for_itself(origin, client, expired):
    origin.on("/a", hold, reply(FRESH, status=304))
    client.start("/a")
    origin.held()
    response = client.get("/a")
    assert (response.cache, origin.last["If-None-Match"]) == (RENEWED, '"one"')


@site(coalesce_timeout="50ms", stale_if_error="1h")
def test_stale_copy_still_covers_a_waiter_whose_own_fetch_fails(origin, client, expired):
    origin.on("/a", hold, reply(status=503))
    client.start("/a")
    origin.held()
    response = client.get("/a")
    assert (response.status, response.body) == (200, b"one")


@site(coalesce_timeout="50ms", slice="64K")
@pytest.mark.parametrize("slow", [0, 1], ids=["first slice", "later slice"])
def test_wait_for_a_slice_ends_too(origin, client, slow):
    def answer(request):
        start = int(request["Range"].removeprefix("bytes=").partition("-")[0])
        if request["X-Slow"]:
            return hold(request)
        place = f"Content-Range: bytes {start}-{start + 64 * KB - 1}/{128 * KB}"
        request.respond(FRESH, 'ETag: "one"', place, status=206, body=bytes(64 * KB))

    origin.on("/a", answer)
    client.start("/a", "X-Slow: yes", f"Range: bytes={slow * 64 * KB}-")
    origin.held()
    assert len(client.get("/a").body) == 128 * KB


def test_forwarded_requests_wait_no_longer(origin, make_cluster):
    cluster = make_cluster("ab").set(SITE, nodes="b", coalesce_timeout="50ms").start()
    origin.on("/a", hold, reply(body=b"own"))
    cluster.a.client.start("/a")
    origin.held()
    assert cluster.a.client.get("/a").body == b"own"
