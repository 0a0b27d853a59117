"""A real etcd on loopback, with its data in the test's folder."""

import base64
import json
import os
import shutil
import subprocess
import urllib.error
import urllib.request

from .cluster import Port
from .tls import Certificate, client_context
from .waiting import PATIENCE, eventually

TABLE_KEY = "/larder/table"


def encode(text):
    return base64.b64encode(text.encode()).decode()


class Etcd:
    """With `tls`, it speaks only https, and only to clients with its `client` certificate.

    `options` are further settings, named as in etcd's file.
    """

    def __init__(self, folder, tls=False, options=None):
        self.folder = folder
        self.process = None
        self._ports = Port(), Port()
        self.port = self._ports[0].number
        self.url = f"{'https' if tls else 'http'}://{self._ports[0].address}"
        self.settings = {"etcd": self.url}
        self._peer = f"http://{self._ports[1].address}"
        self.options = {
            "data-dir": str(folder / "data"), "listen-client-urls": self.url,
            "advertise-client-urls": self.url, "listen-peer-urls": self._peer,
            "initial-advertise-peer-urls": self._peer, "initial-cluster": f"default={self._peer}",
            "heartbeat-interval": 20, "election-timeout": 100, "enable-grpc-gateway": True,
            **(options or {})}
        self._context = None
        if tls:
            self._prepare_tls()

    def _prepare_tls(self):
        server, client = Certificate(self.folder / "server"), Certificate(self.folder / "client")
        # The gateway calls the server with the server's own certificate.
        trusted = self.folder / "trusted.pem"
        trusted.write_text(server.path.read_text() + client.path.read_text())
        self.options["client-transport-security"] = {
            "cert-file": str(server.path), "key-file": str(server.key), "client-cert-auth": True,
            "trusted-ca-file": str(trusted)}
        self.settings.update(etcd_ca=server.path, etcd_cert=client.path, etcd_key=client.key)
        self._context = client_context(server)
        self._context.load_cert_chain(client.path, client.key)

    def start(self):
        (file := self.folder / "etcd.yaml").write_text(json.dumps(self.options))
        with open(self.folder / "log", "w") as log:
            self.process = subprocess.Popen(
                ["etcd", "--config-file", file], env={"PATH": os.environ["PATH"]},
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        eventually(self._answers, "etcd to answer")
        return self

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.call("kv/range", key=encode("/"))
        except urllib.error.HTTPError as refusal:
            return refusal.code == 404  # its gateway is off
        except OSError:
            return False

    def kill(self):
        """kill -9"""
        self.process.kill()
        self.process.wait()

    def wipe(self):
        shutil.rmtree(self.folder / "data")

    def control(self, *arguments):
        """Runs etcdctl, over http."""
        subprocess.run(["etcdctl", "--endpoints", self.url, f"--dial-timeout={PATIENCE}s",
                        f"--command-timeout={PATIENCE}s", *map(str, arguments)],
                       env={"PATH": os.environ["PATH"], "ETCDCTL_API": "3"}, check=True)

    def restore(self, snapshot):
        """Replaces the data of one that is stopped."""
        self.wipe()
        self.control("snapshot", "restore", snapshot, "--data-dir", self.folder / "data",
                     "--initial-cluster", f"default={self._peer}",
                     "--initial-advertise-peer-urls", self._peer)

    def ask_for_passwords(self):
        self.call("auth/user/add", name="root", password="secret")
        self.call("auth/role/add", name="root")
        self.call("auth/user/grant", user="root", role="root")
        self.call("auth/enable")

    def _open(self, path, body=None):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}),
                                             urllib.request.HTTPSHandler(context=self._context))
        return opener.open(self.url + path, body, PATIENCE)

    def open(self, path, **request):
        return self._open(f"/v3/{path}", json.dumps(request).encode())

    @property
    def metrics(self):
        with self._open("/metrics") as page:
            return page.read().decode()

    def call(self, path, **request):
        with self.open(path, **request) as answer:
            return json.load(answer)

    def get(self, key):
        pairs = self.call("kv/range", key=encode(key)).get("kvs")
        return pairs and base64.b64decode(pairs[0]["value"]).decode()

    def put(self, key, value):
        """Returns the new revision."""
        return self.call("kv/put", key=encode(key), value=encode(value))["header"]["revision"]

    def delete(self, key):
        self.call("kv/deleterange", key=encode(key))

    def compact(self):
        """Forgets all history."""
        self.call("kv/compaction", revision=self.put("/other", "value"), physical=True)

    @property
    def table(self):
        return json.loads(self.get(TABLE_KEY) or "null")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            self.kill()
        for port in self._ports:
            port.close()
        shutil.rmtree(self.folder / "data", ignore_errors=True)  # its log takes 128 MB
