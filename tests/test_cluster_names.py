"""Nodes and etcd given by name. No lookup may hold up the main thread."""

import pytest

from harness import FRESH, HIT, Certificate, eventually, reply
from harness.hosts import Hosts

SHOP = "/v1/sites/shop"


@pytest.fixture
def hosts(tmp_path):
    hosts = Hosts(tmp_path / "hosts")
    hosts.set("127.0.0.1")
    return hosts


def named(address):
    return address.replace("127.0.0.1", Hosts.NAME)


def report(node):
    return node.admin.get("/v1/nodes")


@pytest.fixture
def cluster(make_cluster, hosts):
    """a knows b by name."""
    cluster = make_cluster("ab")
    hosts.govern(cluster.a).set("node b", admin=named(cluster.b.admin_address))
    return cluster


def test_silent_name_server_does_not_stop_a_node_that_calls_etcd(make_cluster, hosts, origin):
    hosts.hang()
    cluster = make_cluster("ab").set("cluster", etcd=f"http://{hosts.NAME}:1")
    a = hosts.govern(cluster.a).set("cluster", node_timeout="1s")
    cluster.b.set("cluster", etcd=f"http://{cluster.reserve()}", node_timeout="1s")
    cluster.start()
    eventually(lambda: "the lookup timed out" in report(a)["table"]["error"])
    refusal = a.admin.patch(SHOP, {"ttl": "1h"})
    assert refusal.status == 503 and "the name does not resolve" in refusal["detail"]
    # A hit needs the main thread's heartbeats.
    origin.on("/a", reply(FRESH))
    eventually(lambda: a.client.get("/a").cache == HIT)
    a.reload()
    cluster.stop(a)


def test_silent_name_server_does_not_stop_a_node_that_calls_another(cluster, hosts):
    hosts.hang()
    a = cluster.a.set("cluster", node_timeout="200ms").start()
    a.wait_for_message("node b is silent: the name does not resolve: the lookup timed out")
    assert a.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == ["b"]
    assert a.try_reload()
    cluster.stop(a)


def test_node_stops_while_its_calls_wait_for_a_name(cluster, hosts):
    hosts.hang()
    cluster.a.set("cluster", node_timeout="1h").start().settle()
    cluster.stop(cluster.a)


@pytest.mark.parametrize("failure", [Hosts.hang, Hosts.set], ids=["silent", "unknown"])
def test_last_addresses_are_kept(cluster, hosts, make_etcd, failure):
    etcd = make_etcd()
    cluster.set("cluster", **etcd.settings).a.set("cluster", etcd=named(etcd.url))
    a, b = cluster.start()
    assert a.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == []
    failure(hosts)
    cluster.kill(b)
    etcd.kill()
    eventually(lambda: not report(a)["table"]["reachable"])
    if failure is Hosts.set:
        a.wait_for_message("node b: admin .* does not resolve, and keeps its last addresses")
    a.reload()
    etcd.start()
    cluster.start(b)
    assert a.admin.patch(SHOP, {"ttl": "2h"})["unreached"] == []


def test_name_that_comes_late_or_moves_is_followed(cluster, hosts):
    hosts.set()
    a, b = cluster.a.start(), cluster.b.start()
    eventually(lambda: "does not resolve" in (report(a)["nodes"][1]["error"] or ""))
    hosts.set("127.0.0.2")
    cluster.wait_for_state(b, "down")
    hosts.set("127.0.0.2", "127.0.0.1")
    cluster.wait_for_state(b, "up")


def test_certificate_is_checked_against_the_name(cluster, hosts, tmp_path):
    certificate = Certificate(tmp_path / "b", names=f"DNS:{hosts.NAME}")
    address = cluster.reserve()
    cluster.b.set("admin", listen_tls=address, **certificate.settings)
    cluster.a.set("cluster", ca=certificate.path).set("node b", admin=f"https://{named(address)}")
    assert cluster.start().a.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == []


@pytest.mark.parametrize("name", ["localhost", "b.localhost"])
def test_localhost_needs_no_name_server(cluster, hosts, name):
    hosts.hang()
    cluster.a.set("node b", admin=cluster.b.admin_address.replace("127.0.0.1", name))
    assert cluster.start().a.admin.patch(SHOP, {"ttl": "1h"})["unreached"] == []
