"""Origins given by name."""

from pathlib import Path

import pytest

from harness import SITE, Client, eventually, site
from harness.hosts import Hosts

UNREACHABLE = 502, "origin-unreachable"


@pytest.fixture
def hosts(tmp_path):
    hosts = Hosts(tmp_path / "hosts")
    hosts.set("127.0.0.1")
    return hosts


@pytest.fixture
def twin(make_origin, origin):
    return make_origin(address=("127.0.0.2", origin.port))


@pytest.fixture
def node(make_larder, origin, hosts):
    return hosts.govern(make_larder(origin)).set(SITE, origin=f"http://{hosts.NAME}:{origin.port}")


def test_every_address_of_a_name_is_used(origin, twin, hosts, node):
    hosts.set("127.0.0.1", "127.0.0.2")
    client = Client(node.start())
    assert {client.get("/a").status for _ in range(6)} == {200}
    assert (origin.count, twin.count) == (3, 3)
    origin.stop()
    assert {client.post("/a").status for _ in range(4)} == {200}


@site(resolve_interval="20ms")
def test_name_that_moves_is_followed(origin, twin, hosts, node):
    client = Client(node.start())
    assert (client.get("/a").status, origin.count) == (200, 1)
    hosts.set("127.0.0.2")
    eventually(lambda: client.get("/a").status == 200 and twin.count)
    before = origin.count
    assert {client.get("/a").status for _ in range(4)} == {200}
    assert origin.count == before


@site(resolve_interval="1h")
def test_refused_connection_has_the_name_looked_up_early(origin, twin, hosts, node):
    client = Client(node.start())
    client.get("/a")
    hosts.set("127.0.0.2")
    origin.stop()
    eventually(lambda: client.get("/a").status == 200)


@site(resolve_interval="20ms")
def test_last_answer_is_kept_even_across_a_reload(origin, hosts, node):
    client = Client(node.start())
    client.get("/a")
    hosts.set()
    node.wait_for_message("does not resolve, and keeps its last addresses")
    origin.hang_up()
    node.set(SITE, ttl="1m").reload()
    assert client.get("/b").status == 200


def test_name_need_not_resolve_at_the_start(hosts, node):
    hosts.set()
    client = Client(node.start())
    assert client.get("/a").error == UNREACHABLE
    hosts.set("127.0.0.1")
    eventually(lambda: client.get("/a").status == 200)


@pytest.fixture
def stuck(hosts):
    hosts.hang()


@site(connect_timeout="1s")
def test_lookup_that_hangs_takes_one_thread_and_delays_nobody_else(origin, node, stuck):
    client = Client(node.set("site blog", origin=origin.url).start())
    calls = [client.start(f"/{number}") for number in range(20)]
    assert client.get("/a", "Host: blog").status == 200
    assert {call.finish().error for call in calls} == {(504, "origin-timeout")}
    threads = Path(f"/proc/{node.process.pid}/task").glob("*/comm")
    assert [thread.read_text() for thread in threads].count("lookup\n") == 1
