"""Where the table lives: with the first node or in etcd, and what happens when that fails."""

import json
import shutil
import signal

import pytest

from harness import FRESH, HIT, SITE, STORED, background, eventually, hold, reply
from harness.etcd import TABLE_KEY

SHOP = "/v1/sites/shop"


def ttl(node):
    return node.admin.get(SHOP)["settings"]["ttl"]


def table(node):
    return node.admin.get("/v1/nodes")["table"]


def sites(node):
    return sorted(site["name"] for site in node.admin.get("/v1/sites")["sites"])


def leases(node):
    return [item["lease"] for item in node.admin.get("/v1/nodes")["nodes"]]


def wipe(node):
    shutil.rmtree(node.folder / "state")


@pytest.fixture
def etcd(make_etcd):
    return make_etcd()


@pytest.fixture(params=["keeper", "etcd"])
def store(request):
    """An etcd, or None."""
    return request.getfixturevalue("etcd") if request.param == "etcd" else None


@pytest.fixture
def cluster(store, make_cluster):
    return make_cluster().set("cluster", **(store.settings if store else {})).start()


def test_simultaneous_changes_are_all_kept(cluster, origin):
    def create(node, name):
        return node.admin.put(f"/v1/sites/{name}", {"origin": origin.url}).status

    names = {node: [f"{node.name}{i}" for i in range(3)] for node in cluster}
    calls = [background(create, node, name) for node in cluster for name in names[node]]
    assert [call.result() for call in calls] == [201] * 9
    for node in cluster:
        assert sites(node) == sum(names.values(), []) + ["shop"]
        assert table(node)["version"] == 9

    # Each is valid alone, and they cannot both be.
    calls = [background(node.admin.patch, f"/v1/sites/{name}", {"hosts": "same.example"})
             for node, name in [(cluster.b, "b0"), (cluster.c, "c0")]]
    assert sorted(call.result().status for call in calls) == [200, 422]


def test_nodes_serve_from_their_saved_table_while_the_store_is_down(cluster, store, origin):
    b, c = cluster.b, cluster.c
    assert b.admin.put("/v1/sites/blog", {"origin": origin.url, "nodes": "b"}).status == 201
    store.kill() if store else cluster.kill(cluster.a)
    cluster.kill(c)
    cluster.kill(b)
    cluster.start(b)

    origin.on("/", reply(FRESH))
    assert b.admin.get("/v1/sites/blog")["nodes"] == ["b"]
    assert b.client.get("/", "Host: blog").status == 200
    refusal = b.admin.patch(SHOP, {"ttl": "1h"})
    assert refusal.status == 503
    assert ("etcd, which keeps the table, is unreachable" if store else
            "the table's keeper, node a, is unreachable") in refusal["detail"]
    assert "Nothing was changed" in refusal["detail"]
    assert (ttl(b), table(b)["reachable"]) == ("unset", False)

    store.start() if store else cluster.start(cluster.a)
    eventually(lambda: table(b)["reachable"])
    assert b.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == ["c"]
    cluster.start(c)
    eventually(lambda: ttl(c) == "1h")


def test_store_that_comes_back_empty_is_given_the_latest_table(cluster, store):
    cluster.b.admin.patch(SHOP, {"ttl": "1h"})
    cluster.kill(cluster.c)
    cluster.b.admin.patch(SHOP, {"ttl": "2h"})
    cluster.kill(cluster.a)
    wipe(cluster.a)
    if store:
        store.kill()
        store.wipe()
    cluster.c.start()
    cluster.a.start()
    if store:
        store.start()
    assert cluster.a.admin.patch(SHOP, {"max_ttl": "3h"}).status == 200
    assert [(ttl(node), table(node)["version"]) for node in cluster] == [("2h", 3)] * 3


def test_keeper_that_started_afresh_alone_takes_in_the_others_sites(make_cluster, origin):
    cluster = make_cluster("ab").start()
    cluster.b.admin.put("/v1/sites/old", {"origin": origin.url})
    cluster.kill(cluster.a)
    cluster.kill(cluster.b)
    wipe(cluster.a)
    cluster.start(cluster.a)
    assert cluster.a.admin.put("/v1/sites/new", {"origin": origin.url}).status == 201
    cluster.start(cluster.b)
    eventually(lambda: all(sites(node) == ["new", "old", "shop"] for node in cluster))


def alone(node):
    """Takes a node's cluster out of its file, and returns the sections."""
    return {name: node.sections.pop(name) for name in list(node.sections)
            if name == "cluster" or name.startswith("node ")}


def test_lone_nodes_keep_their_sites_when_they_join_and_leave(store, make_cluster, origin):
    cluster = make_cluster("ab").set("cluster", **(store.settings if store else {}))
    for node in cluster:
        sections = alone(node)
        node.start().admin.put(f"/v1/sites/of-{node.name}", {"origin": origin.url})
        cluster.stop(node)
        node.sections.update(sections)
    cluster.start()
    eventually(lambda: all(sites(node) == ["of-a", "of-b", "shop"] for node in cluster))

    assert cluster.b.admin.patch("/v1/sites/of-b", {"nodes": "a"}).status == 200
    cluster.stop(cluster.b)
    alone(cluster.b)
    assert cluster.b.start().admin.get("/v1/sites/of-b")["nodes"] == ["b"]


def test_overrides_that_conflict_with_the_cluster_are_saved_apart(make_cluster, origin):
    cluster = make_cluster("ab")
    cluster.start(cluster.a).a.admin.put("/v1/sites/one", {"origin": origin.url, "hosts": "same"})
    b = cluster.b
    sections = alone(b)
    b.start().admin.put("/v1/sites/two", {"origin": origin.url, "hosts": "same"})
    b.admin.put("/v1/sites/three", {"origin": origin.url})
    cluster.stop(b)
    b.sections.update(sections)
    cluster.start(b)
    eventually(lambda: all(sites(node) == ["one", "shop", "three"] for node in cluster))
    b.wait_for_message("cannot take this node's overrides for the site two")
    assert "two" in json.loads(
        (b.folder / "state/overrides.before-joining.json").read_text())["sites"]


def join_with_ttl(cluster, value):
    """Has b run alone, and come back with an override that the cluster's table has another for."""
    b = cluster.b
    sections = alone(b)
    assert b.start().admin.patch(SHOP, {"ttl": value}).status == 200
    cluster.stop(b)
    b.sections.update(sections)
    cluster.start(b)


def saved_ttl(node, name):
    saved = json.loads((node.folder / "state" / name).read_text())
    return saved["sites"]["shop"]["settings"]["ttl"]


def test_each_joining_keeps_a_copy_of_its_own(make_cluster):
    cluster = make_cluster("ab")
    a, b = cluster.start(cluster.a)
    a.admin.patch(SHOP, {"ttl": "1h"})
    for value in "7h", "8h":
        join_with_ttl(cluster, value)
        eventually(lambda: ttl(b) == "1h")
        cluster.stop(b)
    assert saved_ttl(b, "overrides.before-joining.json") == "7h"
    assert saved_ttl(b, "overrides.before-joining.2.json") == "8h"


@pytest.mark.parametrize("obstacle", ["json", "json.new"], ids=["unreadable", "unwritable"])
def test_overrides_stay_until_their_copy_is_saved(make_cluster, obstacle):
    cluster = make_cluster("ab")
    a, b = cluster.start(cluster.a)
    a.admin.patch(SHOP, {"ttl": "1h"})
    (in_the_way := b.folder / f"state/overrides.before-joining.{obstacle}").mkdir(parents=True)
    join_with_ttl(cluster, "7h")
    b.wait_for_message("cannot save a copy of this node's overrides")
    eventually(lambda: "cannot save" in (a.admin.get("/v1/nodes")["nodes"][1]["error"] or ""))
    assert b.admin.patch(SHOP, {"ttl": "2h"})["unreached"] == ["b"]
    assert ttl(b) == saved_ttl(b, "overrides.json") == "7h"

    in_the_way.rmdir()
    b.reload()
    assert (ttl(b), saved_ttl(b, "overrides.before-joining.json")) == ("2h", "7h")


def test_node_whose_file_does_not_suit_the_table_says_so_and_serves_on(make_cluster, origin):
    cluster = make_cluster("ab")
    a, b = cluster.start(cluster.a)
    a.admin.patch(SHOP, {"partition": "static", "ram": "100M"})
    b.set("cache", ram="64M")
    cluster.start(b)
    eventually(lambda: "has 64M" in (a.admin.get("/v1/nodes")["nodes"][1]["error"] or ""))
    origin.on("/", reply(FRESH))
    assert [b.client.get("/").cache for _ in range(2)] == [STORED, HIT]
    assert a.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == ["b"]
    b.set("cache", ram="128M").reload()
    assert ttl(b) == "1h"


def test_setting_a_site_aside_spreads(make_cluster):
    cluster = make_cluster("ab").start()
    a, b = cluster
    a.admin.patch(SHOP, {"partition": "static", "ram": "100M", "ttl": "1h"})
    b.set("cache", ram="64M").write()
    assert b.admin.post("/v1/reload", {"set_aside": ["shop"]}).status == 200
    eventually(lambda: ttl(a) == "unset")
    assert b.admin.patch(SHOP, {"ram": "10M"}).status == 200
    assert ttl(a) == ttl(b) == "1h"


def test_site_that_is_being_moved_keeps_its_nodes_and_counts_on_both(etcd, make_cluster, origin):
    cluster = make_cluster("ab").set("cluster", **etcd.settings).set(SITE, nodes="a")
    a, _ = cluster.start()
    a.admin.patch(SHOP, {"partition": "exclusive"})
    # The move stays as it is while its owner is stopped.
    with cluster.b.paused():
        change_in_etcd(etcd, moves={"shop": {"job": "0123456789abcdef", "owner": "b", "from": ["a"],
                                             "to": ["b"], "phase": "warming"}})
        eventually(lambda: table(a)["version"] == 2)
        assert a.admin.get(SHOP)["nodes"] == ["a"]
        assert a.admin.patch(SHOP, {"nodes": "b"}).status == 409
        assert a.admin.delete(SHOP).status == 409
        assert a.admin.put("/v1/sites/blog", {"origin": origin.url, "nodes": "b"}).status == 422


# etcd alone.

def change_in_etcd(etcd, shop_ttl=None, **members):
    """A change that only a watch can bring to a node."""
    value = {**etcd.table, **members}
    if shop_ttl:
        value["sites"]["shop"]["settings"]["ttl"] = shop_ttl
    value["table"]["version"] += 1
    value["table"]["changed"] += 1
    etcd.put(TABLE_KEY, json.dumps(value))


@pytest.fixture
def node(etcd, make_cluster):
    """A cluster of one, which has made a change."""
    node = make_cluster("a").set("cluster", **etcd.settings).start().a
    assert node.admin.patch(SHOP, {"ttl": "1h"}).status == 200
    return node


def test_with_etcd_no_node_is_special_and_each_has_a_lease(etcd, make_cluster):
    cluster = make_cluster().set("cluster", **etcd.settings)
    cluster.a.set("cluster", node_timeout="2s")
    a, b, c = cluster.start()
    eventually(lambda: leases(b) == ["held"] * 3)
    cluster.kill(a)
    assert b.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == ["a"]
    assert ttl(c) == etcd.table["sites"]["shop"]["settings"]["ttl"] == "1h"
    assert table(c) == {"store": "etcd", "keeper": None, "version": 1, "reachable": True,
                        "error": None}
    eventually(lambda: leases(b) == ["lost", "held", "held"])


def test_watch_survives_restarts_and_compaction(etcd, node):
    change_in_etcd(etcd, "2h")
    eventually(lambda: ttl(node) == "2h")
    with node.paused():
        etcd.kill()
        etcd.start()
        change_in_etcd(etcd, "3h")
        etcd.compact()
    eventually(lambda: ttl(node) == "3h")
    etcd.compact()
    change_in_etcd(etcd, "4h")
    eventually(lambda: ttl(node) == "4h")


def test_watch_that_etcd_cancels_as_compacted_begins_again(etcd, make_cluster, make_origin):
    def pass_on(request):
        answer = etcd.call(request.target.removeprefix("/v3/"), **json.loads(request.read()))
        request.respond("Content-Type: application/json", body=json.dumps(answer).encode())

    relay = make_origin()
    relay.on(None, pass_on)
    relay.on("/v3/watch", hold)
    node = make_cluster("a").set("cluster", etcd=relay.url).start().a
    late = relay.held()
    node.admin.patch(SHOP, {"ttl": "1h"})
    change_in_etcd(etcd, "2h")
    etcd.compact()

    with etcd.open("watch", **json.loads(late.read())) as stream:
        created, cancelled = stream.readline(), stream.readline()
    assert json.loads(cancelled)["result"]["compact_revision"] and ttl(node) == "1h"
    late.begin()
    late.send(created + cancelled)
    again = json.loads(relay.held().read())["create_request"]
    assert int(again["start_revision"]) > int(json.loads(cancelled)["result"]["compact_revision"])
    assert ttl(node) == "2h"


def test_etcd_that_loses_keys_or_falls_behind_is_mended(etcd, node):
    old = etcd.table
    node.admin.patch(SHOP, {"ttl": "2h"})
    latest = etcd.table
    etcd.put(TABLE_KEY, json.dumps(old))
    eventually(lambda: etcd.table == latest)
    etcd.delete(TABLE_KEY)
    etcd.delete("/larder/nodes/a")
    eventually(lambda: etcd.table == latest and etcd.get("/larder/nodes/a"))
    assert ttl(node) == "2h"

    for value, message in [("{", "damaged"), ('{"table": {"format": 2}}', "a newer Larder")]:
        etcd.put(TABLE_KEY, value)
        refusal = node.admin.patch(SHOP, {"ttl": "3h"})
        assert refusal.status == 503 and message in refusal["detail"]
        assert (ttl(node), etcd.get(TABLE_KEY)) == ("2h", value)


def test_etcd_that_hangs_refuses_changes_until_it_is_back(etcd, make_cluster):
    node = make_cluster("a").set("cluster", node_timeout="500ms", **etcd.settings).start().a
    etcd.process.send_signal(signal.SIGSTOP)
    eventually(lambda: "timed out" in (table(node)["error"] or ""))
    assert node.admin.patch(SHOP, {"ttl": "1h"}).status == 503
    etcd.process.send_signal(signal.SIGCONT)
    eventually(lambda: node.admin.patch(SHOP, {"ttl": "2h"}).status == 200)
    change_in_etcd(etcd, "3h")
    eventually(lambda: ttl(node) == "3h")


def test_etcd_over_tls_behind_a_dead_endpoint(make_etcd, make_cluster):
    etcd = make_etcd(tls=True)
    cluster = make_cluster("a")
    settings = {**etcd.settings, "etcd": f"https://{cluster.reserve()}, {etcd.url}"}
    cluster.set("cluster", etcd_prefix="/east/", **settings)
    node = cluster.start().a
    assert node.admin.patch(SHOP, {"ttl": "1h"}).status == 200
    assert '"1h"' in etcd.get("/east/table") and not etcd.table
    eventually(lambda: leases(node) == ["held"])

    for wrong in {"etcd_ca": settings["etcd_cert"]}, {"etcd_cert": None, "etcd_key": None}:
        node.set("cluster", **{**settings, **wrong}).reload()
        assert node.admin.patch(SHOP, {"ttl": "2h"}).status == 503
