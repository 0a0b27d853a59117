"""A real larderd: its configuration file, its process and what it prints."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager
from functools import partial

import pytest

from . import kernel
from .http1 import Connection, open_socket
from .http2 import Http2Connection
from .waiting import PATIENCE, eventually

NODE = "a"
HOST = "shop.example"
SITE = "site shop"
SANITIZER_REPORT = re.compile(r"Sanitizer|runtime error:|leak at exit")

# Marks that add settings to a test's node: @site(ttl="1h").
section = pytest.mark.section
server = partial(section, "server")
cache = partial(section, "cache")
site = partial(section, SITE)


class Larder:
    def __init__(self, build, folder, protocol="HTTP/1.1"):
        self.protocol = protocol  # which a Client speaks to it
        self.program = build / "larderd"
        self.folder = folder
        self.file = folder / "larder.ini"
        self.environment = {"ASAN_OPTIONS": "detect_leaks=1", "UBSAN_OPTIONS": "print_stacktrace=1",
                            **os.environ, "XDG_RUNTIME_DIR": str(folder)}
        # No timeout fires unless a test asks for it, however slow the machine.
        self.sections = {
            "server": {"node": NODE, "listen": "127.0.0.1:0", "workers": 3, "header_timeout": "1h",
                       "idle_timeout": "1h", "client_timeout": "1h", "drain_timeout": "1h"},
            "cache": {"ram": "256M"},
            SITE: {"hosts": HOST, "connect_timeout": "1h", "read_timeout": "1h",
                   "coalesce_timeout": "1h"},
        }
        self.passed = ()  # descriptors that it inherits
        self.process = None
        self.addresses = []
        self.tls_addresses = []
        self._connections = []

    def set(self, name, /, **settings):
        """Changes a section for the next start or reload. None removes a setting."""
        self.sections.setdefault(name, {}).update(settings)
        return self

    def write(self):
        lines = []
        for name, settings in self.sections.items():
            lines.append(f"[{name}]\n")
            lines += (f"{key} = {value}\n" for key, value in settings.items() if value is not None)
        self.file.write_text("".join(lines))
        return self.file

    def run(self, *arguments):
        """Runs a larderd that is expected to exit by itself."""
        result = subprocess.run([self.program, *arguments], env=self.environment, cwd=self.folder,
                                capture_output=True, text=True, errors="replace", timeout=PATIENCE,
                                pass_fds=self.passed)
        assert not SANITIZER_REPORT.search(result.stderr), result.stderr
        return result

    def start(self, *arguments, stdout=None):
        """Starts serving, from the sections unless given arguments."""
        if (self.folder / "stderr").exists():  # of a process that may have been killed
            assert not SANITIZER_REPORT.search(self.messages), self.messages
        with open(self.folder / "stdout", "w") as output, open(self.folder / "stderr", "w") as log:
            self.process = subprocess.Popen(
                [self.program, *(arguments or ("-c", self.write()))], env=self.environment,
                cwd=self.folder, stdin=subprocess.DEVNULL, stdout=stdout or output, stderr=log,
                pass_fds=self.passed)
        self.wait_for_message("larderd: ready")
        self.addresses = re.findall(r"^larderd: listening on (\S+)$", self.messages, re.MULTILINE)
        self.tls_addresses = re.findall(r"listening for TLS on (\S+)", self.messages)
        return self

    @property
    def messages(self):
        return (self.folder / "stderr").read_text(errors="replace")

    def wait_for_message(self, pattern, start=0):
        """Waits for `pattern` on standard error, past the first `start` characters."""
        def printed():
            exited = self.process.poll() is not None
            match = re.search(pattern, self.messages[start:])
            assert match or not exited, f"larderd exited:\n{self.messages}"
            return match

        return eventually(printed, f"larderd to print {pattern!r}")

    def connect(self, listener=0):
        return self._keep(Connection(open_socket(self.addresses[listener]), HOST))

    def connect_http2(self, **options):
        """In the clear, with prior knowledge."""
        return self._keep(Http2Connection(open_socket(self.addresses[0]), HOST, **options))

    def connect_tls(self, context, name=HOST, session=None, preamble=b""):
        """A connection in whichever protocol the handshake chose. `name` may be None."""
        with open_socket(self.tls_addresses[0]) as plain:
            plain.sendall(preamble)
            sock = context.wrap_socket(plain, server_hostname=name, session=session)
        if sock.selected_alpn_protocol() == "h2":
            return self._keep(Http2Connection(sock, name or HOST, "https"))
        return self._keep(Connection(sock, name or HOST))

    def _keep(self, connection):
        self._connections.append(connection)
        return connection

    def settle(self):
        """Waits until larderd has done all that it can with what has reached it."""
        def idle():
            assert self.process.poll() is None, f"larderd exited:\n{self.messages}"
            return kernel.is_idle(self.process.pid)

        eventually(idle, "larderd to be idle")

    def signal(self, number):
        self.process.send_signal(number)

    @contextmanager
    def paused(self):
        """larderd meets all that happens meanwhile at once, as it might on a busy machine."""
        self.signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)
        try:
            yield
        finally:
            self.signal(signal.SIGCONT)

    def try_reload(self):
        """Has the file read again as it stands. True if it was accepted."""
        start = len(self.messages)
        self.signal(signal.SIGHUP)
        return self.wait_for_message("reloaded|reload failed", start)[0] == "reloaded"

    def reload(self):
        self.write()
        assert self.try_reload(), self.messages
        self.settle()

    def wait_for_exit(self):
        eventually(lambda: self.process.poll() is not None, "larderd to exit")
        messages = self.messages
        assert self.process.returncode == 0 and not SANITIZER_REPORT.search(messages), (
            f"larderd exited with {self.process.returncode}:\n{messages}")

    def stop(self):
        for connection in self._connections:
            connection.close()
        self.signal(signal.SIGTERM)
        self.wait_for_exit()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            try:
                self.stop()
            finally:
                self.process.kill()
                self.process.wait()
                print(self.messages)  # pytest shows it if the test failed
