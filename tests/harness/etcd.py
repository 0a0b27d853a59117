"""A real etcd on loopback, with its data in the test's folder."""

import base64
import json
import os
import shutil
import subprocess
import urllib.request

from .cluster import Port
from .tls import Certificate, client_context
from .waiting import PATIENCE, eventually

TABLE_KEY = "/larder/table"


def encode(text):
    return base64.b64encode(text.encode()).decode()


class Etcd:
    """With `tls`, it speaks only https, and only to clients with its `client` certificate."""

    def __init__(self, folder, tls=False):
        self.folder = folder
        self.process = None
        self._ports = Port(), Port()
        self.url = f"{'https' if tls else 'http'}://{self._ports[0].address}"
        self.settings = {"etcd": self.url}
        self._options = []
        self._context = None
        if tls:
            self._prepare_tls()

    def _prepare_tls(self):
        server, client = Certificate(self.folder / "server"), Certificate(self.folder / "client")
        # The gateway calls the server with the server's own certificate.
        trusted = self.folder / "trusted.pem"
        trusted.write_text(server.path.read_text() + client.path.read_text())
        self._options = ["--cert-file", server.path, "--key-file", server.key,
                         "--client-cert-auth", "--trusted-ca-file", trusted]
        self.settings.update(etcd_ca=server.path, etcd_cert=client.path, etcd_key=client.key)
        self._context = client_context(server)
        self._context.load_cert_chain(client.path, client.key)

    def start(self):
        peer = f"http://{self._ports[1].address}"
        with open(self.folder / "log", "w") as log:
            self.process = subprocess.Popen(
                ["etcd", "--data-dir", self.folder / "data", "--listen-client-urls", self.url,
                 "--advertise-client-urls", self.url, "--listen-peer-urls", peer,
                 "--initial-advertise-peer-urls", peer, "--initial-cluster", f"default={peer}",
                 "--heartbeat-interval", "20", "--election-timeout", "100", *self._options],
                env={"PATH": os.environ["PATH"]}, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        eventually(self._answers, "etcd to answer")
        return self

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            return self.call("kv/range", key=encode("/"))
        except OSError:
            return False

    def kill(self):
        """kill -9"""
        self.process.kill()
        self.process.wait()

    def wipe(self):
        shutil.rmtree(self.folder / "data")

    def open(self, path, **request):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}),
                                             urllib.request.HTTPSHandler(context=self._context))
        return opener.open(f"{self.url}/v3/{path}", json.dumps(request).encode(), PATIENCE)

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
