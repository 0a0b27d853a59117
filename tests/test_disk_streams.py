"""Objects larger than RAM: filled through the disk, shared, and read back from any offset."""

import re
import time
from pathlib import Path

import pytest

from harness import (COLLAPSED, FRESH, KB, MB, PATIENCE, STORED, Client, Cut, background, digest,
                     hold, noise, reply, site)
from harness.disk import DISK_HIT, await_on_disk, crash, disk, kept, restart

pytestmark = disk("128M", ram="1M")

# More than the kernel's buffers hold, so that a client which does not read holds larderd up.
SIZE = 24 * MB
BODY = noise(SIZE)
FRAMINGS = pytest.mark.parametrize("length", [SIZE, None], ids=["sized", "chunked"])


def assert_whole(call):
    assert digest(call.finish().body) == digest(BODY)


def begin(origin, client, length, *fields):
    """A leader that has been sent the first 4 MB, and its fetch."""
    origin.on("/a", hold)
    leader = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, *fields, length=length)
    sent = background(fetch.send, BODY[:4 * MB])
    assert leader.read(4 * MB) == BODY[:4 * MB]
    sent.result()
    return leader, fetch


def test_ranges_are_read_from_anywhere_in_any_order(origin, larder, client):
    origin.on("/a", reply(FRESH, body=BODY))
    client.get("/a")
    restart(larder)
    for first, last in (0, 0), (4071, 4072), (20 * MB + 1, 21 * MB), (SIZE - 5, SIZE - 1):
        response = client.get("/a", f"Range: bytes={first}-{last}")
        assert (response.status, response.cache, digest(response.body)) == (
            206, DISK_HIT, digest(BODY[first:last + 1]))

    ranges = [(23 * MB, SIZE - 1), (10, 20), (30, 40), (9 * MB, 10 * MB), (5, 6)]
    body = client.get("/a", "Range: bytes=" + ",".join(f"{a}-{b}" for a, b in ranges)).body
    parts = list(re.finditer(rb"Content-Range: bytes (\d+)-(\d+)/\d+\r\n\r\n", body))
    assert [(int(part[1]), int(part[2])) for part in parts] == ranges
    for part, (first, last) in zip(parts, ranges):
        assert body.startswith(BODY[first:last + 1] + b"\r\n--", part.end())
    assert origin.count == 1


@FRAMINGS
def test_client_that_reads_nothing_holds_up_nobody(origin, client, length):
    origin.on("/a", hold)
    slow = client.start("/a")
    fetch = origin.held()
    fast = client.join("/a")
    fetch.begin(FRESH, length=length)
    background(fetch.end, BODY)
    assert (slow.head().cache, fast.head().cache) == (STORED, COLLAPSED)
    assert_whole(fast)
    assert_whole(slow)
    assert origin.count == 1


def test_lone_client_that_reads_nothing_does_not_hold_up_the_origin(origin, client):
    origin.on("/a", hold)
    slow = client.start("/a")
    fetch = origin.held()
    fetch.begin(FRESH, 'ETag: "one"', length=SIZE)
    background(fetch.end, BODY).result(PATIENCE)
    assert_whole(slow)
    assert origin.count == 1


@FRAMINGS
def test_late_client_starts_from_disk_and_follows_the_fetch(origin, client, length):
    leader, fetch = begin(origin, client, length)
    late = client.start("/a")
    assert late.read(3 * MB) == BODY[:3 * MB] and late.head().cache == COLLAPSED
    if length:  # or else the origin is asked, for the total
        part = client.get("/a", "Range: bytes=5000-9999")
        assert (part.status, part.body) == (206, BODY[5000:10000])
    background(fetch.end, BODY[4 * MB:])
    assert_whole(late)
    assert_whole(leader)
    assert origin.count == 1


def test_fill_goes_on_when_its_client_leaves(origin, larder, client):
    leader, fetch = begin(origin, client, SIZE)
    leader.leave()
    fetch.end(BODY[4 * MB:])
    assert_whole(client.start("/a"))
    assert origin.count == 1


def test_cut_fetch_stores_nothing_and_a_late_client_resumes_at_the_origin(origin, larder, client):
    leader, fetch = begin(origin, client, SIZE, 'ETag: "one"')
    late = client.start("/a")
    late.read(MB)
    origin.on("/a", reply("Cache-Control: no-store", 'ETag: "one"', body=BODY))
    fetch.hang_up()
    with pytest.raises(Cut):
        leader.finish()
    assert_whole(late)
    restart(larder)
    assert kept(client, ["/a"]) == []


def test_invalidated_fill_still_reaches_its_clients_and_is_not_kept(origin, larder, client):
    leader, fetch = begin(origin, client, SIZE)
    late = client.start("/a")
    late.read(MB)
    origin.on("/a", reply())
    client.post("/a")
    background(fetch.end, BODY[4 * MB:])
    assert_whole(late)
    assert_whole(leader)
    assert kept(client, ["/a"]) == []


@site(max_object_size="16M")
def test_stream_that_outgrows_the_limit_reaches_a_client_that_pauses(origin, client):
    origin.on("/a", reply(FRESH, body=BODY, chunked=True))
    call = client.start("/a")
    call.read(2 * MB)
    time.sleep(3)  # longer than a shared stream waits for a slow client
    assert_whole(call)
    assert kept(client, ["/a"]) == []


def test_client_keeps_the_version_that_it_began_with(origin, larder, client):
    origin.on("/a", reply(FRESH, body=BODY), reply(), reply(FRESH, body=BODY[::-1]))
    client.get("/a")
    restart(larder)
    slow = client.start("/a")
    slow.read(KB)
    client.post("/a")
    assert digest(client.get("/a").body) == digest(BODY[::-1])
    assert_whole(slow)


@disk("30M")
def test_room_of_a_write_cut_short_by_a_crash_is_recovered(origin, larder, client):
    for _ in range(8):
        begin(origin, client, SIZE)
        await_on_disk(larder, BODY[3 * MB:][:64])
        crash(larder)
        larder.start()
    origin.on("/a", reply(FRESH, body=BODY))
    client.get("/a")
    restart(larder)
    assert_whole(client.start("/a"))
    assert origin.count == 9


def test_memory_does_not_grow_with_the_object(make_larder, origin):
    def heap():
        status = Path(f"/proc/{larder.process.pid}/status").read_text()
        return int(re.search(r"RssAnon:\s+(\d+)", status)[1]) * KB

    larder = make_larder(origin)
    larder.environment["ASAN_OPTIONS"] += ":quarantine_size_mb=0"
    client = Client(larder.start())
    if "libtsan" in Path(f"/proc/{larder.process.pid}/maps").read_text():
        pytest.skip("ThreadSanitizer shadows every page of the file that is read")
    origin.on("/a", reply(FRESH, body=BODY))
    client.get("/a")
    restart(larder)
    before = heap()
    calls = client.join_all(8, "/a")
    assert heap() - before < SIZE / 2
    for call in calls:
        assert_whole(call)
