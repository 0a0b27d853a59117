"""Writes a fixture: what a real larderd leaves behind, for every later version to open.

    lone/, a/, b/    the folders of a lone server and of a cluster's two nodes
    manifest.json    what they were run with, what etcd held, and what must be found in each

A fixture is never rewritten, so it says for itself what it holds, and test_formats.py checks
whatever its manifest lists. That is what the origin sent and the operator asked for.
"""

import hashlib
import json
import shutil
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from .admin import Admin
from .client import Client
from .cluster import Cluster
from .etcd import TABLE_KEY, Etcd
from .larderd import SITE, Larder
from .media import File
from .moves import STUCK, finish, move, wait_for_phase
from .origin import Origin, reply
from .pages import set_page_size
from .values import KB, MB, RENEWED
from .waiting import eventually

FIXTURES = Path(__file__).parents[1] / "fixtures"
LASTING = "Cache-Control: public, max-age=2000000000"  # 63 years
TEXT = "Content-Type: text/plain"
SETTINGS = {
    "cache": {"dir": "state", "disk": "8M"},
    SITE: {"ignore_query": "utm_*, ref"},
    f"{SITE} /account/*": {"cache": "off"},
    f"{SITE} /video": {"slice": "64K"},
    f"{SITE} /text": {"compress": "on"},
    "site closed": {},
}


def prepare(node, origin, settings):
    """No stored site names an origin, so none depends on a port."""
    for name, values in settings.items():
        node.set(name, **values)
    return node.set("defaults", origin=origin.url, read_timeout="1h", connect_timeout="1h")


def admin_of(node):
    """With the token that the server has made for itself."""
    return Admin(node, (node.folder / "state/admin.token").read_text().strip())


def fingerprint(body):
    return hashlib.sha256(body).hexdigest()


def filler(name, size):
    """A body that packs well, and in which a misplaced piece shows."""
    lines = (f"{name} {offset}\n".rjust(KB, ".") for offset in range(0, size, KB))
    return "".join(lines).encode()[:size]


class Video(File):
    def __getitem__(self, where):
        return filler("video", self.length)[where]


class Stock:
    """Fills a node, and notes what it should then have."""

    def __init__(self, node, admin, origin):
        self.client, self.admin, self.origin = Client(node), admin, origin
        self.notes = {"whole": [], "stale": [], "gone": [], "tags": {}, "admin": {}}

    def note(self, fate, target, asked, status, fields, body):
        self.notes[fate].append({"target": target, "asked": asked, "status": status,
                                 "fields": fields, "body": fingerprint(body)})

    def store(self, fate, target, *fields, asked=(), size=100, status=200, **options):
        body = filler(f"{fate} {target} {asked}", size)
        self.origin.on(target.partition("?")[0],
                       reply(LASTING, *fields, status=status, body=body, **options))
        assert self.client.get(target, *asked).body == body
        if fate:
            self.note(fate, target, asked, status, (LASTING, *fields), body)

    def purge(self, site="shop", **what):
        assert self.admin.post(f"/v1/sites/{site}/purge", what).status == 200

    def expect(self, site, **members):
        self.notes["admin"][f"/v1/sites/{site}"] = members


def set_overrides(stock):
    changes = {"stale_if_error": "1h", "paths": {"*.css": {"max_ttl": "3d"}}}
    assert stock.admin.patch("/v1/sites/shop", changes).status == 200
    stock.expect("shop", settings={"stale_if_error": "1h"},
                 paths={"*.css": {"settings": {"max_ttl": "3d"}}})
    for site in "blog", "news":
        settings = {"hosts": f"{site}.example", "partition": "static", "ram": "2M"}
        assert stock.admin.put(f"/v1/sites/{site}", settings).status == 201
        stock.expect(site, settings=settings)
    assert stock.admin.delete("/v1/sites/closed").status == 200
    stock.expect("closed", status=404)


def store_bodies(stock):
    for size in 0, 100, 4072, 20 * KB, 300 * KB, MB + 100 * KB:
        stock.store("whole", f"/size/{size}", f'ETag: "{size}"', size=size)
    stock.store("whole", "/chunked", size=50 * KB, chunked=True)
    stock.store("whole", "/caf%C3%A9?b=2&a=1", "Link: </a>", "Link: </b>")
    stock.store("whole", "/missing", status=404)
    stock.store("whole", "/moved", "Location: /chunked", status=301)
    stock.store("whole", "/public", asked=["Authorization: Basic YTpi"])
    stock.store("whole", "/size/100", asked=["Host: blog.example"])
    for language in "en", "fr":
        stock.store("whole", "/varied", "Vary: Accept-Language",
                    asked=[f"Accept-Language: {language}"])
    for target in "/tagged/1", "/tagged/2":
        stock.store("whole", target, "Surrogate-Key: red green")
    stock.notes["tags"]["green"] = ["/tagged/1", "/tagged/2"]


def store_slices_and_copies(stock):
    video = Video(200 * KB, LASTING, 'ETag: "video"')
    stock.origin.on("/video", video)
    assert stock.client.get("/video").body == video[:]
    stock.note("whole", "/video", [], 200, video.fields, video[:])
    stock.note("whole", "/video", ["Range: bytes=60000-139999"], 206, [], video[60000:140000])

    stock.store("whole", "/text", TEXT, size=8 * KB)
    for coding in "gzip", "br":
        asked = f"Accept-Encoding: {coding}"
        eventually(lambda: stock.client.get("/text", asked)["Content-Encoding"], "a copy")
        stock.note("whole", "/text", [asked], 200, [f"Content-Encoding: {coding}"],
                   stock.client.get("/text", asked).body)


def store_after_purges(stock):
    """The purges are still on record, and must spare what came after them."""
    stock.store(None, "/replaced")
    stock.purge(url="/replaced")
    stock.store("whole", "/replaced")

    stock.store(None, "/renewed", 'ETag: "one"', "X-Edition: 1")
    stock.purge(url="/renewed", soft=True)
    stock.origin.on("/renewed", reply(LASTING, 'ETag: "one"', "X-Edition: 2", status=304))
    assert (renewed := stock.client.get("/renewed")).cache == RENEWED
    stock.note("whole", "/renewed", [], 200, ["X-Edition: 2"], renewed.body)


def purge_without_sweeping(node, stock):
    """Leaves the cache file as it was before the purges, as a crash before their sweep would."""
    stock.store("gone", "/by-url?a%20b")
    stock.store("gone", "/by-prefix/large", size=300 * KB)
    stock.store("gone", "/by-tag", "Surrogate-Key: red blue")
    stock.store("gone", "/by-site", asked=["Host: news.example"])
    stock.store("stale", "/softly", 'ETag: "one"')
    node.stop()
    unswept = (node.folder / "state/cache.mdb").read_bytes()
    node.start()
    stock.purge(url="http://shop.example/by-url?a%20b")
    stock.purge(prefix="/by-prefix/")
    stock.purge(tag="blue")
    stock.purge("news", all=True)
    stock.purge(url="/softly", soft=True)
    node.stop()
    (node.folder / "state/cache.mdb").write_bytes(unswept)


def run_alone(node, origin):
    prepare(node, origin, SETTINGS).set("admin", listen="127.0.0.1:0").start()
    stock = Stock(node, admin_of(node), origin)
    set_overrides(stock)
    store_bodies(stock)
    store_slices_and_copies(stock)
    store_after_purges(stock)
    purge_without_sweeping(node, stock)
    return stock.notes


def run_cluster(cluster, etcd, origin):
    """The shop is moved to b, which then misses a purge that only a's log can tell it of."""
    a, b = prepare(cluster, origin, SETTINGS).set("cluster", **etcd.settings).start()
    stock = Stock(b, a.admin, origin)
    set_overrides(stock)
    job = finish(a, move(a, b))
    stock.notes["admin"]["/v1/sites/shop"]["nodes"] = ["b"]
    stock.notes["admin"][f"/v1/jobs/{job['id']}"] = {"kind": "move", "state": "done"}
    stock.purge(url="/replaced")
    for fate, target in ("whole", "/replaced"), ("whole", "/kept"), ("gone", "/missed"):
        stock.store(fate, target)

    under_way = wait_for_phase(a, move(a, a, **STUCK), "warming")
    in_etcd = {"keys": {TABLE_KEY: etcd.get(TABLE_KEY)}, "admin": {
        **stock.notes["admin"], f"/v1/jobs/{under_way['id']}": {"state": "failed"}}}
    a.admin.delete(f"/v1/jobs/{under_way['id']}")
    eventually(lambda: not etcd.table["moves"], "the move to be cancelled")

    cluster.stop(b)
    cluster.wait_for_state(b, "down")
    stock.purge(url="/missed")
    cluster.stop(a)
    return stock.notes, in_etcd


def anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def write(build, archive, page_size=None):
    with TemporaryDirectory(prefix="larder-") as scratch, ExitStack() as stack:
        def enter(kind, *arguments):
            return stack.enter_context(kind(*arguments, Path(mkdtemp(dir=scratch))))

        origin = stack.enter_context(Origin())
        lone, cluster = enter(Larder, build), Cluster("ab", lambda: enter(Larder, build))
        stack.callback(cluster.close)
        if page_size:
            for node in lone, *cluster:
                set_page_size(node, page_size)
        manifest = {"settings": SETTINGS, "page_size": page_size, "lone": run_alone(lone, origin)}
        manifest["cluster"], manifest["etcd"] = run_cluster(cluster, enter(Etcd).start(), origin)

        (contents := Path(scratch, "contents")).mkdir()
        (contents / "manifest.json").write_text(json.dumps(manifest, indent=1))
        for name, node in ("lone", lone), ("a", cluster.a), ("b", cluster.b):
            # These two are about this machine's clock and the origin's port.
            shutil.copytree(node.folder / "state", contents / name,
                            ignore=shutil.ignore_patterns("clock", "provenance"))
        for file in contents.glob("*/*"):
            assert not any(local.encode() in file.read_bytes() for local in (scratch, "127.0.0.1"))
        with tarfile.open(archive, "x:xz", preset=2) as tar:
            tar.add(contents, ".", filter=anonymous)


if __name__ == "__main__":
    write(*map(Path, sys.argv[1:3]), *map(int, sys.argv[3:]))
