"""Stored 206 responses, without slices."""

import pytest

from harness import FRESH, HIT, KB, MB, RENEWED, STORED, WITH_ADMIN, not_stored, reply, site
from harness.disk import CACHED_ONLY, DISK_HIT, disk, no_ram, restart
from harness.media import File, parts, seen

FILE = File(4 * KB, FRESH, 'ETag: "one"')

pytestmark = [*WITH_ADMIN, site(max_object_size=KB)]


def get(client, spec, *fields):
    return client.get("/a", f"Range: bytes={spec}", *fields)


@pytest.fixture
def too_large(origin, client):
    """/a is known not to fit, so that ranges go to the origin."""
    origin.on("/a", FILE)
    assert client.get("/a").cache == not_stored("too-large")


@pytest.fixture
def part(too_large, client):
    response = get(client, "4000-")
    assert (seen(response), response.cache) == (FILE.part(4000, 4095), STORED)


def test_part_answers_ranges_within_it(part, origin, client):
    expected = {"4000-4095": (4000, 4095), "4010-4019": (4010, 4019), "-6": (4090, 4095),
                "4050-": (4050, 4095), "4095-9999": (4095, 4095)}
    for spec, ends in expected.items():
        response = get(client, spec)
        assert (seen(response), response.cache) == (FILE.part(*ends), HIT), spec
    assert parts(get(client, "4050-4051,4001-4002")) == [("video/mp4", FILE.part(4050, 4051)),
                                                         ("video/mp4", FILE.part(4001, 4002))]
    assert get(client, "-6", 'If-Range: "one"').cache == HIT
    assert get(client, "-6", 'If-None-Match: "one"').status == 304
    assert origin.count == 2


def test_part_answers_nothing_else(part, client):
    for spec in "3999-4010", "0-", "-97", "4000-4001,0-1", "5000-", "x":
        assert get(client, spec, CACHED_ONLY).status == 504, spec
    assert get(client, "-6", 'If-Range: "two"', CACHED_ONLY).status == 504
    assert client.head("/a", "Range: bytes=-6", CACHED_ONLY).status == 504
    assert seen(client.get("/a")) == (200, None, FILE[:])


def test_url_keeps_several_parts(part, client, admin):
    get(client, "0-99")
    assert [get(client, spec).cache for spec in ("1-2", "-2")] == [HIT, HIT]
    assert [(variant["range"], variant["vary"])
            for variant in admin.get("/v1/sites/shop/explain?url=/a")["variants"]] == [
        ("bytes 0-99/4096", {}), ("bytes 4000-4095/4096", {})]


def test_stale_part_is_revalidated(part, client, admin):
    admin.post("/v1/sites/shop/purge", {"url": "/a", "soft": True})
    response = get(client, "-6")
    assert (seen(response), response.cache) == (FILE.part(4090, 4095), RENEWED)
    assert get(client, "-6").cache == HIT


def test_invalidation_removes_parts(part, client):
    client.post("/a")
    assert get(client, "-6", CACHED_ONLY).status == 504


@disk()
@no_ram
def test_part_on_disk(part, larder, client):
    restart(larder)
    response = get(client, "-6")
    assert (seen(response), response.cache) == (FILE.part(4090, 4095), DISK_HIT)
    assert client.get("/a", CACHED_ONLY).status == 504


@pytest.mark.parametrize("chunked", [False, True], ids=["length", "chunked"])
def test_206_that_disagrees_with_its_length_is_not_stored(too_large, origin, client, chunked):
    for value in "0-1/4096", "0-3/4096", "0-2/2", "2-0/4096", "0-2/*", "0-2", f"0-2/{2**64}":
        origin.on("/a", reply(FRESH, f"Content-Range: bytes {value}", status=206, chunked=chunked))
        assert get(client, "0-1").body == b"one"
        assert get(client, "0-1", CACHED_ONLY).status == 504, value


def test_206_that_may_lack_fields_is_not_stored(too_large, origin, client):
    origin.on("/a", reply(FRESH, 'ETag: "one"', "Content-Range: bytes 0-2/4096", status=206))
    assert get(client, "0-2", 'If-Range: "one"').cache == not_stored("range")


@site(max_object_size="1G")
def test_very_long_part_is_not_stored(origin, client):
    origin.on("/a", lambda request: request.begin(FRESH, length=2000 * MB),
              lambda request: request.begin(
                  FRESH, f"Content-Range: bytes {1900 * MB}-{2000 * MB - 1}/{2000 * MB}",
                  status=206, length=100 * MB))
    assert client.start("/a", f"Range: bytes={1900 * MB}-").head().cache == not_stored("range")
