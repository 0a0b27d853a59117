"""A file system that really fills up, and a file that is as full as it can be."""

import os
import random
import subprocess
from contextlib import contextmanager, suppress
from ctypes import CDLL, byref, c_void_p
from pathlib import Path

import pytest

from harness import FRESH, KB, MB, Admin, Client, digest, eventually, noise
from harness.admin import WITH_ADMIN
from harness.disk import DISK_HIT, cache_file, disk, kept, no_ram, restart

pytestmark = [*WITH_ADMIN, pytest.mark.http1_only, no_ram]

MOUNT = "mount -t tmpfs -o size={}M none cache"


@pytest.fixture(autouse=True)
def sized_by_path(origin):
    origin.on(None, lambda request: request.respond(
        FRESH, 'ETag: "one"', body=noise(int(request.target[1:]))))


def start_cramped(larder, megabytes, first="true"):
    """Its folder is a file system of its own, in a mount namespace, where `first` is run."""
    mount = MOUNT.format(megabytes)
    (larder.folder / "cache").mkdir()
    if subprocess.run(["unshare", "-rm", *mount.split()], cwd=larder.folder).returncode != 0:
        pytest.skip("this user may not mount a tmpfs")
    larderd, larder.program = larder.program, "unshare"
    return larder.start("-rm", "sh", "-c", f'{mount} && {first} && exec "$0" -c "$1"', larderd,
                        larder.write())


@pytest.fixture
def cramped(make_larder, origin):
    return start_cramped(make_larder(origin), 6)


def assert_right(client, sizes):
    for size in sizes:
        assert digest(client.get(f"/{size}").body) == digest(noise(size))


def assert_written(larder, client, folder, size):
    """A hit alone would not show it, since one can come from the queue."""
    eventually(lambda: client.get(f"/{size}").cache == DISK_HIT
               and b"/%d" % size in (folder / "cache.mdb").read_bytes(), "a write")
    assert "discarding" not in larder.messages


def folder_of(larder):
    return Path(f"/proc/{larder.process.pid}/cwd/cache")


def fill(larder):
    with open(folder_of(larder) / "ballast", "ab", 0) as ballast, suppress(OSError):
        while ballast.write(bytes(MB)):
            pass
    assert os.statvfs(folder_of(larder)).f_bavail == 0


def purge(admin, number):
    return admin.post("/v1/sites/shop/purge", {"url": f"/purged/{number}/{'x' * 200}"}).status


@disk("100M")
def test_tier_leaves_room_in_a_file_system_that_is_smaller_than_it(make_larder, origin):
    larder = start_cramped(make_larder(origin), 24)
    assert "warning: disk: cannot write 100 MB" in larder.messages
    client, admin = Client(larder), Admin(larder)
    for size in range(MB, MB + 30):
        assert_right(client, [size] * 2)
    assert_written(larder, client, folder_of(larder), 54321)
    assert {purge(admin, number) for number in range(200)} == {200}
    assert admin.patch("/v1/sites/shop", {"ttl": "1h"}).status == 200
    assert os.statvfs(folder_of(larder)).f_bavail > 0 and "is full" not in larder.messages
    assert admin.stats()["disk_bytes"] > 12 * MB


@disk("4M")
def test_tier_grows_once_its_file_system_has_room(make_larder, origin):
    larder = start_cramped(make_larder(origin), 8, "head -c 5M /dev/zero >cache/ballast")
    client = Client(larder)
    assert "warning: disk" in larder.messages
    assert_right(client, [2 * MB])
    assert not kept(client, [f"/{2 * MB}"])
    (folder_of(larder) / "ballast").unlink()
    assert_written(larder, client, folder_of(larder), 2 * MB)


@disk(0)
def test_state_is_saved_while_something_else_keeps_the_file_system_full(cramped):
    admin = Admin(cramped)
    for number in range(100):
        fill(cramped)
        assert purge(admin, number) == 200
    fill(cramped)
    assert admin.patch("/v1/sites/shop", {"ttl": "1h"}).status == 200
    cramped.wait_for_message("file system of .* is full")
    lines = (folder_of(cramped) / "purges").read_text().splitlines()[1:]
    assert [line.split("/")[2] for line in lines] == [str(number) for number in range(100)]

    def purge_long(number):
        return admin.post("/v1/sites/shop/purge", {"prefix": f"/{number}{'x' * 39000}"}).status

    assert 500 in map(purge_long, range(40))
    (folder_of(cramped) / "ballast").unlink()
    assert purge(admin, 100) == 200
    fill(cramped)
    assert purge_long(40) == 200


def test_cluster_saves_its_table_and_purges_on_a_full_file_system(make_cluster):
    cluster = make_cluster("ab").set("cache", dir="cache")
    a, b = cluster
    start_cramped(a, 6)
    cluster.start(b)
    fill(a)
    assert {purge(node.admin, number) for number in range(20) for node in cluster} == {200}
    assert b.admin.patch("/v1/sites/shop", {"ttl": "1h"}).status == 200
    assert '"1h"' in (folder_of(a) / "overrides.json").read_text()
    assert "cannot" not in a.messages


@disk("32M")
def test_file_system_filled_by_others_costs_no_hit_and_no_purge(cramped):
    client, admin = Client(cramped), Admin(cramped)
    assert_written(cramped, client, folder_of(cramped), 11111)
    assert_written(cramped, client, folder_of(cramped), 22222)
    ballast = folder_of(cramped) / "ballast"
    with pytest.raises(OSError, match="No space"):
        ballast.write_bytes(bytes(6 * MB))
    assert admin.post("/v1/sites/shop/purge", {"url": "/11111"}).status == 200
    assert kept(client, ["/11111", "/22222"]) == ["/22222"]
    assert_right(client, [3 * MB, 200 * KB])
    cramped.wait_for_message("disk: cannot write .*file system full")
    ballast.unlink()
    assert_written(cramped, client, folder_of(cramped), 54321)


@pytest.mark.parametrize("size", [1, 2])
def test_large_objects_turn_a_small_file_over_without_a_stall(make_larder, origin, size):
    larder = make_larder(origin).set("cache", disk=f"{size}M", dir="cache").start()
    client, rng = Client(larder), random.Random(size)
    for _ in range(8):
        sizes = [int(size * MB * 0.9 ** rng.uniform(1, 60)) for _ in range(30)]
        assert_right(client, sizes * 2)
    assert_written(larder, client, larder.folder / "cache", 54321)
    restart(larder)
    assert_right(client, sizes)
    assert "discarding" not in larder.messages and cache_file(larder).stat().st_size <= size * MB


@contextmanager
def outside_reader(path):
    """As mdb_copy does, it holds a snapshot, so that no page which is freed can be used again."""
    no_subdir, read_only = 0x4000, 0x20000
    lmdb, environment, transaction = CDLL("liblmdb.so.0"), c_void_p(), c_void_p()
    assert lmdb.mdb_env_create(byref(environment)) == 0
    assert lmdb.mdb_env_open(environment, bytes(path), no_subdir | read_only, 0o600) == 0
    assert lmdb.mdb_txn_begin(environment, None, read_only, byref(transaction)) == 0
    try:
        yield
    finally:
        lmdb.mdb_txn_abort(transaction)
        lmdb.mdb_env_close(environment)


@disk("2M")
def test_map_that_is_full_costs_no_response_and_is_written_again(larder, client, admin):
    folder, sizes = larder.folder / "cache", iter(range(50 * KB, 52 * KB))
    assert_written(larder, client, folder, 11111)
    with outside_reader(cache_file(larder)):
        while "MDB_MAP_FULL" not in larder.messages:
            assert_right(client, [next(sizes)] * 2)
        assert_right(client, [11111, *range(50 * KB, 50 * KB + 20)])
    assert "larder_disk_errors_total 0" not in admin.get("/metrics").text
    eventually(lambda: client.get("/54321").cache == DISK_HIT
               and b"/54321" in cache_file(larder).read_bytes(), "a write")
    restart(larder)
    assert kept(client, ["/54321"]) == ["/54321"]
