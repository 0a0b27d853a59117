"""A folder that has lost some of its purges, by a failed write or a restored copy, revives nothing.

The origin has no validator here, so a node that serves a page's latest version has asked for it.
"""

import resource
import shutil

import pytest

from harness import FRESH, Admin, Client, eventually
from harness.admin import TOKEN
from harness.disk import crash, kept

pytestmark = pytest.mark.http1_only

PATHS = [f"/{number}" for number in range(12)]


class Pages:
    def __init__(self, origin):
        self.versions = dict.fromkeys([*PATHS, "/kept"], 0)
        origin.on(None, lambda request: request.respond(FRESH, body=self.body(request.target)))

    def body(self, path):
        return b"%d" % self.versions[path]

    def change(self, node, paths, status=200):
        for path in paths:
            self.versions[path] += 1
            assert node.admin.post("/v1/sites/shop/purge", {"url": path}).status == status

    def warm(self, *nodes):
        for node in nodes:
            for path in self.versions:
                eventually(lambda: node.client.get(path).cache.startswith("hit"), "a hit")

    def assert_current(self, *nodes):
        for node in nodes:
            wait_until_up_to_date(node)
            old = [path for path in PATHS if node.client.get(path).body != self.body(path)]
            assert not old, f"{node.name} serves what has been purged"


class Backup:
    def __init__(self, node, name="backup"):
        self.folder = shutil.copytree(node.folder / "state", node.folder / name)

    def restore(self, node, files=()):
        """All of the folder, or some files."""
        state = node.folder / "state"
        for file in files:
            shutil.copy(self.folder / file, state)
        if not files:
            shutil.rmtree(state)
            shutil.copytree(self.folder, state)


@pytest.fixture
def pages(origin):
    return Pages(origin)


@pytest.fixture
def cluster(make_cluster, pages):
    """Three nodes that have every page on disk, and have each made a purge."""
    cluster = make_cluster().set("cache", disk="2M").start()
    for node in cluster:
        pages.change(node, ["/kept"])
    pages.warm(*cluster)
    return cluster


def wait_until_up_to_date(node):
    eventually(lambda: node.admin.get("/v1/status")["sure"], f"{node.name} to be up to date")


def stop(cluster, *nodes):
    for node in nodes or cluster.running:
        cluster.stop(node)


def back_up(cluster, node, name="backup"):
    stop(cluster, node)
    backup = Backup(node, name)
    cluster.start(node)
    wait_until_up_to_date(node)
    return backup


def test_purges_replicated_but_unsaved_do_not_hide_later_ones(cluster, pages):
    a, b, c = cluster
    resource.prlimit(a.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    pages.change(a, ["/kept"] * 6, status=500)
    stop(cluster)
    cluster.start(a)
    pages.change(a, PATHS)
    cluster.start(b, c)
    pages.assert_current(*cluster)


@pytest.mark.parametrize("files", [(), ["cluster-purges"], ["cluster-purges", "purges"]],
                         ids=["folder", "log", "both logs"])
def test_purges_of_a_restored_node_are_not_taken_for_earlier_ones(cluster, pages, files):
    a, b, c = cluster
    backup = back_up(cluster, a)
    pages.change(a, ["/kept"] * 6)
    stop(cluster)
    backup.restore(a, files)
    cluster.start(a)
    pages.change(a, PATHS)
    cluster.start(b, c)
    pages.assert_current(*cluster)


@pytest.mark.parametrize("files", [(), ["cache.mdb"], ["cache.mdb", "purges"], ["purges"],
                                   ["cache.mdb", "cluster-purges"]], ids=str)
@pytest.mark.parametrize("purger", "ab")
def test_restored_node_does_not_serve_what_it_had_purged(cluster, pages, purger, files):
    a = cluster.a
    backup = back_up(cluster, a)
    pages.change(getattr(cluster, purger), PATHS)
    stop(cluster, a)
    backup.restore(a, files)
    cluster.start(a)
    pages.assert_current(*cluster)


def test_purges_that_only_one_other_node_still_has_are_made_up_for(cluster, pages):
    a, b, c = cluster
    backup = back_up(cluster, a)
    stop(cluster, c)
    pages.change(a, PATHS)
    stop(cluster)
    backup.restore(a)
    cluster.start(a)
    pages.change(a, ["/kept"])
    cluster.start(b)
    b.wait_for_message("a gap in the log of node a")
    cluster.start(c)
    pages.assert_current(*cluster)


def test_node_restored_to_a_later_copy_after_an_earlier_one(cluster, pages):
    a, b, c = cluster
    earlier = back_up(cluster, a, "earlier")
    stop(cluster, b, c)
    pages.change(a, ["/kept"] * 20)
    pages.warm(a)
    stop(cluster)
    later = Backup(a, "later")
    earlier.restore(a)
    cluster.start()
    pages.change(a, PATHS)
    stop(cluster, a)
    later.restore(a)
    cluster.start(a)
    pages.assert_current(*cluster)


@pytest.mark.parametrize("loss", ["deleted", "cut short", "damaged", "old", "another node's"])
def test_purger_whose_log_has_lost_what_no_other_node_has_yet(cluster, pages, loss):
    a, b, c = cluster
    stop(cluster, b, c)
    log = a.folder / "state/cluster-purges"
    before = log.read_bytes()
    pages.change(a, PATHS)
    stop(cluster)
    if loss == "deleted":
        log.unlink()
    elif loss == "another node's":
        Backup(b).restore(a)
    else:
        log.write_bytes({"cut short": log.read_bytes()[:len(before) + 150], "old": before,
                         "damaged": log.read_bytes().replace(b" /3\n", b" /x\n")}[loss])
    cluster.start()
    pages.assert_current(*cluster)


def test_restarts_between_purges_cost_no_node_its_content(cluster, origin, pages):
    a, b, c = cluster
    for halt in cluster.stop, cluster.kill:
        halt(a)
        a.start()
        pages.change(a, PATHS[:2])
        for node in cluster:
            wait_until_up_to_date(node)
            assert kept(node.client, PATHS[:3]) == PATHS[2:3]

    stop(cluster, c)
    for path in PATHS[2:5]:
        cluster.kill(a)
        a.start()
        pages.change(a, [path])
    cluster.start(c)
    for node in b, c:
        wait_until_up_to_date(node)
        assert kept(node.client, PATHS) == PATHS[5:]


# A lone server.

@pytest.fixture
def lone(make_larder, origin, pages):
    larder = make_larder(origin).set("cache", disk="2M", dir="state")
    larder.set("admin", listen="127.0.0.1:0", token=TOKEN).start()
    larder.name, larder.admin, larder.client = "the server", Admin(larder), Client(larder)
    pages.warm(larder)
    larder.stop()
    return larder


@pytest.mark.parametrize("loss", ["deleted", "cut short", "header only", "old", "another's"])
def test_cache_file_is_discarded_if_its_purges_are_lost(lone, make_larder, origin, pages, loss):
    file = lone.folder / "state/purges"
    before = file.read_bytes()
    pages.change(lone.start(), PATHS)
    lone.stop()
    if loss == "deleted":
        file.unlink()
    elif loss == "another's":
        other = make_larder(origin).set("cache", disk="2M", dir="state").start()
        shutil.copy(other.folder / "state/purges", file)
    else:
        file.write_bytes({"cut short": file.read_bytes()[:-100], "old": before,
                          "header only": before.splitlines(True)[0]}[loss])
    lone.start().wait_for_message("disk: discarding .*: the file purges is")
    assert not kept(lone.client, ["/kept"])

    pages.warm(lone)
    lone.stop()
    assert kept(lone.start().client, ["/kept"])


def test_old_cache_file_is_kept_while_its_purges_are_remembered(lone, pages):
    backup = Backup(lone)
    pages.change(lone.start(), PATHS)
    crash(lone)
    backup.restore(lone, ["cache.mdb"])
    assert kept(lone.start().client, pages.versions) == ["/kept"]


def test_old_cache_file_is_discarded_once_they_are_forgotten(lone, pages):
    backup = Backup(lone)
    pages.change(lone.start(), PATHS)
    for batch in range(11):  # more than are remembered
        tags = " ".join(f"{batch}-{number}" for number in range(1000))
        assert lone.admin.post("/v1/sites/shop/purge", {"tag": tags}).status == 200
    file = lone.folder / "state/purges"
    eventually(lambda: lone.admin.post("/v1/sites/shop/purge", {"tag": tags}).status == 200
               and b" /0\n" not in file.read_bytes(), "the first purges to be forgotten")
    lone.stop()
    backup.restore(lone, ["cache.mdb"])
    lone.start().wait_for_message("disk: discarding .*: it is an old copy")
    assert not kept(lone.client, PATHS)


def test_cache_file_is_discarded_if_it_was_away_while_disk_was_0(lone, pages):
    backup = Backup(lone)
    lone.set("cache", disk=0).start().stop()
    backup.restore(lone, ["cache.mdb"])
    assert not kept(lone.set("cache", disk="2M").start().client, PATHS)
