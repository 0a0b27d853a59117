"""The RAM limit, and what a full cache keeps."""

from harness import (FRESH, HIT, KB, MB, STORED, background, cache, digest, hold, noise,
                     not_stored, reply)

OBJECT = reply(FRESH, body=noise(100 * KB))


def paths(prefix, count):
    return [f"/{prefix}/{number}" for number in range(count)]


def resident(client, candidates):
    return [path for path in candidates
            if client.head(path, "Cache-Control: only-if-cached").status == 200]


@cache(ram="4M")
def test_everything_is_kept_at_first_sight_while_there_is_room(origin, client):
    origin.on(None, OBJECT)
    assert {client.get(path).cache for path in paths("a", 28)} == {STORED}
    assert resident(client, paths("a", 28)) == paths("a", 28)


@cache(ram="2M")
def test_full_cache_stays_within_its_limit_and_uses_most_of_it(origin, client):
    origin.on(None, OBJECT)
    for path in paths("a", 60):
        assert digest(client.get(path).body) == digest(noise(100 * KB))
    assert 12 <= len(resident(client, paths("a", 60))) <= 20


@cache(ram="1M")
def test_fields_and_keys_count_against_the_limit(origin, client):
    origin.on(None, reply(FRESH, "X-A: " + "x" * 32 * KB, body=b""))
    long_paths = paths("x" * 32 * KB, 40)
    for path in long_paths:
        client.get(path)
    assert 4 <= len(resident(client, long_paths)) <= 16


@cache(ram="2M")
def test_popular_objects_survive_a_scan(origin, client):
    origin.on(None, OBJECT)
    for path in paths("popular", 8) * 10 + paths("scan", 60):
        client.get(path)
    assert resident(client, paths("popular", 8)) == paths("popular", 8)


@cache(ram="2M")
def test_newly_popular_object_wins_a_place(origin, client):
    origin.on(None, OBJECT)
    for path in paths("old", 24) * 2:
        client.get(path)
    assert HIT in (client.get("/new").cache for _ in range(30))


@cache(ram="2M")
def test_large_newcomer_does_not_push_out_objects_that_are_worth_more(origin, client):
    origin.on(None, OBJECT)
    origin.on("/large", reply(FRESH, body=noise(MB)))
    for path in paths("popular", 14) * 6:
        client.get(path)
    response = client.get("/large")
    assert (response.cache, digest(response.body)) == (not_stored("no-room"), digest(noise(MB)))
    assert resident(client, paths("popular", 14)) == paths("popular", 14)


@cache(ram="1M")
def test_object_larger_than_ram_is_delivered_and_evicts_nothing(origin, client):
    origin.on("/a", OBJECT)
    origin.on("/large", reply(FRESH, body=noise(2 * MB)))
    client.get("/a")
    response = client.get("/large")
    assert (response.cache, digest(response.body)) == (not_stored("no-room"), digest(noise(2 * MB)))
    assert client.get("/a").cache == HIT


@cache(ram="4M")
def test_fills_in_progress_count_against_the_limit(origin, client):
    origin.on(None, hold)
    outcomes = []
    for path in paths("a", 8):
        call = client.start(path)
        fetch = origin.held()
        fetch.begin(FRESH, length=MB)
        sending = background(fetch.send, bytes(MB - 1))  # the client paces one that is not stored
        call.read(MB - 1)
        sending.result()
        outcomes.append(call.head().cache)
    assert 2 <= outcomes.count(STORED) <= 3
    assert set(outcomes) == {STORED, not_stored("no-room")}


@cache(ram="1M")
def test_room_comes_back_from_cut_replaced_and_invalidated_objects(origin, larder, client):
    def cut(request):
        request.begin(FRESH, length=200 * KB)
        request.send(bytes(100 * KB))
        request.hang_up()

    origin.on("/cut", cut)
    origin.on("/replaced", reply("Cache-Control: no-cache", 'ETag: "a"', body=bytes(100 * KB)))
    origin.on(None, OBJECT)
    for _ in range(15):
        client.head("/cut")
        client.get("/replaced")
        client.get("/written")
        client.post("/written")
    larder.settle()
    assert {client.get(path).cache for path in paths("a", 5)} == {STORED}
    assert resident(client, paths("a", 5)) == paths("a", 5)


def test_reader_finishes_an_object_that_was_dropped_under_it(origin, client):
    body = noise(12 * MB)
    origin.on("/a", reply(FRESH, body=body), reply(status=204), reply(FRESH, body=bytes(12 * MB)))
    client.get("/a")
    slow = client.start("/a")
    assert slow.head().cache == HIT
    client.post("/a")
    assert client.get("/a").cache == STORED
    assert digest(slow.finish().body) == digest(body)
