"""A damaged file or a full file system costs cached objects, and never a wrong body or the node."""

import os
import random
import resource
import signal

import pytest

from harness import FRESH, KB, MB, digest, eventually, noise, site
from harness.disk import DISK_HIT, await_on_disk, cache_file, crash, disk, kept, no_ram, restart
from harness.preload import preload

pytestmark = [disk("8M"), no_ram]

PAGE = 4 * KB
PATHS = [f"/{size}" for size in range(100, 60 * KB, 997)]


def answer(request):
    request.respond(FRESH, body=noise(int(request.target[1:])))


def assert_all_right(client, paths=PATHS):
    for path in paths:
        assert digest(client.get(path).body) == digest(noise(int(path[1:])))


def assert_caches_again(client):
    eventually(lambda: client.get("/123").cache == DISK_HIT, "a hit")


@pytest.fixture
def stopped(origin, larder, client):
    """A node that has cached PATHS."""
    origin.on(None, answer)
    assert_all_right(client)
    larder.stop()
    # What LMDB has allocated in a call that a signal cuts short is lost.
    larder.environment["ASAN_OPTIONS"] += ":detect_leaks=0"
    return larder


def overwrite(larder, offset, data):
    with open(cache_file(larder), "r+b") as file:
        file.seek(offset)
        file.write(data)


def pages_used(larder):
    return len(cache_file(larder).read_bytes().rstrip(b"\0")) // PAGE


@pytest.mark.parametrize("length", [0, 100, 2 * PAGE, MB])
def test_truncated_file_is_discarded_at_the_start(stopped, client, length):
    os.truncate(cache_file(stopped), length)
    stopped.start()
    assert "disk: discarding" in stopped.messages
    assert_all_right(client)
    assert_caches_again(client)


def test_file_truncated_while_it_is_in_use_is_discarded(stopped, client):
    stopped.start()
    os.truncate(cache_file(stopped), 3 * PAGE)
    assert_all_right(client)
    stopped.wait_for_message("disk: discarding .* damaged")
    assert_caches_again(client)


def test_one_wrong_byte_in_a_body_is_noticed(stopped, client):
    body = noise(int(PATHS[-1][1:]))
    offset = cache_file(stopped).read_bytes().index(body[30 * KB:][:32])
    overwrite(stopped, offset, bytes([body[30 * KB] ^ 1]))
    stopped.start()
    assert_all_right(client)
    stopped.wait_for_message("damaged: a checksum does not match")
    assert_caches_again(client)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["noise", "zeros", "another page"])
def test_damaged_pages_give_no_wrong_body(stopped, client, kind, seed):
    rng = random.Random(seed)
    count = pages_used(stopped)
    old = cache_file(stopped).read_bytes()
    for page in rng.sample(range(count), 4 ** (seed % 3 + 1)):
        other = rng.randrange(count) * PAGE
        overwrite(stopped, page * PAGE, {"noise": rng.randbytes(PAGE), "zeros": bytes(PAGE),
                                         "another page": old[other:other + PAGE]}[kind])
    stopped.start()
    assert_all_right(client)
    assert_caches_again(client)


def test_file_is_discarded_after_two_crashes_and_not_for_being_killed(stopped, client):
    for number in signal.SIGKILL, signal.SIGKILL, signal.SIGABRT, signal.SIGABRT:
        stopped.start()
        resource.prlimit(stopped.process.pid, resource.RLIMIT_CORE, (0, 0))
        assert kept(client, PATHS[:1])
        crash(stopped, number)
    stopped.start()
    assert "crashed twice" in stopped.messages and not kept(client, PATHS[:1])


def test_file_that_cannot_grow_is_reported_and_serving_goes_on(stopped, client):
    def limit_files(size):
        resource.prlimit(stopped.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    stopped.start()
    limit_files((pages_used(stopped) + 1) * PAGE)
    assert_all_right(client, [f"/{3 * MB}"] + [f"/{50 * KB + number}" for number in range(5)])
    stopped.wait_for_message("disk: cannot write .*file system full")
    assert len(kept(client, PATHS)) > len(PATHS) / 2
    assert_all_right(client)
    limit_files(resource.RLIM_INFINITY)
    assert_caches_again(client)
    restart(stopped)
    assert kept(client, ["/123"])


@disk("24M", disk_policy="lru")
@site(ram_max="600K")
def test_large_body_does_not_wait_for_a_file_that_takes_no_write(origin, larder, client):
    origin.on(None, answer)
    assert_all_right(client, [f"/{50 * KB + number}" for number in range(200)])
    await_on_disk(larder, b"/%d" % (50 * KB + 199))
    resource.prlimit(larder.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    assert_all_right(client, [f"/{51 * KB + number}" for number in range(100)])
    larder.settle()
    assert_all_right(client, [f"/{MB + 100 * KB}"])


def test_file_is_kept_when_only_a_commits_last_write_fails(stopped, client):
    preload(stopped, "failing", """
        #include <errno.h>
        #include <sys/syscall.h>
        #include <unistd.h>

        /* LMDB ends a commit by writing part of one of the file's first two pages. */
        ssize_t pwrite(int fd, const void *bytes, size_t size, off_t offset)
        {
            if (offset < 2 * 4096 && size < 4096 && unlink("fail-once") == 0)
                return errno = EROFS, -1;
            return syscall(SYS_pwrite64, fd, bytes, size, offset);
        }""").start()
    (stopped.folder / "fail-once").touch()
    client.get("/7")
    stopped.wait_for_message("disk: cannot write")
    client.get("/77777")
    await_on_disk(stopped, b"/77777")
    assert "discarding" not in stopped.messages and len(kept(client, PATHS)) == len(PATHS)
    assert_all_right(client)


def test_file_that_cannot_be_written_at_the_start_is_kept(stopped, client):
    larderd, stopped.program = stopped.program, "sh"
    stopped.start("-c", f'trap "" XFSZ; exec prlimit --fsize={2 * PAGE} "$0" -c "$1"', larderd,
                  stopped.file)
    stopped.wait_for_message("disk: cannot write")
    assert "discarding" not in stopped.messages and len(kept(client, PATHS)) > len(PATHS) / 2


def test_file_that_cannot_be_mapped_is_kept(stopped, client):
    size = stopped.sections["cache"]["disk"]
    result = stopped.run("-c", stopped.set("cache", disk="1000T").write())
    assert result.returncode == 1 and "lower disk, or delete the file" in result.stderr
    stopped.set("cache", disk=size).start()
    assert kept(client, PATHS) == PATHS


def test_second_server_on_the_folder_is_refused_and_harms_nothing(stopped, client):
    stopped.start()
    result = stopped.run("-c", stopped.file)
    assert result.returncode != 0 and "cache" in result.stderr
    assert kept(client, PATHS) == PATHS
