"""How long a request waits for another's fetch, and which requests never do."""

import pytest

from harness import COLLAPSED, FRESH, HIT, KB, RENEWED, SITE, STORED, hold, reply, site

PRIVATE = "Cache-Control: private"
short_wait = site(coalesce_timeout="50ms")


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


def test_requests_with_credentials_share_the_revalidation_of_a_public_copy(origin, larder, client):
    origin.on("/a", reply(FRESH, "Cache-Control: public", "Age: 1200", 'ETag: "one"'), hold)
    assert client.get("/a", "Authorization: Bearer alice").cache == STORED
    larder.set(SITE, max_ttl="600s").reload()
    first = client.start("/a", "Authorization: Bearer alice")
    fetch = origin.held()
    second = client.join("/a", "Authorization: Bearer bob")
    larder.settle()
    fetch.respond(FRESH, "Cache-Control: public", status=304)
    assert (first.finish().body, second.finish().body, origin.count) == (b"one", b"one", 2)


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
    assert client.get("/a").body == b"own"  # which was asked for later


@short_wait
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


@short_wait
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


@site(coalesce_timeout="50ms", stale_if_error="1h")
def test_stale_copy_spares_a_slow_origin_all_waiters_but_one(origin, client, expired):
    origin.on("/a", hold)
    client.start("/a")
    origin.held()
    first = client.start("/a")
    second_try = origin.held()
    rest = [call.finish() for call in [client.start("/a") for _ in range(3)]]
    assert {(each.body, each.detail) for each in rest} == {(b"one", "coalesce-timeout")}
    second_try.respond(FRESH, body=b"two")
    assert (first.finish().body, client.get("/a").body, origin.count) == (b"two", b"two", 3)


@pytest.mark.parametrize("settings", [
    {"coalesce_timeout": "50ms"}, {"coalesce_timeout": "0", "stale_if_error": "1h"},
], ids=["no window", "no waiting"])
def test_slow_origin_alone_allows_no_stale_copy(origin, larder, client, expired, settings):
    larder.set(SITE, **settings).reload()
    origin.on("/a", hold)
    calls = [client.start("/a") for _ in range(4)]
    for fetch in [origin.held() for _ in calls]:
        fetch.respond(FRESH, body=b"two")
    assert {call.finish().body for call in calls} == {b"two"}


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
