"""A start that is short of something may fail, but takes no stored file for a damaged one."""

import os
import re
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from harness import FRESH, KB, MB, PATIENCE, Client, eventually, reply
from harness.disk import crash, disk, kept, no_ram
from harness.kernel import is_idle

pytestmark = [pytest.mark.http1_only, disk("2M"), no_ram]

PATHS = [f"/{number}" for number in range(20)]


@pytest.fixture
def stopped(origin, larder, client):
    origin.on(None, reply(FRESH))
    for path in PATHS:
        client.get(path)
    larder.stop()
    return larder


def try_start(larder, *wrapper, **environment):
    """Returns what it has printed by the time that it is ready, or has failed."""
    log = larder.folder / "attempt"
    with open(log, "w") as output:
        process = subprocess.Popen([*wrapper, larder.program, "-c", larder.file], stderr=output,
                                   env=larder.environment | environment, cwd=larder.folder)
    try:
        eventually(lambda: process.poll() is not None or "ready" in log.read_text(), "a start")
        eventually(lambda: process.poll() is not None or is_idle(process.pid), "the disk index")
        process.terminate()
        process.wait(PATIENCE)
    finally:
        process.kill()
    assert not re.search("discard|damaged|missed", printed := log.read_text()), printed
    return printed


def assert_intact(larder):
    assert kept(Client(larder.start()), PATHS) == PATHS


def has_sanitizer(larder):
    return re.search(rb"__[at]san_init", larder.program.read_bytes())


@pytest.mark.parametrize("limit", ["data", "as"])
def test_start_under_any_limit_on_memory_keeps_the_cache(stopped, client, limit):
    if has_sanitizer(stopped):
        pytest.skip("a sanitizer cannot run under a limit on memory")
    stopped.start()
    for number in range(2000):
        client.get(f"/more/{number}")
    stopped.stop()

    def outcome(size):
        return try_start(stopped, "prlimit", "--core=0", f"--stack={MB}", f"--{limit}={size}")

    # Wherever a larger limit gets the start further, the steps between are tried too.
    size, before = MB, ""
    while "ready" not in before:
        size += MB
        if (printed := outcome(size)) != before:
            for finer in range(size - MB, size, 32 * KB):
                outcome(finer)
        before = printed
    assert_intact(stopped)


def test_start_whose_large_allocations_fail_keeps_the_cache(stopped):
    if b"__asan_init" not in stopped.program.read_bytes():
        pytest.skip("it is AddressSanitizer that refuses them")
    printed = try_start(stopped,
                        ASAN_OPTIONS="allocator_may_return_null=1:max_allocation_size_mb=1")
    assert re.search("cannot open .*cache.mdb: Cannot allocate memory", printed), printed
    assert_intact(stopped)


def test_start_under_any_limit_on_descriptors_keeps_the_cache(stopped):
    stopped.environment["ASAN_OPTIONS"] += ":detect_leaks=0"  # which needs some of its own
    stopped.set("server", workers=1).write()
    assert any("ready" in try_start(stopped, "prlimit", "--core=0", f"--nofile={count}")
               for count in range(4, 100))
    assert_intact(stopped)


def test_start_with_no_room_for_threads_keeps_the_cache(stopped):
    if has_sanitizer(stopped):
        pytest.skip("a sanitizer cannot run under a limit on memory")
    for stacks in range(1, 12):
        try_start(stopped, "prlimit", "--core=0", f"--stack={256 * MB}",
                  f"--data={stacks * 256 * MB + 64 * MB}")
    assert_intact(stopped)


def test_crashes_for_lack_of_memory_do_not_count_against_the_file(stopped):
    for _ in range(2):
        pid = stopped.start().process.pid
        stopped.settle()
        used = int(re.search(r"VmSize:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * KB
        resource.prlimit(pid, resource.RLIMIT_CORE, (0, 0))
        resource.prlimit(pid, resource.RLIMIT_AS, (used + MB, used + MB))
        crash(stopped, signal.SIGABRT)
    assert_intact(stopped)


@pytest.mark.parametrize("name", ["purges", "cluster-purges", "cache.mdb"])
def test_file_that_cannot_be_opened_is_kept_and_named(make_cluster, name):
    cluster = make_cluster("ab").set("cache", dir="cache")
    cluster.stop(node := cluster.a.start())
    file = node.folder / "cache" / name
    file.rename(aside := node.folder / "aside")
    file.symlink_to(name)
    result = node.run("-c", node.file)
    assert result.returncode == 1 and f"/{name}: Too many levels" in result.stderr
    assert file.is_symlink() and not re.search("discard|damaged", result.stderr)
    os.replace(aside, file)
    assert not re.search("discard|damaged|cannot", node.start().messages)
