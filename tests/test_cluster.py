"""A cluster's members, where its sites are, and calls to any node's admin port."""

import subprocess

import pytest

from harness import FRESH, HIT, KB, MB, PATIENCE, SITE, STORED, Admin, eventually, hold, reply
from harness.cluster import SECRET

SHOP = "/v1/sites/shop"
BLOG = "/v1/sites/blog"


def nodes_of(node):
    return {item["name"]: item for item in node.admin.get("/v1/nodes")["nodes"]}


def test_nodes_report_each_other(make_cluster):
    cluster = make_cluster().set(SITE, nodes="b, c")
    cluster.c.set("cache", ram="64M")
    cluster.start()
    nodes = nodes_of(cluster.a)
    assert [(name, node["state"], node["sites"]) for name, node in nodes.items()] == [
        ("a", "up", []), ("b", "up", ["shop"]), ("c", "up", ["shop"])]
    assert (nodes["c"]["address"], nodes["c"]["admin"], nodes["c"]["load"]["ram_limit"]) == (
        cluster.c.address, cluster.c.admin_address, 64 * MB)
    assert cluster.b.admin.get("/v1/nodes")["table"] == {
        "store": "keeper", "keeper": "a", "version": 0, "reachable": True, "error": None}
    config = cluster.a.admin.get("/v1/config")
    assert [node["name"] for node in config["nodes"]] == ["a", "b", "c"]
    assert SECRET not in config.text

    cluster.kill(cluster.c)
    cluster.wait_for_state(cluster.c, "down")
    assert nodes_of(cluster.a)["c"]["load"] is None
    assert {'larder_cluster_node_up{peer="b"} 1', 'larder_cluster_node_up{peer="c"} 0',
            "larder_cluster_table_reachable 1"} <= set(
                cluster.a.admin.get("/metrics").text.splitlines())
    cluster.start(cluster.c)


def test_stopped_process_is_silent_and_catches_up(make_cluster):
    cluster = make_cluster("ab").set("cluster", node_timeout="500ms").start()
    with cluster.b.paused():
        eventually(lambda: cluster.state(cluster.b, seen_by=cluster.a) == "silent")
        assert cluster.a.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == ["b"]
    eventually(lambda: cluster.b.admin.get(SHOP)["settings"]["ttl"] == "1h")
    cluster.wait_for_state(cluster.b, "up")


def test_site_changes_reach_all_nodes(make_cluster, origin):
    cluster = make_cluster().start()
    assert cluster.c.admin.get(SHOP)["nodes"] == ["a", "b", "c"]
    created = cluster.b.admin.put(BLOG, {"origin": origin.url, "nodes": ["c", "a"]})
    assert (created.status, created["unreached"]) == (201, [])
    assert [node.admin.get(BLOG)["nodes"] for node in cluster] == [["a", "c"]] * 3
    origin.on("/", reply(FRESH))
    assert cluster.c.client.get("/", "Host: blog").cache == STORED

    replaced = cluster.c.admin.put(BLOG, {"origin": origin.url, "ttl": "1h"})
    assert (replaced.status, replaced["nodes"]) == (200, ["a", "c"])
    assert cluster.c.client.get("/", "Host: blog").cache == HIT
    assert cluster.a.admin.patch(BLOG, {"nodes": None})["nodes"] == ["a", "b", "c"]
    assert cluster.a.admin.patch(BLOG, {"nodes": "d"}).fault == (422, "nodes")
    assert cluster.b.admin.delete(BLOG).status == 200
    assert [node.admin.get(BLOG).status for node in cluster] == [404] * 3
    assert cluster.c.admin.patch(BLOG, {"ttl": "1h"}).status == 404
    assert nodes_of(cluster.a)["a"]["table_version"] == 4
    assert cluster.c.admin.get("/v1/overrides").json == {"sites": {}}


def test_exclusive_is_enforced_across_the_cluster(make_cluster, origin):
    cluster = make_cluster().set(SITE, nodes="c", partition="exclusive").start()
    admin = cluster.a.admin
    refusal = admin.put(BLOG, {"origin": origin.url})
    assert refusal.status == 422
    assert 'cannot share node c with "blog"' in refusal["detail"] and "static" in refusal["detail"]
    assert admin.put(BLOG, {"origin": origin.url, "nodes": ["a", "b"]}).status == 201
    assert admin.patch(SHOP, {"nodes": ["b", "c"]}).status == 422
    assert admin.patch(BLOG, {"partition": "exclusive"}).status == 200
    assert cluster.c.admin.get(SHOP)["stats"]["ram_limit"] == 256 * MB
    assert cluster.c.admin.get(BLOG)["stats"]["ram_limit"] == 0

    cluster.kill(cluster.c)
    assert admin.patch(BLOG, {"nodes": ["c"]}).status == 422


def test_shares_are_checked_for_each_node(make_cluster, origin):
    cluster = make_cluster().set(SITE, nodes="a", partition="static", ram="200M")
    cluster.b.set("cache", ram="64M")
    cluster.set("node a", ram="256M").set("node c", ram="256M")
    cluster.c.set("cache", ram="256M")
    cluster.start()
    blog = {"origin": origin.url, "partition": "static", "ram": "100M"}
    refusal = cluster.c.admin.put(BLOG, {**blog, "nodes": "a"})
    assert refusal.fault == (422, "ram") and "but node a has 256M" in refusal["detail"]
    # Only b knows how little it has.
    refusal = cluster.c.admin.put(BLOG, {**blog, "nodes": "b"})
    assert refusal.fault == (422, "ram") and "node b objects" in refusal["detail"]
    assert [node.admin.get(BLOG).status for node in cluster] == [404] * 3
    assert cluster.b.admin.put(BLOG, {**blog, "nodes": "c"}).status == 201
    assert cluster.c.admin.get(BLOG)["stats"]["ram_limit"] == 100 * MB
    # A site that is here only for failover has what no share claims.
    assert cluster.c.admin.get(SHOP)["stats"]["ram_limit"] == 156 * MB


def test_site_that_leaves_a_node_frees_its_content(make_cluster, origin):
    cluster = make_cluster("ab").set("cache", disk="16M").set(SITE, nodes="b").start()
    origin.on("/a", reply(FRESH, body=bytes(64 * KB)))

    def held():
        stats = cluster.b.admin.get(SHOP)["stats"]
        return stats["ram_objects"], stats["disk_objects"]

    assert cluster.b.client.get("/a").cache == STORED
    eventually(lambda: held() == (1, 1))
    cluster.a.admin.patch(SHOP, {"nodes": ["a", "b"]})
    assert cluster.b.client.get("/a").cache == HIT
    cluster.a.admin.patch(SHOP, {"nodes": ["a"]})
    eventually(lambda: held() == (0, 0))


def test_explain_warm_and_jobs_work_from_any_node(make_cluster, origin):
    cluster = make_cluster().set(SITE, nodes="b", token="shop-token")
    cluster.set("site blog", origin=origin.url, token="blog-token").start()
    a, b, c = (node.admin for node in cluster)
    origin.on("/a", reply(FRESH))
    started = a.post(f"{SHOP}/warm", {"urls": ["/a"]})
    assert (started.status, started["node"]) == (202, "b")
    assert started.fields["Location"] == f"/v1/jobs/{started['id']}"
    assert c.finish(started)["state"] == "done"
    assert cluster.b.client.get("/a").cache == HIT
    assert c.get(f"{SHOP}/explain?url=%2Fa")["stored"]
    assert c.get(f"{SHOP}/explain").fault == (422, "url")
    assert a.post(f"{SHOP}/warm", {"urls": [1]}).fault == (422, "urls")

    own = c.post(f"{BLOG}/warm", {"urls": ["/a"]})
    c.finish(own)
    origin.on("/slow", hold)
    slow = Admin(cluster.c, "shop-token").post(f"{SHOP}/warm", {"urls": ["/slow"]})
    origin.held()
    assert [job["id"] for job in a.get("/v1/jobs")["jobs"]] == [
        slow["id"], own["id"], started["id"]]
    job = f"/v1/jobs/{slow['id']}"
    assert Admin(cluster.a, "blog-token").delete(job).status == 403
    assert Admin(cluster.a, "wrong").delete(job).status == 401
    assert b.job(slow)["state"] == "running"
    assert Admin(cluster.a, "shop-token").delete(job)["state"] == "cancelled"
    assert b.job(slow)["state"] == "cancelled"
    assert a.get("/v1/jobs/none").status == 404

    cluster.kill(cluster.b)
    assert a.get("/v1/jobs")["unreached"] == ["b"]
    refusal = a.get(f"{SHOP}/explain?url=/a")
    assert refusal.status == 503 and "no answer from b" in refusal["detail"]


def test_larderctl_shows_the_cluster(make_cluster, build):
    cluster = make_cluster().start()
    cluster.kill(cluster.c)
    cluster.wait_for_state(cluster.c, "down")

    def larderctl(*arguments):
        command = [build / "larderctl", "--dir", cluster.b.folder / "state", *arguments]
        return subprocess.check_output(command, text=True, timeout=PATIENCE)

    assert larderctl("set", "shop", "nodes=a,b").splitlines()[-1].split() == ["Unreached", "c"]
    lines = larderctl("nodes").splitlines()
    assert [line.split()[:2] for line in lines[1:4]] == [["a", "up"], ["b", "up"], ["c", "down"]]
    assert lines[-2:] == ["The table is at version 1, and is kept by node a.",
                          "Node c: Connection refused"]
    assert "[node c]" in larderctl("config")


@pytest.mark.parametrize("section, settings, message", [
    ("cluster", {"secret": None}, "secret: missing"),
    ("server", {"node": "z"}, "there is no [node z] section"),
    ("node b", {"admin": None}, "admin: missing"),
    ("node b", {"address": "ftp://b"}, "must start with http://"),
    ("node 2", {"address": "b:1", "admin": "b:2"}, "must start with a letter"),
    ("admin", {"listen": "unset"}, "listen: is unset"),
    ("admin", {"listen_tls": "127.0.0.1:0"}, "tls_cert: missing"),
    (SITE, {"nodes": "a, bb"}, 'the node "bb" has no [node NAME] section'),
    (SITE, {"nodes": "a, A"}, "listed twice"),
    ("site blog", {"origin": "http://o", "partition": "exclusive", "nodes": "b"},
     "cannot share node b"),
])
def test_invalid_file_is_refused(make_cluster, section, settings, message):
    node = make_cluster("ab").a.set(section, **settings)
    result = node.run("-t", "-c", node.write())
    assert result.returncode == 1 and message in result.stderr


def test_reload_cannot_change_the_members_or_the_secret(make_cluster):
    node = make_cluster("a").start().a
    node.set("node b", address=node.address, admin=node.admin_address)
    node.set("cluster", secret="another").write()
    assert not node.try_reload()
    assert "only a restart can change the [node] sections, secret" in node.messages


def test_node_that_does_not_listen_where_its_section_says_warns(make_cluster):
    cluster = make_cluster("a")
    node = cluster.start().a
    assert "does not listen" not in node.messages
    cluster.stop(node)
    elsewhere = cluster.reserve()
    node.set("node a", admin=elsewhere).start()
    assert node.messages.count("does not listen") == 1
    assert f"admin = http://{elsewhere}" in node.messages and "[admin]" in node.messages
