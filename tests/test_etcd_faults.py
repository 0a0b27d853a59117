"""An etcd that answers, but will not do what is asked: Larder says why, once, and what to do."""

import re
import urllib.error

import pytest

from harness import Certificate, eventually
from harness.etcd import TABLE_KEY

SHOP = "/v1/sites/shop"
SMALL = {"quota-backend-bytes": 500_000}
FULL = "database space exceeded", "etcdctl compact", "alarm disarm", "--auto-compaction-retention"


def table(node):
    return node.admin.get("/v1/nodes")["table"]


def etcd_lines(node):
    return re.findall(r"^larderd: etcd (is within reach|is unreachable|cannot be used)",
                      node.messages, re.MULTILINE)


def assert_unusable(node, *words):
    """The node's report, its metric, its log and a change's refusal all have the cause."""
    def has_words(text):
        return all(word in (text or "") for word in words)

    eventually(lambda: has_words(table(node)["error"]), f"an error with {words}")
    assert not table(node)["reachable"]
    assert re.search(r"^larder_cluster_table_reachable\S* 0$", node.admin.get("/metrics").text,
                     re.MULTILINE)
    eventually(lambda: has_words(node.messages), f"a line in the log with {words}")
    eventually(lambda: has_words(node.admin.patch(SHOP, {"ttl": "9h"})["detail"]))
    refusal = node.admin.patch(SHOP, {"ttl": "9h"})
    assert refusal.status == 503 and "Nothing was changed" in refusal["detail"]


def start_node(make_cluster, etcd, /, **settings):
    return make_cluster("a").set("cluster", **{**etcd.settings, **settings}).start().a


def fill(etcd):
    with pytest.raises(urllib.error.HTTPError, match="429"):
        for _ in range(1000):
            etcd.put("/other", "x" * 50_000)


def recover(etcd):
    """As the manual says."""
    etcd.control("compact", "--physical", etcd.call("maintenance/status")["header"]["revision"])
    etcd.control("defrag", "--cluster")
    etcd.control("alarm", "disarm")


def refusals_of_leases(etcd):
    return int(re.search(r'^grpc_server_handled_total{grpc_code="ResourceExhausted",'
                         r'grpc_method="LeaseGrant".* (\d+)$', etcd.metrics, re.MULTILINE)[1])


def test_quota_that_changes_fill(make_etcd, make_cluster):
    etcd = make_etcd(options=SMALL)
    node = start_node(make_cluster, etcd)
    for number in range(200):
        hosts = [f"{'x' * 50}-{host}.v{number}.example" for host in range(600)]
        if (answer := node.admin.patch(SHOP, {"hosts": ", ".join(hosts)})).status != 200:
            break
    assert answer.status == 503 and "Nothing was changed" in answer["detail"]
    assert not table(node)["reachable"]
    assert table(node)["version"] == etcd.table["table"]["version"] == number
    assert_unusable(node, *FULL)

    recover(etcd)
    eventually(lambda: table(node)["reachable"])
    assert node.admin.patch(SHOP, {"ttl": "1h"}).status == 200
    assert node.messages.count(FULL[0]) == 1


def test_quota_that_others_fill_is_noticed_unasked(make_etcd, make_cluster):
    etcd = make_etcd(options=SMALL)
    node = start_node(make_cluster, etcd)
    eventually(lambda: etcd.get("/larder/nodes/a"))
    fill(etcd)
    assert_unusable(node, *FULL)


def test_node_that_gets_no_lease_from_a_full_etcd_says_so_once(make_etcd, make_cluster):
    etcd = make_etcd(options=SMALL)
    fill(etcd)
    node = start_node(make_cluster, etcd)
    assert_unusable(node, *FULL)
    before = refusals_of_leases(etcd)
    eventually(lambda: refusals_of_leases(etcd) >= before + 3)
    assert (node.messages.count(FULL[0]), etcd_lines(node)[-1]) == (1, "cannot be used")

    recover(etcd)
    eventually(lambda: table(node)["reachable"] and etcd.get("/larder/nodes/a"))


def test_table_that_is_too_large_for_etcd(make_etcd, make_cluster):
    node = start_node(make_cluster, make_etcd(options={"max-request-bytes": 2000}))
    refusal = node.admin.patch(SHOP, {"hosts": ", ".join(f"h{n}.example" for n in range(300))})
    assert refusal.status == 503
    assert re.search("request is too large.*--max-request-bytes.*Nothing was", refusal["detail"])
    assert node.admin.patch(SHOP, {"ttl": "1h"}).status == 200


def test_etcd_that_is_restored_from_a_snapshot_is_brought_up_to_date(make_etcd, make_cluster,
                                                                     tmp_path):
    etcd = make_etcd()
    node = start_node(make_cluster, etcd)
    node.admin.patch(SHOP, {"ttl": "1h"})
    etcd.control("snapshot", "save", tmp_path / "snapshot")
    for hours in range(2, 6):
        node.admin.patch(SHOP, {"ttl": f"{hours}h"})
    latest = etcd.table
    etcd.kill()
    etcd.restore(tmp_path / "snapshot")
    etcd.start()
    eventually(lambda: etcd.table == latest and table(node)["reachable"])

    # The watch is at the restored revisions, which are lower.
    etcd.delete(TABLE_KEY)
    eventually(lambda: etcd.table == latest)


def test_gateway_that_is_off(make_etcd, make_cluster):
    cluster, etcd = make_cluster("a"), make_etcd(options={"enable-grpc-gateway": False})
    # An endpoint that is down must not hide the answer of the other.
    node = cluster.set("cluster", etcd=f"{etcd.url}, http://{cluster.reserve()}").start().a
    assert_unusable(node, "404 page not found", "enable-grpc-gateway: true")
    assert etcd_lines(node) == ["cannot be used"]


@pytest.mark.parametrize("tls, words", [(False, "user name is empty"), (True, "CommonName")])
def test_etcd_that_wants_authentication(make_etcd, make_cluster, tls, words):
    etcd = make_etcd(tls=tls)
    node = start_node(make_cluster, etcd)
    eventually(lambda: table(node)["reachable"] and etcd.get("/larder/nodes/a"))
    etcd.ask_for_passwords()
    assert_unusable(node, words, "etcdctl auth disable")


def test_certificates_that_either_side_refuses(make_etcd, make_cluster, tmp_path):
    etcd, stranger = make_etcd(tls=True), Certificate(tmp_path / "stranger")
    for settings, *words in [
        ({"etcd_cert": stranger.path, "etcd_key": stranger.key}, "alert", "Set etcd_cert"),
        ({"etcd_cert": None, "etcd_key": None}, "alert", "Set etcd_cert"),
        ({"etcd_ca": stranger.path}, "SSL certificate problem", "Set etcd_ca"),
        ({"etcd": etcd.url.replace("https", "http")}, "wants https://"),
    ]:
        assert_unusable(start_node(make_cluster, etcd, **settings), *words)


def test_server_that_is_not_etcd(make_cluster, make_origin):
    other = make_origin()
    other.on(None, lambda request: request.respond("Content-Type: text/html", status=404,
                                                   body=b"<h1>Not here</h1>"))
    node = make_cluster("a").set("cluster", etcd=other.url).start().a
    assert_unusable(node, "status 404, which is not from etcd's v3 gateway")
