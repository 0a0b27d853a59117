"""What earlier versions have stored opens whole, and what later ones store is left alone."""

import json
import re
import shutil
import struct
import sys
import tarfile

import pytest

from harness import KB, RENEWED, Client, eventually, fixtures, reply
from harness.cache_file import read_format, write_format
from harness.disk import kept, restart
from harness.etcd import TABLE_KEY
from harness.fixtures import FIXTURES, LASTING, admin_of, fingerprint, prepare
from harness.pages import set_page_size

ARCHIVES = sorted(FIXTURES.glob("*.tar.xz"))
LATER = 999

# One worker writes today's fixture once. The others' cache files fit only machines like their own.
pytestmark = [pytest.mark.http1_only, pytest.mark.xdist_group("formats"),
              pytest.mark.skipif((sys.byteorder, struct.calcsize("P")) != ("little", 8),
                                 reason="the fixtures are of a 64-bit little-endian machine")]


class Fixture:
    def __init__(self, archive, folder):
        with tarfile.open(archive) as tar:
            tar.extractall(folder)
        self.folder = folder
        self.manifest = json.loads((folder / "manifest.json").read_text())

    def install(self, name, node, origin):
        shutil.copytree(self.folder / name, node.folder / "state")
        if page_size := self.manifest.get("page_size"):
            set_page_size(node, page_size)
        return prepare(node, origin, self.manifest["settings"])


@pytest.fixture(scope="module")
def today(build, tmp_path_factory):
    """As tools/write-fixture would write it now."""
    folder = tmp_path_factory.mktemp("today")
    fixtures.write(build, folder / "today.tar.xz")
    return Fixture(folder / "today.tar.xz", folder)


@pytest.fixture(params=[*ARCHIVES, None], ids=lambda path: path.name if path else "today")
def fixture(request, tmp_path):
    return Fixture(request.param, tmp_path) if request.param else request.getfixturevalue("today")


def includes(found, wanted):
    if not isinstance(wanted, dict):
        return found == wanted
    return all(key in found and includes(found[key], value) for key, value in wanted.items())


def assert_answers(admin, answers):
    for path, wanted in answers.items():
        eventually(lambda: includes(admin.get(path).json, wanted), f"{path} to have {wanted}")


def ask(client, note):
    """The response, which is held to the note."""
    response = client.get(note["target"], *note["asked"])
    assert (response.status, fingerprint(response.body)) == (note["status"], note["body"]), note
    for field in note["fields"]:
        name, _, value = field.partition(": ")
        assert value in response.all(name), note
    return response


def assert_content(client, origin, notes):
    for note in notes["whole"]:
        assert ask(client, note).cache.startswith("hit"), note
    for note in notes["gone"]:
        assert not kept(client, [note["target"]], *note["asked"]), note
    assert origin.count == 0


def assert_nothing_discarded(*nodes):
    for node in nodes:
        assert not re.search("discard|damaged|cannot (read|be read|write|use)", node.messages)


def test_a_lone_servers_folder_opens_whole(fixture, make_larder, origin):
    notes = fixture.manifest["lone"]
    larder = fixture.install("lone", make_larder(origin), origin)
    admin = admin_of(larder)
    client = Client(larder.set("admin", listen="127.0.0.1:0").start())
    for _ in "as it was written", "as this version has left it":
        assert_answers(admin, notes["admin"])
        assert_content(client, origin, notes)
        assert_nothing_discarded(larder)
        restart(larder)

    origin.on(None, reply(LASTING, status=304))
    for note in notes["stale"]:
        assert ask(client, note).cache == RENEWED
    for tag, targets in notes["tags"].items():
        assert admin.post("/v1/sites/shop/purge", {"tag": tag}).status == 200
        assert not kept(client, targets)


def test_a_clusters_folders_open_whole(fixture, make_cluster, origin):
    notes = fixture.manifest["cluster"]
    cluster = make_cluster("ab")
    for node in cluster:
        fixture.install(node.name, node, origin)
    for node in cluster.start():
        eventually(lambda: re.search(r"^larder_cluster_sure\S* 1$", node.admin.get("/metrics").text,
                                     re.MULTILINE), "the node to have caught up")
        assert_answers(node.admin, notes["admin"])
    assert_content(cluster.b.client, origin, notes)
    assert_nothing_discarded(*cluster)


def test_a_failed_upgrade_leaves_a_nodes_files_in_step(fixture, make_cluster, origin):
    """The old process goes on with the new one's cluster-purges, and its own other files."""
    node = fixture.install("b", make_cluster("ab").b, origin)
    node.start().stop()
    for file in "purges", "cache.mdb":
        shutil.copy(fixture.folder / "b" / file, node.folder / "state")
    assert "since the file" not in node.start().messages
    assert_nothing_discarded(node)


def test_etcds_keys_are_enough_for_empty_nodes(fixture, make_cluster, make_etcd, origin):
    etcd = make_etcd()
    for key, value in fixture.manifest["etcd"]["keys"].items():
        etcd.put(key, value)
    cluster = prepare(make_cluster("ab"), origin, fixture.manifest["settings"])
    # b first: a would take the site that was being moved if it found b down.
    for node in cluster.set("cluster", **etcd.settings).start(cluster.b, cluster.a):
        assert_answers(node.admin, fixture.manifest["etcd"]["admin"])


class Numbered:
    """A format's number, where a pattern's group finds it in a file."""

    def __init__(self, file, pattern):
        self.file, self._pattern = file, re.compile(pattern)

    def read(self, folder):
        return int(self._pattern.search((folder / self.file).read_text())[1])

    def write(self, folder, number):
        text = (folder / self.file).read_text()
        start, end = self._pattern.search(text).span(1)
        (folder / self.file).write_text(f"{text[:start]}{number}{text[end:]}")


class CacheFile:
    file = "cache.mdb"

    def read(self, folder):
        return read_format(folder / self.file)

    def write(self, folder, number):
        write_format(folder / self.file, number)


FORMATS = {
    "cache": CacheFile(),
    "purges": Numbered("purges", r"\Alarder purges (\d+)"),
    "overrides": Numbered("overrides.json", r'\A{\s*"version": (\d+)'),
    "table": Numbered("overrides.json", r'"format": (\d+)'),
    "cluster-purges": Numbered("cluster-purges", r"\Alarder cluster-purges (\d+)"),
}
UNNUMBERED = {"admin.token", "lock", "cache.mdb-lock", "cache.mdb-crashes"}


def test_todays_formats_have_a_fixture(today, tmp_path):
    def numbers(fixture):
        return {name: format.read(fixture.folder / "a") for name, format in FORMATS.items()
                if (fixture.folder / "a" / format.file).exists()}

    files = {path.name for path in today.folder.glob("*/*")}
    assert files - UNNUMBERED == {format.file for format in FORMATS.values()}
    assert numbers(today) in [numbers(Fixture(path, tmp_path / path.name)) for path in ARCHIVES], (
        "a format has changed: add a fixture with tools/write-fixture")


def test_todays_format_for_large_pages_has_a_fixture(make_larder, origin, tmp_path):
    larder = set_page_size(make_larder(origin), 16 * KB).set("cache", disk="8M", dir="state")
    larder.start().stop()
    folders = [Fixture(path, tmp_path / path.name).folder / "lone" for path in ARCHIVES]
    assert CacheFile().read(larder.folder / "state") in map(CacheFile().read, folders), (
        "the format has changed: add a fixture with tools/write-fixture --page-size")


def assert_refused(node, format):
    folder = node.folder / "state"
    format.write(folder, LATER)
    before = (folder / format.file).read_bytes()
    result = node.run("-c", node.write())
    assert result.returncode == 1
    assert re.search(rf"state/{format.file}\b.*newer Larder", result.stderr), result.stderr
    assert fingerprint((folder / format.file).read_bytes()) == fingerprint(before)


@pytest.mark.parametrize("name", FORMATS)
def test_a_newer_format_is_refused_and_left_untouched(today, make_cluster, origin, name):
    node = today.install("a", make_cluster("ab").a, origin)
    assert_refused(node.set("cache", disk="16M"), FORMATS[name])


def test_a_newer_table_is_refused_by_a_node_that_has_left_its_cluster(today, make_larder, origin):
    node = today.install("a", make_larder(origin), origin).set("admin", listen="127.0.0.1:0")
    assert_refused(node, FORMATS["table"])


def test_a_newer_table_in_etcd_is_not_replaced_by_a_nodes_own(today, make_cluster, make_etcd,
                                                              origin):
    etcd, cluster = make_etcd(), make_cluster("ab")
    etcd.put(TABLE_KEY, newer := json.dumps({"table": {"format": LATER}}))
    node = today.install("a", cluster.set("cluster", **etcd.settings).a, origin).start()
    eventually(lambda: "newer Larder" in node.admin.patch("/v1/sites/shop", {"ttl": "1h"}).text)
    assert_answers(node.admin, today.manifest["cluster"]["admin"])
    cluster.stop(node)
    assert etcd.get(TABLE_KEY) == newer
