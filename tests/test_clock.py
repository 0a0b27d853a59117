"""The wall clock steps, and what is stored goes on ageing as before."""

import json
from datetime import datetime
from email.utils import parsedate_to_datetime

import pytest

from harness import (COLLAPSED, FRESH, HIT, HOUR, PATIENCE, RENEWED, SITE, STORED, WITH_ADMIN,
                     Client, date, eventually, hold, reply, server)
from harness.clocks import Clocks, build_library
from harness.disk import DISK_HIT, crash, disk, no_ram
from harness.moves import finish, move
from harness.upgrade import adopt_orphans, await_departure, upgrade

DAY = 24 * HOUR
TAGGED = FRESH, 'ETag: "one"'
STEPS = pytest.mark.parametrize("step", [-DAY, DAY], ids=["back", "forward"])

pytestmark = [pytest.mark.http1_only, *WITH_ADMIN]


def roughly(seconds):
    return pytest.approx(seconds, abs=4 * PATIENCE)


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    return build_library(tmp_path_factory.mktemp("clocks"))


@pytest.fixture
def clocks(library, tmp_path):
    return Clocks(library, tmp_path)


@pytest.fixture
def larder(make_larder, origin, clocks):
    origin.on("/a", reply(*TAGGED), reply(*TAGGED, status=304))
    return clocks.govern(make_larder(origin)).start()


def assert_half_spent(client, clocks, hit=HIT):
    """/a is half an hour old, and expires when the rest of its hour has passed."""
    response = client.get("/a")
    assert (response.cache, int(response["Age"])) == (hit, roughly(HOUR / 2))
    clocks.let_pass(HOUR // 2)
    assert client.get("/a").cache == RENEWED


@STEPS
def test_objects_age_through_a_step(larder, client, clocks, step):
    assert client.get("/a").cache == STORED
    clocks.step(step)
    larder.wait_for_message(f"clock has stepped {'back' if step < 0 else 'forward'} by {DAY} s")
    clocks.let_pass(HOUR // 2)
    assert_half_spent(client, clocks)


@STEPS
@pytest.mark.parametrize("dated", [True, False], ids=["dated", "undated"])
def test_response_that_comes_after_a_step_has_its_whole_life(origin, client, clocks, step, dated):
    clocks.step(step)
    fields = [f"Date: {date(now=clocks.wall)}"] * dated
    origin.on("/a", reply(f"Expires: {date(HOUR, clocks.wall)}", 'ETag: "one"', *fields),
              reply(*TAGGED, status=304))
    sent = parsedate_to_datetime(client.get("/a")["Date"])
    assert sent.timestamp() == roughly(clocks.wall)
    clocks.let_pass(HOUR // 2)
    assert_half_spent(client, clocks)


@STEPS
def test_stale_window_ends_on_time(origin, client, clocks, step):
    origin.on("/a", reply(f"{FRESH}, stale-if-error={HOUR}"), reply(status=500))
    client.get("/a")
    clocks.step(step)
    clocks.let_pass(HOUR * 3 // 2)
    assert client.get("/a").status == 200
    clocks.let_pass(HOUR)
    assert client.get("/a").status == 500


@STEPS
def test_fetch_is_shared_and_stored_across_a_step(origin, client, clocks, step):
    origin.on("/a", hold)
    first = client.start("/a")
    fetch = origin.held()
    clocks.step(step)
    second = client.join("/a")
    fetch.respond(FRESH)
    assert [first.finish().cache, second.finish().cache, client.get("/a").cache] == [
        STORED, COLLAPSED, HIT]


@STEPS
@pytest.mark.parametrize("soft", [True, False], ids=["soft", "hard"])
def test_purge_after_a_step_acts_at_once(admin, client, clocks, step, soft):
    client.get("/a")
    clocks.step(step)
    assert admin.post("/v1/sites/shop/purge", {"url": "/a", "soft": soft}).status == 200
    assert client.get("/a").cache.startswith("fwd=stale" if soft else "fwd=uri-miss")


@STEPS
@server(access_log="access.log", log_format="json")
def test_access_log_goes_by_the_wall_clock(larder, client, clocks, step):
    clocks.step(step)
    client.get("/a")
    line = eventually((larder.folder / "access.log").read_text)
    assert datetime.fromisoformat(json.loads(line)["time"]).timestamp() == roughly(clocks.wall)


# On disk.

def saved_clock(larder):
    return larder.folder / "cache" / "clock"


def reboot(larder):
    """Makes the stopped node's folder one from an earlier boot."""
    if saved_clock(larder).exists():
        saved = json.loads(saved_clock(larder).read_text())
        saved_clock(larder).write_text(json.dumps({**saved, "boot": "an earlier one"}))


@disk()
@no_ram
@STEPS
@pytest.mark.parametrize("between", [lambda larder: None, reboot], ids=["restart", "reboot"])
def test_step_in_one_run_changes_no_age_in_the_next(larder, client, clocks, step, between):
    client.get("/a")
    clocks.step(step)
    larder.stop()
    between(larder)
    clocks.let_pass(HOUR // 2)
    larder.start()
    assert_half_spent(client, clocks, DISK_HIT)


@disk()
@no_ram
def test_step_back_while_stopped_changes_no_age(larder, client, clocks):
    client.get("/a")
    larder.stop()
    clocks.step(-DAY)
    clocks.let_pass(HOUR // 2)
    larder.start()
    assert_half_spent(client, clocks, DISK_HIT)


@disk()
@no_ram
@STEPS
def test_ages_are_kept_in_an_upgrade_after_a_step(larder, client, clocks, step, request):
    adopt_orphans(True)
    request.addfinalizer(lambda: adopt_orphans(False))
    client.get("/a")
    clocks.step(step)
    larder.wait_for_message("clock has stepped")
    clocks.let_pass(HOUR // 2)
    larder.settle()
    await_departure(larder, upgrade(larder))
    assert_half_spent(Client(larder), clocks, DISK_HIT)


@disk()
@no_ram
def test_step_back_over_a_reboot_has_everything_validated(larder, client, clocks):
    client.get("/a")
    larder.stop()
    reboot(larder)
    clocks.step(-DAY)
    larder.start().wait_for_message("clock was set back .* validated before use")
    assert client.get("/a").cache == RENEWED
    clocks.let_pass(HOUR // 2)
    assert_half_spent(client, clocks, DISK_HIT)


@disk()
@no_ram
@pytest.mark.parametrize("behind", [HOUR // 2 - 60, DAY], ids=["a-little", "far"])
def test_time_stopped_counts_once_a_clock_that_booted_behind_is_set(larder, client, clocks, behind):
    client.get("/a")
    larder.stop()
    reboot(larder)
    clocks.let_pass(HOUR // 2)
    clocks.step(-behind)
    larder.start()
    clocks.step(behind)
    larder.wait_for_message(r"behind since the boot: what is stored counts as 1[78]\d\d s older")
    clocks.step(2 * DAY)
    larder.wait_for_message(f"forward by {2 * DAY} s, which does not change")
    if behind == DAY:
        assert client.get("/a").cache == RENEWED
    else:
        assert_half_spent(client, clocks, DISK_HIT)


@disk()
@no_ram
@pytest.mark.parametrize("contents", [None, "{", '{"at_boot": 1, "lead": 9223372036854775807}'],
                         ids=["missing", "cut", "absurd"])
def test_without_the_saved_clock_ageing_resumes_where_it_stopped(larder, client, clocks, contents):
    client.get("/a")
    larder.stop()
    saved_clock(larder).unlink(missing_ok=True)
    if contents:
        saved_clock(larder).write_text(contents)
    clocks.step(-DAY)
    assert ("clock, so ages are taken" in larder.start().messages) == bool(contents)
    clocks.let_pass(HOUR // 2)
    assert_half_spent(client, clocks, DISK_HIT)


@disk()
@no_ram
def test_purge_is_not_lost_to_a_step_and_a_crash(origin, larder, admin, client, clocks):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    larder.stop()
    reboot(larder)
    saved_clock(larder).unlink(missing_ok=True)
    clocks.step(-DAY)
    larder.start()
    assert admin.post("/v1/sites/shop/purge", {"url": "/a"}).status == 200
    crash(larder)
    clocks.step(-DAY)
    larder.start()
    assert client.get("/a").cache == STORED


# In a cluster.

def test_nodes_find_each_other_after_a_step_back(make_cluster, clocks):
    cluster = make_cluster("ab")
    for node in cluster:
        clocks.govern(node)
    cluster.start()
    for step in DAY, -2 * DAY:
        cluster.kill(cluster.b)
        clocks.step(step)
        cluster.start(cluster.b)
        assert cluster.b.admin.patch("/v1/sites/shop", {"ttl": f"{abs(step)}s"})["unreached"] == []


@STEPS
def test_object_keeps_its_age_in_a_move_after_a_step(make_cluster, origin, clocks, step):
    origin.on("/a", reply(FRESH, f"Age: {HOUR // 2}"))
    cluster = make_cluster("ab").set(SITE, nodes="a")
    a, b = map(clocks.govern, cluster)
    cluster.start()
    eventually(lambda: a.client.get("/a").cache == HIT)
    # Only a runs through the step, so the nodes' steady clocks then differ by it.
    cluster.stop(b)
    clocks.step(step)
    cluster.start(b)
    finish(a, move(a, b))
    response = b.client.get("/a")
    assert (response.cache, int(response["Age"])) == (HIT, roughly(HOUR / 2))
