"""SIGUSR2: a new process takes over the ports and the folder, or else the old one goes on."""

import fcntl
import os
import re
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from harness import (FRESH, HIT, KB, MB, PATIENCE, SITE, STORED, WITH_ADMIN, Certificate, Client,
                     background, cache, client_context, digest, eventually, hold, noise,
                     reply, server, site)
from harness.disk import DISK_HIT, crash, kept
from harness.kernel import is_idle
from harness.upgrade import adopt_orphans, await_departure, await_outcome, try_upgrade, upgrade

pytestmark = [*WITH_ADMIN, cache(disk="64M"), pytest.mark.http1_only]

# More than the kernel's buffers hold, so that a client which does not read keeps a process alive.
LARGE = noise(20 * MB)


@pytest.fixture(autouse=True)
def orphans():
    adopt_orphans(True)
    yield
    adopt_orphans(False)


@pytest.fixture
def larder(make_larder, origin):
    """Runs from a link, which `install` replaces as a package would the program."""
    larder = make_larder(origin)
    larder.real_program, larder.program = larder.program, larder.folder / "larderd"
    larder.program.symlink_to(larder.real_program)
    return larder.start()


def install(larder, script):
    larder.program.unlink()
    larder.program.write_text(f"#!/bin/sh\n{script}\n")
    larder.program.chmod(0o755)


def restore(larder):
    larder.program.unlink()
    larder.program.symlink_to(larder.real_program)


def store(origin, client, *paths):
    origin.on(None, reply(FRESH))
    assert {client.get(path).cache for path in paths} == {STORED}


def purge(admin, **what):
    assert admin.post("/v1/sites/shop/purge", what).status == 200


def await_writes(admin):
    eventually(lambda: "larder_disk_pending_writes 0" in admin.get("/metrics").text)


def half_asked(larder, line):
    """A connection on which the request still lacks its last line, so a drain waits for it."""
    connection = larder.connect()
    connection.send(f"{line} HTTP/1.1\r\nHost: shop.example\r\n")
    eventually(lambda: connection.outbound == 0)
    larder.settle()
    return connection


def finish_asking(connection):
    connection.send("\r\n")
    return connection.response()


# What is kept.

def test_the_disk_cache_overrides_and_purges_are_kept(origin, larder, client, admin):
    store(origin, client, "/a", "/b", "/c")
    purge(admin, url="/b")
    assert admin.patch("/v1/sites/shop", {"max_ttl": "10m"}).status == 200
    await_departure(larder, upgrade(larder))
    assert kept(client, ["/a", "/b", "/c"]) == ["/a", "/c"]
    assert client.get("/a").ttl <= 600
    purge(admin, url="/c")
    await_departure(larder, upgrade(larder))
    assert kept(client, ["/a", "/b", "/c"]) == ["/a"]
    assert len(origin.requests) == 3


def test_every_kind_of_listener_is_kept_and_can_come_or_go(origin, make_larder, tmp_path):
    certificate = Certificate(tmp_path / "tls")
    larder = make_larder(origin).set(SITE, **certificate.settings)
    larder.set("server", listen=f"127.0.0.1:0, unix:{tmp_path}/a", listen_tls="127.0.0.1:0")
    larder.set("admin", listen=f"unix:{tmp_path}/admin", listen_tls="127.0.0.1:0",
               **certificate.settings).start()
    await_departure(larder, upgrade(larder))
    announced = re.findall(r"larderd: (?:listening|admin) .*", larder.messages)
    assert len(announced) == 10 and announced[:5] == announced[5:]
    for connection in larder.connect(0), larder.connect(1), larder.connect_tls(client_context()):
        assert connection.ask("/a").status == 200
    control = subprocess.run([larder.program.with_name("larderctl"), "sites"],
                             env=larder.environment, capture_output=True, text=True)
    assert "shop" in control.stdout, control

    larder.set("server", listen=f"unix:{tmp_path}/b")
    await_departure(larder, upgrade(larder))
    with pytest.raises(ConnectionRefusedError):
        larder.connect(1)
    larder.addresses = [f"unix:{tmp_path}/b"]
    assert Client(larder).get("/a").status == 200
    larder.stop()
    assert not (tmp_path / "b").exists() and not (tmp_path / "admin").exists()


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_the_number_of_workers_can_change(larder, client, workers):
    larder.set("server", workers=workers)
    await_departure(larder, upgrade(larder))
    assert {client.get("/a").status for _ in range(30)} == {200}
    threads = Path(f"/proc/{larder.process.pid}/task").glob("*/comm")
    assert [thread.read_text() for thread in threads].count("worker\n") == workers


def test_descriptors_do_not_pile_up_and_the_folder_stays_locked(larder, client):
    def descriptors():
        larder.settle()
        return len(os.listdir(f"/proc/{larder.process.pid}/fd"))

    before = descriptors()
    client.get("/leaves-a-connection-to-the-origin")
    for _ in range(2):
        await_departure(larder, upgrade(larder))
    eventually(lambda: descriptors() == before)
    with open(larder.folder / "state/lock") as lock, pytest.raises(BlockingIOError):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_server_with_no_file_and_no_folder_upgrades(origin, make_larder):
    larder = make_larder(origin).start("--origin", origin.url, "--listen", "127.0.0.1:0")
    await_departure(larder, upgrade(larder))
    assert Client(larder).get("/a").status == 200


def test_a_site_that_was_set_aside_at_the_start_is_not_set_aside_again(larder, admin):
    admin.patch("/v1/sites/shop", {"ttl": "1m"})
    larder.stop()
    larder.start("-c", larder.file, "--set-aside", "shop")
    admin.patch("/v1/sites/shop", {"ttl": "2m"})
    upgrade(larder)
    assert admin.get("/v1/sites/shop")["sources"]["ttl"] == "override"


def test_calls_to_the_admin_api_are_answered_and_kept_throughout(origin, larder, admin):
    origin.on("/slow", hold)
    assert admin.post("/v1/sites/shop/warm", {"urls": ["/slow"]}).status == 202
    done = threading.Event()

    def create_sites():
        names = {"shop"}
        while not done.is_set():
            names.add(name := f"site{len(names)}")
            assert admin.put(f"/v1/sites/{name}", {"origin": origin.url}).status == 201
        return names

    created = background(create_sites)
    await_departure(larder, (upgrade(larder), done.set())[0])
    assert created.result() == {each["name"] for each in admin.get("/v1/sites")["sites"]}


# While the old process drains.

@cache(ram="1M")
def test_a_download_from_disk_outlasts_a_purge_and_holds_nothing_up(origin, larder, client, admin):
    origin.on(None, reply(FRESH, body=LARGE))
    client.get("/film")
    await_writes(admin)
    download = client.start("/film")
    assert download.head().cache == DISK_HIT
    old = upgrade(larder)
    eventually(lambda: is_idle(old.pid), "the old process to have closed its listeners")
    assert client.head("/film").cache == DISK_HIT
    purge(admin, all=True)
    assert client.get("/next").cache == STORED
    assert client.get("/next").cache == DISK_HIT
    assert old.poll() is None
    assert digest(download.finish().body) == digest(LARGE)
    await_departure(larder, old)
    assert len(origin.requests) == 2 and "disk:" not in larder.messages

    # Its room is free again, or these would not both fit beside /next.
    client.get("/second"), client.get("/second")
    assert kept(client, ["/film", "/next", "/second"]) == ["/next", "/second"]


@cache(ram="1M")
def test_a_large_miss_on_its_way_to_disk_is_delivered(origin, larder, client):
    origin.on("/film", hold)
    download = client.start("/film")
    fetch = origin.held()
    fetch.begin(FRESH, length=len(LARGE))
    background(fetch.send, LARGE[:2 * MB])
    download.read(2 * MB)
    old = upgrade(larder)
    background(fetch.send, LARGE[2 * MB:])
    assert digest(download.finish().body) == digest(LARGE)
    await_departure(larder, old)
    assert kept(client, ["/film"]) == [] and "disk:" not in larder.messages


@site(purge_from="127.0.0.1")
def test_a_purge_on_the_old_process_is_answered_once_the_new_one_has_saved_it(origin, larder,
                                                                              client):
    store(origin, client, "/a", "/b")
    late = half_asked(larder, "PURGE /a")
    old = upgrade(larder)
    assert finish_asking(late).status == 200
    late.close()
    await_departure(larder, old)
    crash(larder)
    larder.start()
    assert kept(client, ["/a", "/b"]) == ["/b"]


def test_a_write_through_the_old_process_is_answered_once_the_new_one_knows(origin, larder, client):
    store(origin, client, "/a", "/b", "/c")
    origin.on("/a", hold)
    write = client.start("/a", method="POST", body=b"form")
    fetch = origin.held()
    upgrade(larder)
    larder.signal(signal.SIGSTOP)
    try:
        fetch.respond("Location: /b", status=201)
        answer = background(write.finish)
        with pytest.raises(TimeoutError):
            answer.result(0.3)
    finally:
        larder.signal(signal.SIGCONT)
    assert answer.result().status == 201
    assert kept(client, ["/a", "/b", "/c"]) == ["/c"]


def test_the_old_process_serves_nothing_that_the_new_one_has_purged(origin, larder, client, admin):
    store(origin, client, "/stored")
    origin.on("/coming", hold)
    first = client.start("/coming")
    fetch = origin.held()
    fetch.begin(FRESH)
    first.head()
    late = [half_asked(larder, f"GET {path}") for path in ("/stored", "/coming")]
    upgrade(larder)
    purge(admin, all=True)
    for path in "/stored", "/coming":
        origin.on(path, reply(FRESH, body=b"two"))
    assert [finish_asking(connection).body for connection in late] == [b"two", b"two"]
    fetch.end(b"one")
    assert first.finish().body == b"one"


@site(purge_from="127.0.0.1")
def test_a_purge_that_cannot_reach_the_new_process_is_not_acknowledged(larder):
    late = half_asked(larder, "PURGE /a")
    old = upgrade(larder)
    larder.signal(signal.SIGKILL)
    assert finish_asking(late).status == 500
    late.close()
    assert old.wait(PATIENCE) == 0
    larder.process.wait()
    larder.start()


def test_a_second_upgrade_waits_for_the_first_old_process_to_go(larder, client):
    late = half_asked(larder, "GET /a")
    old = upgrade(larder)
    old.send_signal(signal.SIGUSR2)
    larder.wait_for_message("upgrade refused: this process is draining")
    old.send_signal(signal.SIGHUP)
    larder.wait_for_message("reload failed: process .* has taken over")
    start = len(larder.messages)
    larder.signal(signal.SIGUSR2)
    larder.wait_for_message("upgrade deferred")
    assert finish_asking(late).status == 200
    late.close()
    assert "upgraded" in await_outcome(larder, start)
    assert client.get("/a").status == 200


def test_a_purge_on_an_old_node_reaches_the_whole_cluster(origin, make_cluster):
    cluster = make_cluster("ab").set(SITE, purge_from="127.0.0.1").start()
    for node in cluster:
        store(origin, node.client, "/a")
    eventually(lambda: cluster.b.client.get("/a").cache == HIT)
    late = half_asked(cluster.a, "PURGE /a")
    upgrade(cluster.a)
    assert finish_asking(late).status == 200
    assert [kept(node.client, ["/a"]) for node in cluster] == [[], []]
    assert cluster.b.admin.patch("/v1/sites/shop", {"ttl": "1m"}).status == 200


# A new process that fails.

def spoil_the_file(larder):
    larder.set("cache", ram="plenty")


def take_a_busy_port(larder):
    larder.set("server", listen=f"127.0.0.1:0, {larder.sections[SITE]['origin'][len('http://'):]}")


def lose_the_token_after_dropping_the_site(larder):
    """Fails at the last, when the folder has been opened and rewritten."""
    larder.sections = {name.replace("shop", "other"): settings
                       for name, settings in larder.sections.items()}
    larder.set("admin", token=None)
    (larder.folder / "state/admin.token").write_text("not a token")


def scripted(script):
    return lambda larder: install(larder, script)


@pytest.mark.parametrize("spoil, cause", [
    (lambda larder: larder.program.unlink(), "cannot run"),
    (scripted("exit 3"), "exited with status 3"),
    (scripted("echo hello >&3; exec sleep 600"), "cannot talk"),
    (scripted("echo prepared >&3; read -r _ <&3; kill -9 $$"), "died: Killed"),
    (spoil_the_file, "exited with status 1"),
    (take_a_busy_port, "exited with status 1"),
    (lose_the_token_after_dropping_the_site, "exited with status 1"),
], ids=["missing", "exits", "babbles", "dies", "bad-file", "busy-port", "fails-last"])
@site(ram_max=1)
def test_the_old_process_goes_on_with_all_that_it_had(origin, larder, client, admin, spoil, cause):
    store(origin, client, "/a", "/b", "/c")
    purge(admin, url="/b")
    good = {name: dict(settings) for name, settings in larder.sections.items()}
    spoil(larder)
    assert cause in try_upgrade(larder)
    assert client.get("/a").cache == DISK_HIT
    purge(admin, url="/c")
    origin.on("/d", reply(FRESH, body=noise(KB)))
    client.get("/d")
    await_writes(admin)

    larder.sections = good
    larder.program.touch()
    restore(larder)
    await_departure(larder, upgrade(larder))
    assert kept(client, ["/a", "/b", "/c", "/d"]) == ["/a", "/d"]


@server(upgrade_timeout="300ms")
@pytest.mark.parametrize("script", ["", "echo prepared >&3;"], ids=["at-once", "with-the-folder"])
def test_a_new_process_that_hangs_is_killed(larder, client, script):
    install(larder, f"{script} exec sleep 600")
    assert "upgrade_timeout" in try_upgrade(larder)
    assert not Path("/proc", re.search(r"as process (\d+)", larder.messages)[1]).exists()
    assert client.get("/a").status == 200


def test_the_old_process_makes_a_new_cache_if_the_failed_one_deleted_it(origin, larder, client):
    larder.set("cache", disk=0).set("admin", token=None)
    (larder.folder / "state/admin.token").write_text("not a token")
    assert "failed" in try_upgrade(larder)
    eventually((larder.folder / "state/cache.mdb").exists)
    larder.settle()
    store(origin, client, "/a")
    larder.stop()
    larder.set("cache", disk="64M").set("admin", token="another-token-altogether").start()
    assert kept(client, ["/a"]) == ["/a"]


def test_a_change_of_origin_is_purged_though_the_first_upgrade_failed(origin, make_origin, larder,
                                                                      client):
    store(origin, client, "/a")
    larder.set(SITE, origin=make_origin().url)
    install(larder, "echo prepared >&3; read -r _ <&3; echo larder provenance 1 >state/provenance")
    assert "failed" in try_upgrade(larder)
    restore(larder)
    await_departure(larder, upgrade(larder))
    assert not kept(client, ["/a"])


def test_stopping_ends_an_upgrade_under_way(larder):
    install(larder, "exec sleep 600")
    larder.signal(signal.SIGUSR2)
    successor = larder.wait_for_message(r"as process (\d+)\n")[1]
    larder.signal(signal.SIGUSR2)
    larder.wait_for_message("upgrade refused: one is under way")
    larder.stop()
    assert not Path("/proc", successor).exists()
