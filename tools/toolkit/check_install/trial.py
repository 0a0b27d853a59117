"""Tries an installed Larder as its user would: not as root, and with the source out of reach."""

import os
import pwd
import subprocess
import threading
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

from toolkit.larderd import LISTENING, await_ready
from toolkit.processes import ToolError, run, running

PAGES = {"larderd": 8, "larderctl": 1, "larder-plan": 1, "larder.ini": 5}
BODY = b"from the origin"


class Origin(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(200)
        self.send_header("Cache-Control", "max-age=3600")
        self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        self.wfile.write(BODY)

    def log_message(self, *_: Any) -> None:
        pass


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ToolError(fault)


@contextmanager
def origin() -> Iterator[str]:
    with HTTPServer(("127.0.0.1", 0), Origin) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def ordinary_user(prefix: Path, home: Path) -> dict[str, Any]:
    """The options with which a command runs from `prefix`, as nobody if this is root."""
    home.mkdir()
    options: dict[str, Any] = {"cwd": home, "env": {
        "PATH": f"{prefix}/bin:/usr/bin:/bin", "MANPATH": f"{prefix}/share/man",
        "XDG_RUNTIME_DIR": str(home)}}
    if os.geteuid() == 0:
        user = pwd.getpwnam("nobody")
        os.chown(home, user.pw_uid, user.pw_gid)
        options |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    return options


def cache_status(address: str) -> str:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{address}/page", timeout=60) as response:
        require(response.read() == BODY, "the body is not the origin's")
        return str(response.headers["Cache-Status"])


def serve(prefix: Path, settings: Path, user: dict[str, Any]) -> None:
    with running([prefix / "bin/larderd", "-c", settings], stderr=subprocess.PIPE,
                 **user) as larderd:
        assert larderd.stderr
        address = await_ready(larderd.stderr)[LISTENING]
        require(Path(f"/proc/{larderd.pid}").stat().st_uid != 0, "larderd runs as root")
        require("stored" in cache_status(address), "the first response was not stored")
        require("; hit" in cache_status(address), "the second response was not a hit")
        run([prefix / "bin/larderctl", "--dir", "cache", "purge", "default", "--all"], **user)
        require("stored" in cache_status(address), "larderctl purged nothing")
    require(larderd.returncode == 0, f"larderd ended with status {larderd.returncode}")


def try_installation(prefix: Path, template: Path, home: Path) -> None:
    """`template` is the package's larder.ini, whose ports and folders are replaced."""
    user = ordinary_user(prefix, home)
    for page, section in PAGES.items():
        text = run(["man", str(section), page], **user)
        require(f"{page.upper()}({section})" in text, f"there is no manual page for {page}")
    run([prefix / "bin/larder-plan", "--help"], **user)
    with origin() as url:
        settings = template.read_text()
        for old, new in {":8080": ":0", ":8081": ":0", "http://127.0.0.1:8000": url,
                         "/var/log/larder": str(home), "/var/cache/larder": "cache"}.items():
            require(old in settings, f"{template} no longer has {old}")
            settings = settings.replace(old, new)
        (home / "larder.ini").write_text(settings)
        serve(prefix, home / "larder.ini", user)
