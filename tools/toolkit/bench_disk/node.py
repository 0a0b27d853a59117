"""An origin with a body of every size, and a larderd with a disk tier in front of it."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPResponse
from pathlib import Path
from random import Random

from toolkit.bench.servers import Instance, free_port
from toolkit.larderd import serving
from toolkit.processes import ToolError, running

KB = 1024
MB = 1024 * KB
HOST = "bench.example"

# From 256 bytes to 8 MB, four to each doubling.
SIZES = [round(256 * 2 ** (step / 4)) for step in range(61)]

# /SIZE/ANYTHING has that many bytes, and its last digit for a tag.
ORIGIN_SETTINGS = """
daemon off;
master_process off;
pid nginx.pid;
events {}
http {
    access_log off;
    client_body_temp_path temp;
    proxy_temp_path temp;
    fastcgi_temp_path temp;
    scgi_temp_path temp;
    uwsgi_temp_path temp;
    keepalive_requests 1000000000;
    open_file_cache max=128;
    server {
        listen 127.0.0.1:%d;
        location ~ ^/(\\d+)/.*(\\d)$ {
            alias bodies/$1;
            add_header Cache-Control max-age=86400;
            add_header Surrogate-Key tag$2;
        }
    }
}
"""


@contextmanager
def origin(folder: Path) -> Iterator[int]:
    """Gives its port."""
    port = free_port()
    (folder / "bodies").mkdir()
    for size in SIZES:
        (folder / "bodies" / str(size)).write_bytes(Random(size).randbytes(size))
    (folder / "nginx.conf").write_text(ORIGIN_SETTINGS % port)
    with running(["nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"],
                 stdout=subprocess.DEVNULL) as process:
        Instance(process, port, 0).await_listening()
        yield port


class Node:
    def __init__(self, pid: int, address: str) -> None:
        self.pid = pid
        self.address = address
        self._connection = HTTPConnection(address, timeout=60)

    def ask(self, path: str, method: str = "GET", **fields: str) -> HTTPResponse:
        """A field's name has _ for -. The response's body has been read."""
        headers = {name.replace("_", "-"): value for name, value in fields.items()}
        try:
            self._connection.request(method, path, headers={"Host": HOST, **headers})
            response = self._connection.getresponse()
            response.read()
        except OSError as error:
            raise ToolError(f"{method} {path} failed: {error}") from None
        return response

    def has(self, path: str) -> bool:
        return self.ask(path, "HEAD", Cache_Control="only-if-cached").status == 200

    def _thread(self, name: str) -> Path:
        return next(thread for thread in Path(f"/proc/{self.pid}/task").iterdir()
                    if (thread / "comm").read_text().strip() == name)

    def thread_seconds(self, name: str) -> float:
        """The CPU time of the thread with this name."""
        return int((self._thread(name) / "schedstat").read_text().split()[0]) / 1e9

    def writer_figure(self, name: str) -> int:
        return self.figure(f"task/{self._thread('disk-writer').name}/io", name)

    def figure(self, file: str, name: str) -> int:
        """A number from a file of /proc/PID."""
        lines = Path(f"/proc/{self.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{name}:"))


@dataclass(frozen=True)
class Rig:
    programs: Path
    folder: Path
    origin_port: int

    @contextmanager
    def node(self, disk: int, ram: int, killed: bool = False) -> Iterator[Node]:
        """With no `ram`, every object that is stored is stored on disk."""
        settings = f"""
[server]
listen = 127.0.0.1:0
workers = 1
[cache]
ram = {ram or MB}
disk = {disk}
dir = {self.folder}
[site {HOST}]
origin = http://127.0.0.1:{self.origin_port}
purge_from = 127.0.0.1
ram_max = {ram or 1}
"""
        with serving(self.programs, settings, killed) as larderd:
            yield Node(larderd.process.pid, larderd.address)
