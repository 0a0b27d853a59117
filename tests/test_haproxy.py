"""A cluster behind the real HAProxy: conf/haproxy.cfg, and what `larderctl haproxy` prints."""

import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from harness import FRESH, HOST, PATIENCE, SITE, Certificate, eventually, reply
from harness.admin import TOKEN
from harness.http1 import Connection, open_socket

BALANCER = "127.0.0.9"


class Haproxy:
    def __init__(self, address, path):
        self.address = address
        self.log = path.with_suffix(".log")
        with open(self.log, "w") as log:
            self.process = subprocess.Popen(["/usr/sbin/haproxy", "-db", "-f", path], stderr=log)

    def is_listening(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            open_socket(self.address).close()
        except ConnectionRefusedError:
            return False
        return True

    def get(self, target, *fields, host=HOST):
        with closing(Connection(open_socket(self.address), host)) as connection:
            return connection.ask(target, *fields)

    def way_to(self, host):
        """The nodes that a request passes, the serving one first."""
        return "".join(hop[-1] for hop in self.get("/a", host=host).all("Via"))

    def wait_until_down(self, node):
        eventually(lambda: f"/{node.name} is DOWN" in self.log.read_text(), "the check to fail")

    def close(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def start_haproxy(tmp_path):
    with ExitStack() as running:
        def start(address, text):
            path = tmp_path / "haproxy.cfg"
            text = text.replace("defaults\n", f"global\n    maxconn 99\n"
                                f"defaults\n    source {BALANCER}\n")
            path.write_text(text.replace("inter 1s", "inter 1s fastinter 50"))
            haproxy = running.enter_context(closing(Haproxy(address, path)))
            eventually(haproxy.is_listening, "HAProxy to listen")
            return haproxy

        yield start


def printed_by(node, bind):
    return subprocess.run(
        [node.program.with_name("larderctl"), "haproxy", "--bind", bind, "--token", TOKEN,
         "--admin", node.admin_address], check=True, capture_output=True, text=True,
        timeout=PATIENCE).stdout


def test_plain_balancer_is_enough(make_cluster, origin, start_haproxy):
    origin.on(None, reply(FRESH))
    cluster = make_cluster().set(SITE, nodes="b").set("server", proxy_protocol_from=BALANCER)
    address = cluster.start().reserve()
    text = (Path(__file__).parents[1] / "conf/haproxy.cfg").read_text()
    for number, node in enumerate(cluster, 1):
        text = text.replace(f"10.0.0.{number}:8080", node.address)
    haproxy = start_haproxy(address, text.replace("bind :80", f"bind {address}"))

    ways = set()
    eventually(lambda: ways.add(haproxy.way_to(HOST)) or ways == {"b", "ba", "bc"})
    assert (origin.count, origin.last["X-Forwarded-For"]) == (1, "127.0.0.1")
    cluster.kill(cluster.b)
    assert {haproxy.get(f"/{number}").status for number in range(12)} == {200}
    haproxy.wait_until_down(cluster.b)


def test_printed_configuration_routes_by_host(make_cluster, origin, start_haproxy):
    origin.on(None, reply(FRESH))
    cluster = make_cluster().set(SITE, nodes="b").set("server", trusted_proxies=BALANCER)
    for name, hosts, nodes in [("wide", "*.example", "c"), ("narrow", "*.blog.example", "a"),
                               ("pair", "pair.test, [::1]", "a, c"), ("all", "all.test", None),
                               ("rest", "*", "b")]:
        cluster.set(f"site {name}", hosts=hosts, nodes=nodes, origin=origin.url)
    address = cluster.start().reserve()
    haproxy = start_haproxy(address, printed_by(cluster.c, address))

    hosts = HOST, "SHOP.example:8080", "x.example", "x.blog.example", "other.test"
    assert [haproxy.way_to(host) for host in hosts] == ["b", "b", "c", "a", "b"]
    assert {haproxy.way_to("pair.test"), haproxy.way_to("[::1]:80")} <= {"a", "c"}
    assert len(haproxy.way_to("all.test")) == 1
    haproxy.get("/b", "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Host: elsewhere")
    assert (origin.last["X-Forwarded-For"], origin.last["X-Forwarded-Host"]) == (
        f"127.0.0.1, {BALANCER}", HOST)

    # A move needs no new configuration, and a death costs no error.
    assert cluster.a.admin.patch("/v1/sites/shop", {"nodes": ["c"]}).status == 200
    assert haproxy.way_to(HOST) == "cb"
    cluster.kill(cluster.b)
    assert {haproxy.get(f"/{number}").status for number in range(12)} == {200}


def test_printed_configuration_reaches_a_node_over_tls(make_cluster, start_haproxy, tmp_path):
    cluster = make_cluster("a")
    certificate = Certificate(tmp_path / "tls")
    secure, address = cluster.reserve(), cluster.reserve()
    cluster.set(SITE, **certificate.settings).set("cluster", ca=certificate.path)
    cluster.set("server", listen_tls=secure).set("node a", address=f"https://{secure}").start()
    assert start_haproxy(address, printed_by(cluster.a, address)).way_to(HOST) == "a"


def test_without_a_ca_the_systems_certificates_are_trusted(make_cluster, tmp_path):
    cluster = make_cluster("a")
    secure, address = cluster.reserve(), cluster.reserve()
    cluster.set(SITE, **Certificate(tmp_path / "tls").settings)
    cluster.set("server", listen_tls=secure).set("node a", address=f"https://{secure}").start()
    path = tmp_path / "printed.cfg"
    path.write_text(printed_by(cluster.a, address))
    assert "ca-file '@system-ca'" in path.read_text()
    subprocess.run(["/usr/sbin/haproxy", "-c", "-f", path], check=True, timeout=PATIENCE)
