"""Real nginx, Apache and HAProxy on loopback, each in a temporary folder of its own.

    with Nginx("gzip on;", tls=Certificate(tmp_path / "origin")) as nginx:
        (nginx.root / "a.html").write_text("one")
        larder = make_larder(nginx).set(SITE, origin_ca=nginx.tls.path).start()
        ...
        assert nginx.wait_for_requests(1) == ["GET /a.html 200"]
"""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from .cluster import Port
from .http1 import open_socket
from .waiting import eventually


class Server:
    """`extra` is added to its configuration. With `tls`, a Certificate, it speaks only https."""

    def __init__(self, extra="", tls=None):
        self.extra = extra
        self.tls = tls
        self.process = None
        self._port = Port()
        self.address = self._port.address
        self.url = f"{'https' if tls else 'http'}://{self.address}"
        # Started by root, a server works as another user, who may not enter pytest's folders.
        self.folder = Path(tempfile.mkdtemp(prefix="larder-server-"))
        self.folder.chmod(0o755)
        self.root = self.folder / "root"  # of its documents
        self.root.mkdir()
        self.root.chmod(0o777)
        self.access_log = self.folder / "access.log"
        self.error_log = self.folder / "error.log"

    def start(self):
        file = self.folder / "configuration"
        file.write_text(self.configuration())
        with open(self.access_log, "a") as output, open(self.error_log, "a") as errors:
            self.process = subprocess.Popen([*self.command, file], cwd=self.folder, stdout=output,
                                            stdin=subprocess.DEVNULL, stderr=errors,
                                            start_new_session=True)
        eventually(self._is_listening, f"{self.command[0]} to listen")
        return self

    def _is_listening(self):
        assert self.process.poll() is None, self.error_log.read_text()
        try:
            open_socket(self.address).close()
        except ConnectionRefusedError:
            return False
        return True

    def stop(self):
        """Ends it and its workers. It may be started again, on the same port."""
        if self.process:
            self.process.terminate()
            try:
                eventually(lambda: self.process.poll() is not None, f"{self.command[0]} to exit")
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(self.process.pid, signal.SIGKILL)
                self.process.wait()
                self.process = None

    @property
    def requests(self):
        """Its access log, as "METHOD TARGET STATUS". A line may come after the response."""
        return self.access_log.read_text().splitlines()

    def wait_for_requests(self, count):
        eventually(lambda: len(self.requests) >= count, f"{count} lines in the access log")
        return self.requests

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.stop()
        self._port.close()
        shutil.rmtree(self.folder)


class Nginx(Server):
    """`extra` goes in the server block."""

    command = "/usr/sbin/nginx", "-e", "stderr", "-c"

    def configuration(self):
        tls = self.tls and f"ssl_certificate {self.tls.path}; ssl_certificate_key {self.tls.key};"
        spools = " ".join(f"{name}_temp_path {self.folder}/{name};"
                          for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        return f"""
            daemon off;
            pid {self.folder}/pid;
            events {{}}
            http {{
                include /etc/nginx/mime.types;
                log_format brief "$request_method $request_uri $status";
                access_log {self.access_log} brief;
                {spools}
                server {{
                    listen {self.address} {"ssl" if tls else ""};
                    root {self.root};
                    {tls or ""}
                    {self.extra}
                }}
            }}
        """


class Apache(Server):
    """`modules` are loaded beside the few that every site has: ["deflate", "filter"]."""

    command = "/usr/sbin/apache2", "-DFOREGROUND", "-f"

    def __init__(self, extra="", tls=None, modules=(), mpm="event"):
        super().__init__(extra, tls)
        self.modules = [f"mpm_{mpm}", "authz_core", "dir", "headers", "mime", *modules]

    def configuration(self):
        lines = [f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
                 for name in self.modules + (["ssl"] if self.tls else [])]
        if self.tls:
            lines += ["SSLEngine on", f"SSLCertificateFile {self.tls.path}",
                      f"SSLCertificateKeyFile {self.tls.key}"]
        return "\n".join(lines) + f"""
            ServerName localhost
            ServerRoot {self.folder}
            DefaultRuntimeDir {self.folder}
            PidFile pid
            User www-data
            Group www-data
            StartServers 1
            {"MinSpareThreads" if "mpm_event" in self.modules else "MinSpareServers"} 1
            Listen {self.address}
            DocumentRoot {self.root}
            TypesConfig /etc/mime.types
            ErrorLog {self.error_log}
            CustomLog {self.access_log} "%m %U%q %>s"
            {self.extra}
        """


class Haproxy(Server):
    """It has no documents. `extra` goes in its one `listen` section, and says how to answer:
    "http-request return status 200", or "server one ADDRESS"."""

    command = "/usr/sbin/haproxy", "-db", "-f"

    def configuration(self):
        bundle = self.folder / "bundle.pem"
        if self.tls:
            bundle.write_text(self.tls.path.read_text() + self.tls.key.read_text())
        return f"""
            global
                maxconn 99
                nbthread 1
            listen origin
                bind {self.address} {f"ssl crt {bundle}" if self.tls else ""}
                mode http
                timeout connect 1h
                timeout client 1h
                timeout server 1h
                option dontlognull
                log stdout format raw daemon info info
                log-format "%HM %HU %ST"
                {self.extra}\n"""
