"""The cache file on systems whose pages are larger than 4 KB."""

import pytest

from harness import FRESH, KB, MB, Client, digest, noise
from harness.cache_file import read_format, write_format
from harness.disk import DISK_HIT, cache_file, disk, kept, no_ram, restart
from harness.pages import set_page_size

pytestmark = [pytest.mark.http1_only, disk("16M"), no_ram]


@pytest.fixture
def with_pages(make_larder, origin):
    """Prepares a node."""
    origin.on(None, lambda request: request.respond(FRESH, body=body_of(request.target)))
    return lambda size: set_page_size(make_larder(origin), size)


def body_of(path):
    return noise(int(path[1:]))


def paths_around(chunk):
    sizes = [0, 1, chunk - 1, chunk, chunk + 1, 5 * chunk, 300 * KB, 2 * MB // chunk * chunk,
             2 * MB]
    return [f"/{size}" for size in sizes]


def store(larder, paths):
    client = Client(larder)
    for path in paths:
        assert digest(client.get(path).body) == digest(body_of(path))


def assert_whole(larder, paths):
    client = Client(larder)
    for path in paths:
        response = client.get(path)
        assert (response.cache, digest(response.body)) == (DISK_HIT, digest(body_of(path)))
    part = client.get(paths[-1], "Range: bytes=100000-1500000").body
    assert digest(part) == digest(body_of(paths[-1])[100000:1500001])
    assert "discarding" not in larder.messages


@pytest.mark.parametrize("page", [16 * KB, 64 * KB])
def test_tier_holds_as_much_with_larger_pages(with_pages, page):
    larder = with_pages(page).set("cache", disk="32M").start()
    paths = [f"/{300 * KB + 997 * number}" for number in range(110)]
    store(larder, [path for path in paths for _ in range(2)])
    restart(larder)
    held = sum(int(path[1:]) for path in kept(Client(larder), paths))
    assert held > 0.8 * 32 * MB


@pytest.mark.parametrize("made, opened, format", [
    (4 * KB, 16 * KB, 1), (16 * KB, 16 * KB, 2), (64 * KB, 4 * KB, 2)])
def test_file_opens_whole_whatever_pages_it_was_made_with(with_pages, made, opened, format):
    larder = with_pages(made).start()
    paths = paths_around(min(made, 32 * KB) - 24)
    store(larder, paths)
    larder.stop()
    assert read_format(cache_file(larder)) == format
    assert_whole(set_page_size(larder, opened).start(), paths)
    assert "smaller pages" not in larder.messages


def test_file_with_small_chunks_in_large_pages_opens_whole(with_pages):
    larder = with_pages(16 * KB).start()
    larder.stop()
    write_format(cache_file(larder), 1)
    store(larder.start(), paths := paths_around(4072))
    restart(larder)
    assert_whole(larder, paths)
    assert "laid out for smaller pages" in larder.messages
    assert body_of(paths[-1])[4072:2 * 4072] in (contents := cache_file(larder).read_bytes())
    assert body_of(paths[-1])[4072:2 * 4072 + 1] not in contents


def test_tier_too_small_for_its_pages_says_so_and_serving_goes_on(with_pages):
    larder = with_pages(64 * KB).set("cache", disk="1M").start()
    store(larder, paths_around(32 * KB))
    assert "too small to hold anything in pages of 32 KB" in larder.messages
