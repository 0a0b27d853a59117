"""A cluster of real larderd processes, in front of one origin.

    def test_site_is_on_b(make_cluster):
        cluster = make_cluster("ab").set(SITE, nodes="b").start()
        assert cluster.a.admin.get("/v1/sites/shop")["nodes"] == ["b"]

Nodes are named by letters, and the first keeps the table. Each is a Larder with an `admin` and a
`client`, and keeps its ports and its folder when it is started again.
"""

import socket

from .admin import TOKEN, Admin
from .client import Client
from .larderd import SANITIZER_REPORT
from .waiting import eventually

SECRET = "the-secret-of-the-cluster"


class Port:
    """A loopback port that nothing else can take, and that refuses while no server has it."""

    def __init__(self):
        self._socket = socket.socket()
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.number = self._socket.getsockname()[1]
        self.address = f"127.0.0.1:{self.number}"

    def close(self):
        self._socket.close()


class Cluster:
    def __init__(self, names, make_larder):
        self.nodes = [make_larder() for _ in names]
        self._ports = []
        for name, node in zip(names, self.nodes):
            setattr(self, name, node)
            node.name, node.admin, node.client = name, Admin(node), Client(node)
            node.address, node.admin_address = self.reserve(), self.reserve()
            node.set("server", node=name, listen=node.address, workers=2)
            node.set("cache", dir="state")
            node.set("admin", listen=node.admin_address, token=TOKEN)
        # No node counts as silent unless a test asks for it, however slow the machine.
        self.set("cluster", secret=SECRET, node_timeout="20s")
        for node in self.nodes:
            self.set(f"node {node.name}", address=node.address, admin=node.admin_address)

    def __iter__(self):
        return iter(self.nodes)

    def reserve(self):
        self._ports.append(Port())
        return self._ports[-1].address

    def set(self, name, /, **settings):
        """Changes a section in every node's file."""
        for node in self:
            node.set(name, **settings)
        return self

    def start(self, *nodes):
        """Starts these nodes, or all, and waits until all that run have found each other."""
        for node in nodes or self:
            node.start()
        for node in self.running:
            self.wait_for_state(node, "up")
        return self

    @property
    def running(self):
        return [node for node in self if node.process and node.process.poll() is None]

    def state(self, node, *, seen_by):
        """What one node takes another to be: "up", "draining", "down", "silent" or "unknown"."""
        nodes = seen_by.admin.get("/v1/nodes")["nodes"]
        return next(item["state"] for item in nodes if item["name"] == node.name)

    def wait_for_state(self, node, state):
        """Waits until every other node that runs takes this one to be in a state."""
        for other in self.running:
            if other is not node:
                eventually(lambda: self.state(node, seen_by=other) == state,
                           f"{other.name} to find {node.name} {state}")

    def kill(self, node):
        """kill -9"""
        node.process.kill()
        node.process.wait()
        node.process = None
        assert not SANITIZER_REPORT.search(node.messages), node.messages

    def stop(self, node):
        node.stop()
        node.process = None

    def close(self):
        for port in self._ports:
            port.close()
