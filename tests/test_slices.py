"""Large objects, fetched and stored in slices."""

import pytest

from harness import (COLLAPSED, FRESH, HIT, KB, MB, RENEWED, SITE, STORED, WITH_ADMIN, Cut, cache,
                     date, digest, eventually, hold, not_stored, reply, server, site)
from harness.disk import CACHED_ONLY, DISK_HIT, disk, no_ram, restart
from harness.media import File, parts, seen

SLICE = 32 * KB
LENGTH = 3 * SLICE + 1000
OLD = File(LENGTH, FRESH, 'ETag: "one"', "Surrogate-Key: films")
NEW = File(LENGTH, FRESH, 'ETag: "two"', version=2)

pytestmark = [*WITH_ADMIN, site(slice=SLICE)]


def slices(*numbers, size=SLICE):
    return [f"bytes={number * size}-{(number + 1) * size - 1}" for number in numbers]


def asked(origin):
    return [request["Range"] for request in origin.requests]


def get(client, first, last, *fields):
    return client.get("/a", f"Range: bytes={first}-{last}", *fields)


def touch(client, number, *fields):
    return get(client, number * SLICE, number * SLICE + 9, *fields)


def assert_whole(response, file):
    assert (response.status, response["Content-Range"]) == (200, None)
    assert digest(response.body) == digest(file[:])


@site(slice="1M")
def test_seeking_into_a_cold_video_costs_one_slice(origin, larder, client):
    video = File(5000 * MB, FRESH, 'ETag: "one"')
    origin.on("/a", video)
    first = 4500 * MB + 5
    cold = get(client, first, first + 99)
    eventually(lambda: get(client, first, first).cache == HIT, "the rest of the slice to arrive")
    warm = get(client, first + 500, first + 599)
    assert (seen(cold), cold.cache) == (video.part(first, first + 99), STORED)
    assert (seen(warm), warm.cache) == (video.part(first + 500, first + 599), HIT)
    assert asked(origin) == slices(4500, size=MB)


@site(slice="1M")
def test_slices_are_fetched_at_the_pace_of_the_client(origin, larder, client):
    video = File(2048 * MB, FRESH, 'ETag: "one"')
    origin.on("/a", video)
    call = client.start("/a")
    assert call.head()["Content-Length"] == str(2048 * MB)
    assert digest(call.read(2 * MB)) == digest(video[:2 * MB])
    larder.settle()
    call.leave()
    larder.settle()
    assert origin.count < 64


@server(access_log="access.log")
def test_full_get_is_one_request_made_of_every_slice(origin, larder, client, admin):
    origin.on("/a", OLD)
    touch(client, 1)
    for expected in STORED, HIT:
        response = client.get("/a")
        assert_whole(response, OLD)
        assert (response.cache, response["Accept-Ranges"]) == (expected, "bytes")
    assert asked(origin) == slices(1, 0, 2, 3)
    assert admin.stats()["requests"] == 3
    larder.stop()
    assert len((larder.folder / "access.log").read_text().splitlines()) == 3


def test_single_ranges(origin, client):
    origin.on("/a", OLD)
    end = LENGTH - 1
    expected = {
        "-7": (end - 6, end), f"{SLICE - 1}-{SLICE}": (SLICE - 1, SLICE), "0-": (0, end),
        f"{SLICE}-{2 * SLICE - 1}": (SLICE, 2 * SLICE - 1), f"{end}-{10**30}": (end, end),
        f"-{10**9}": (0, end), f"{2 * SLICE + 1}-": (2 * SLICE + 1, end),
    }
    for spec, ends in expected.items():
        assert seen(client.get("/a", f"Range: bytes={spec}")) == OLD.part(*ends), spec
    assert asked(origin) == slices(0, 3, 1, 2)


@pytest.mark.parametrize("ram_max", [None, 1], ids=["stored", "no-room"])
def test_multiple_ranges(origin, larder, client, ram_max):
    larder.set(SITE, ram_max=ram_max).reload()
    origin.on("/a", OLD)
    wanted = [(2 * SLICE - 3, 2 * SLICE + 3), (50, 59), (0, 1), (LENGTH - 2, LENGTH - 1)]
    specs = f"{10**9}-," + ",".join(f"{first}-{last}" for first, last in wanted)
    assert parts(client.get("/a", f"Range: bytes={specs}")) == [
        ("video/mp4", OLD.part(*ends)) for ends in wanted]


def test_unsatisfiable_and_malformed_ranges(origin, client):
    origin.on("/a", OLD)
    for spec in f"{10 * SLICE}-", f"{LENGTH}-", "-0", f"{2**64}-":
        assert seen(client.get("/a", f"Range: bytes={spec}"))[:2] == (416, f"bytes */{LENGTH}")
    assert_whole(client.get("/a", "Range: bytes=5-1"), OLD)
    assert_whole(touch(client, 10, 'If-Range: "other"'), OLD)


def test_head_and_conditions_cost_the_first_slice(origin, client):
    origin.on("/a", OLD)
    assert client.get("/a", 'If-None-Match: "one"').status == 304
    head = client.head("/a", f"Range: bytes={SLICE}-")
    assert (head.status, head["Content-Length"], head["Content-Range"]) == (200, str(LENGTH), None)
    assert seen(touch(client, 0, 'If-Range: "one"')) == OLD.part(0, 9)
    assert asked(origin) == slices(0)
    assert not origin.last.names & {"if-none-match", "if-range"}


def test_clients_share_the_fetch_of_each_slice(origin, client):
    origin.on("/a", OLD, hold, OLD)
    touch(client, 0)
    leader = client.start("/a", f"Range: bytes={SLICE}-{SLICE + 9}")
    fetch = origin.held()
    beside = client.join("/a", f"Range: bytes={SLICE + 10}-{SLICE + 19}")
    across = client.join("/a", f"Range: bytes={SLICE - 5}-{SLICE + 4}")
    OLD(fetch)
    assert seen(leader.finish()) == OLD.part(SLICE, SLICE + 9)
    assert (seen(beside.finish()), beside.head().cache) == (OLD.part(SLICE + 10, SLICE + 19),
                                                            COLLAPSED)
    assert seen(across.finish()) == OLD.part(SLICE - 5, SLICE + 4)
    assert origin.count == 2


def test_each_stale_slice_is_revalidated(origin, client, admin):
    origin.on("/a", OLD)
    client.get("/a")
    admin.post("/v1/sites/shop/purge", {"url": "/a", "soft": True})
    response = client.get("/a")
    assert_whole(response, OLD)
    assert response.cache == RENEWED
    assert [(request["Range"], request["If-None-Match"]) for request in origin.requests[4:]] == [
        (wanted, '"one"') for wanted in slices(0, 1, 2, 3)]
    assert admin.stats()["origin_bytes"] == LENGTH


def test_stale_slices_stand_in_for_an_unreachable_origin(origin, client, admin):
    origin.on("/a", OLD)
    client.get("/a")
    admin.post("/v1/sites/shop/purge", {"url": "/a", "soft": True})
    origin.stop()
    assert_whole(client.get("/a"), OLD)


@pytest.mark.parametrize("after", [
    NEW, File(2 * SLICE, FRESH, 'ETag: "one"', version=2), File(100, FRESH, 'ETag: "two"'),
    File(LENGTH, FRESH, 'ETag: "one"', "Content-Encoding: gzip", version=2),
], ids=["tag", "length", "shrunk", "coding"])
def test_change_in_mid_reply_cuts_it_and_breaks_no_other(origin, client, after):
    origin.on("/a", OLD, OLD, hold, after)
    call = client.start("/a")
    assert call.read(2 * SLICE) == OLD[:2 * SLICE]
    after(origin.held())
    with pytest.raises(Cut):
        call.read(1)
    assert_whole(client.get("/a"), after)


def test_old_slice_in_a_new_reply_is_replaced_without_a_cut(origin, client):
    origin.on("/a", OLD, NEW)
    touch(client, 2)
    assert_whole(client.get("/a"), NEW)
    assert_whole(client.get("/a"), NEW)
    assert asked(origin) == slices(2, 0, 1, 2, 3)


@pytest.mark.parametrize("length", [LENGTH + 2 * SLICE, SLICE + 100], ids=["grown", "shrunk"])
def test_suffix_of_an_object_that_has_changed(origin, client, length):
    after = File(length, FRESH, 'ETag: "two"', version=2)
    origin.on("/a", OLD, after)
    touch(client, 0)
    assert seen(client.get("/a", "Range: bytes=-5")) == after.part(length - 5, length - 1)


def test_failure_in_mid_reply_cuts_it_and_keeps_the_other_slices(origin, client):
    origin.on("/a", OLD, reply(status=503), OLD)
    with pytest.raises(Cut):
        client.get("/a")
    assert_whole(client.get("/a"), OLD)
    assert asked(origin) == slices(0, 1, 1, 2, 3)


def test_strong_date_joins_slices(origin, client):
    file = File(LENGTH, f"Last-Modified: {date(-10**6)}")
    origin.on("/a", file)
    assert_whole(client.get("/a"), file)
    assert (touch(client, 2).cache, asked(origin)) == (HIT, slices(0, 1, 2, 3))


@pytest.mark.parametrize("fields", [(), ('ETag: W/"one"',)], ids=["none", "weak"])
def test_without_a_strong_validator_the_whole_is_fetched(origin, client, fields):
    file = File(LENGTH, FRESH, *fields)
    origin.on("/a", file)
    assert seen(touch(client, 1)) == file.part(SLICE, SLICE + 9)
    assert_whole(client.get("/a"), file)
    assert asked(origin) == [*slices(1), None]


@pytest.mark.parametrize("content_range", [f"bytes 0-2/{LENGTH}", "bytes 0-2/*", "bytes 0-9/10"])
def test_wrong_slice_is_not_used(origin, client, content_range):
    origin.on("/a", reply(FRESH, 'ETag: "one"', f"Content-Range: {content_range}", status=206), OLD)
    assert_whole(client.get("/a"), OLD)
    assert asked(origin) == [*slices(0), None]


def test_chunked_slices_and_one_that_ends_early(origin, client):
    origin.on("/a", hold, File(LENGTH, *OLD.fields, chunked=True))
    call = client.start("/a")
    fetch = origin.held()
    fetch.begin(*OLD.fields, f"Content-Range: bytes 0-{SLICE - 1}/{LENGTH}", status=206)
    call.head()
    fetch.end(OLD[:100])
    with pytest.raises(Cut):
        call.finish()
    assert_whole(client.get("/a"), OLD)
    assert (touch(client, 3).cache, asked(origin)) == (HIT, slices(0, 0, 1, 2, 3))


def test_origin_that_ignores_range_is_asked_once(origin, client):
    origin.on("/a", reply(*OLD.fields, body=OLD[:]))
    assert seen(touch(client, 2)) == OLD.part(2 * SLICE, 2 * SLICE + 9)
    assert_whole(client.get("/a"), OLD)
    assert (touch(client, 1).cache, origin.count) == (HIT, 1)


def test_origin_that_stops_obeying_range_in_mid_reply(origin, client):
    origin.on("/a", OLD, reply(*OLD.fields, body=OLD[:]))
    assert_whole(client.get("/a"), OLD)
    assert origin.count == 2


def test_small_objects_and_other_statuses_are_stored_as_usual(origin, client):
    origin.on("/a", small := File(100, FRESH))
    origin.on("/gone", reply(FRESH, status=404))
    origin.on("/empty", File(0, FRESH))
    for expected in STORED, HIT:
        responses = [client.get(path) for path in ("/a", "/gone", "/empty")]
        assert [(response.status, response.body, response.cache) for response in responses] == [
            (200, small[:], expected), (404, b"one", expected), (200, b"", expected)]
    assert origin.count == 4


@pytest.mark.parametrize("field, reason", [("Cache-Control: private", "private"),
                                           ("Set-Cookie: a=b", "set-cookie")])
def test_uncacheable_object_is_asked_for_as_the_client_did(origin, client, field, reason):
    file = File(LENGTH, FRESH, 'ETag: "one"', field)
    origin.on("/a", file)
    response = client.get("/a")
    assert_whole(response, file)
    assert response.cache == not_stored(reason)
    assert seen(get(client, 5, 2 * SLICE)) == file.part(5, 2 * SLICE)
    assert asked(origin) == [*slices(0), None, f"bytes=5-{2 * SLICE}"]


def test_waiter_never_gets_a_private_slice(origin, client):
    mine, yours = (File(LENGTH, "Cache-Control: private", 'ETag: "one"', version=version)
                   for version in (1, 2))
    origin.on("/a", hold, yours)
    leader = client.start("/a", "Range: bytes=0-9")
    fetch = origin.held()
    waiter = client.join("/a", "Range: bytes=0-9")
    mine(fetch)
    assert (seen(leader.finish()), seen(waiter.finish())) == (mine.part(0, 9), yours.part(0, 9))


def test_slices_vary(origin, client):
    files = {name: File(LENGTH, FRESH, f'ETag: "{name}"', "Vary: Accept-Language", version=name)
             for name in ("de", "fr")}
    origin.on("/a", lambda request: files[request["Accept-Language"]](request))
    for name in "de", "fr", "de":
        assert_whole(client.get("/a", f"Accept-Language: {name}"), files[name])
    assert origin.count == 8


@pytest.mark.parametrize("purge", [{"url": "/a"}, {"prefix": "/"}, {"tag": "films"}, None])
def test_purge_or_invalidation_covers_every_slice(origin, client, admin, purge):
    origin.on("/a", OLD)
    client.get("/a")
    if purge:
        admin.post("/v1/sites/shop/purge", purge)
    else:
        client.post("/a")
    assert [touch(client, number, CACHED_ONLY).status for number in range(4)] == [504] * 4


def test_slice_under_way_does_not_outlive_an_invalidation(origin, client):
    origin.on("/a", hold, reply(), NEW)
    call = client.start("/a", "Range: bytes=0-9")
    fetch = origin.held()
    client.post("/a")
    OLD(fetch)
    call.finish()
    assert seen(touch(client, 0)) == NEW.part(0, 9)


def test_changed_size_mixes_nothing(origin, larder, client):
    origin.on("/a", OLD)
    client.get("/a")
    larder.set(SITE, slice=2 * SLICE).reload()
    assert_whole(client.get("/a"), OLD)
    assert asked(origin)[4:] == slices(0, 1, size=2 * SLICE)


@disk()
@no_ram
@site(slice="2M")
def test_slices_are_read_from_disk_after_a_restart(origin, larder, client):
    file = File(5 * MB, *OLD.fields)
    origin.on("/a", file)
    assert_whole(client.get("/a"), file)
    restart(larder)
    response = get(client, MB + 1, 4 * MB + 1)
    assert (digest(response.body), response.cache) == (digest(file[MB + 1:4 * MB + 2]), DISK_HIT)
    assert origin.count == 3


@cache(ram="1M")
@site(slice="512K", max_object_size="512K")
def test_object_larger_than_ram(origin, client, admin):
    file = File(4 * MB, *OLD.fields)
    origin.on("/a", file)
    assert_whole(client.get("/a"), file)
    assert (origin.count, admin.stats()["ram_bytes"] <= MB) == (8, True)


@site(max_object_size=SLICE)
def test_warming_fetches_every_slice_and_explain_shows_them(origin, client, admin):
    origin.on("/a", OLD)
    touch(client, 2)
    touch(client, 0)
    job = admin.finish(admin.post("/v1/sites/shop/warm", {"urls": ["/a"]}).json)
    assert (job["state"], asked(origin)) == ("done", slices(2, 0, 1, 3))
    answer = admin.get("/v1/sites/shop/explain?url=/a")
    assert (answer["key"], answer["stored"]) == ("http://shop.example/a", True)
    assert [(variant["range"], variant["size"]) for variant in answer["variants"]] == [
        (f"bytes {start}-{min(start + SLICE, LENGTH) - 1}/{LENGTH}", min(SLICE, LENGTH - start))
        for start in range(0, LENGTH, SLICE)]


def test_slices_through_another_node(origin, make_cluster):
    cluster = make_cluster("ab").set(SITE, nodes="b").start()
    origin.on("/a", OLD)
    assert seen(touch(cluster.a.client, 2)) == OLD.part(2 * SLICE, 2 * SLICE + 9)
    assert_whole(cluster.a.client.get("/a"), OLD)
    assert asked(origin) == slices(2, 0, 1, 3)


def test_invalidation_covers_the_slices_of_a_replica(origin, make_cluster):
    cluster = make_cluster("ab").start()
    origin.on("/a", OLD)
    touch(cluster.b.client, 2)
    eventually(lambda: touch(cluster.b.client, 2, CACHED_ONLY).status == 206)
    cluster.a.client.post("/a")
    eventually(lambda: touch(cluster.b.client, 2, CACHED_ONLY).status == 504)


def test_slices_move_to_another_node(origin, make_cluster):
    cluster = make_cluster("ab").set(SITE, nodes="a").start()
    origin.on("/a", OLD)
    cluster.a.client.get("/a")
    job = cluster.a.admin.put("/v1/sites/shop/nodes", {"nodes": ["b"]}).json
    assert cluster.a.admin.finish(job)["state"] == "done"
    cluster.stop(cluster.a)
    assert_whole(cluster.b.client.get("/a"), OLD)
    assert origin.count == 4
