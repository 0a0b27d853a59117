"""Fixtures for scenarios against a real larderd. harness/__init__.py says how to write one."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import FRESH, PATIENCE, SITE, STORED, Admin, Client, Larder, Origin, reply
from harness.cluster import Cluster
from harness.etcd import Etcd


def pytest_generate_tests(metafunc):
    has_client = ("client" in metafunc.fixturenames
                  or "Client" in metafunc.function.__code__.co_names)
    if (has_client and "protocol" in metafunc.fixturenames
            and not metafunc.definition.get_closest_marker("http1_only")):
        metafunc.parametrize("protocol", ["HTTP/1.1", "HTTP/2.0"], ids=["http1", "http2"])


def pytest_itemcollected(item):
    if {"larder", "make_larder"} & set(item.fixturenames):
        item.add_marker("server")


@pytest.fixture
def protocol():
    """What a Client speaks, as the access log names it."""
    return "HTTP/1.1"


@pytest.fixture(scope="session")
def build():
    """The folder that holds the programs under test."""
    folder = os.environ.get("LARDER_BUILD")
    if not folder:
        pytest.fail("set LARDER_BUILD to the folder in which Larder was built", pytrace=False)
    return Path(folder).resolve()


@pytest.fixture
def plan(build, tmp_path):
    """Runs larder-plan in the test's folder, and checks its exit status."""
    def run(*arguments, status=0, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
        result = subprocess.run([build / "larder-plan", *map(str, arguments)], cwd=tmp_path,
                                text=True, errors="replace", timeout=10 * PATIENCE, **options)
        assert result.returncode == status, result.stderr
        assert "Sanitizer" not in (result.stderr or "")
        return result

    return run


@pytest.fixture
def make_origin():
    """Starts origins, given the arguments of Origin."""
    with ExitStack() as origins:
        def make(**options):
            make.made.append(origins.enter_context(Origin(**options)))
            return make.made[-1]

        make.made = []
        yield make


@pytest.fixture
def origin(make_origin):
    return make_origin()


@pytest.fixture
def surroundings():
    """What must outlast the nodes, which would else call ports that are another test's by now."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def make_larder(build, make_origin, protocol, request, surroundings, tmp_path_factory):
    """Prepares a node in front of an origin, with the settings that the test is marked with.

    The test starts it. Afterwards it must stop cleanly, with no report from a sanitizer.
    """
    with ExitStack() as nodes:
        def make(origin):
            larder = nodes.enter_context(Larder(build, tmp_path_factory.mktemp("node"), protocol))
            larder.set(SITE, origin=origin.url)
            for mark in reversed(list(request.node.iter_markers("section"))):
                larder.set(*mark.args, **mark.kwargs)
            return larder

        yield make
        # A node drains before it exits, so leave it no fetch to wait for.
        for origin in make_origin.made:
            origin.stop()


@pytest.fixture
def larder(make_larder, origin):
    return make_larder(origin).start()


@pytest.fixture
def client(larder):
    return Client(larder)


@pytest.fixture
def admin(larder):
    return Admin(larder)


@pytest.fixture
def expired(origin, larder, client):
    """/a is stored with the ETag "one". It was fresh on arrival and is now ten minutes stale.

    Clients share the revalidation of such a copy, which they may not if it arrived STALE.
    """
    origin.on("/a", reply(FRESH, "Age: 1200", 'ETag: "one"'))
    assert client.get("/a").cache == STORED
    larder.set(SITE, max_ttl="600s").reload()


@pytest.fixture
def make_cluster(make_larder, origin, surroundings):
    """Prepares a cluster with a node for each letter. harness/cluster.py says more."""
    def make(names="abc"):
        cluster = Cluster(names, lambda: make_larder(origin))
        surroundings.callback(cluster.close)
        return cluster

    return make


@pytest.fixture
def make_etcd(surroundings, tmp_path_factory):
    """Starts etcd servers, given the arguments of Etcd: cluster.set("cluster", **etcd.settings)."""
    return lambda **options: surroundings.enter_context(
        Etcd(tmp_path_factory.mktemp("etcd"), **options)).start()
