"""Tries an installed Larder as its user would: not as root, and with the source out of reach."""

import os
import pwd
import urllib.request
from pathlib import Path
from typing import Any

from toolkit import larderd, origin
from toolkit.processes import ToolError, run

PAGES = {"larderd": 8, "larderctl": 1, "larder-plan": 1, "larder.ini": 5}
BODY = b"from the origin"


def require(condition: object, problem: str) -> None:
    if not condition:
        raise ToolError(problem)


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


def serve(prefix: Path, settings: str, user: dict[str, Any]) -> None:
    with larderd.serving(prefix / "bin", settings, folder=user["cwd"], **user) as server:
        address = server.address
        require(Path(f"/proc/{server.process.pid}").stat().st_uid != 0, "larderd runs as root")
        require("stored" in cache_status(address), "the first response was not stored")
        require("; hit" in cache_status(address), "the second response was not a hit")
        run([prefix / "bin/larderctl", "--dir", "cache", "purge", "default", "--all"], **user)
        require("stored" in cache_status(address), "larderctl purged nothing")


def try_installation(prefix: Path, template: Path, home: Path) -> None:
    """`template` is the package's larder.ini, whose ports and folders are replaced."""
    user = ordinary_user(prefix, home)
    for page, section in PAGES.items():
        text = run(["man", str(section), page], **user)
        require(f"{page.upper()}({section})" in text, f"there is no manual page for {page}")
    run([prefix / "bin/larder-plan", "--help"], **user)
    with origin.serving(lambda *_: [origin.head(origin.FRESH, len(BODY)) + BODY]) as url:
        settings = template.read_text()
        for old, new in {":8080": ":0", ":8081": ":0", "http://127.0.0.1:8000": url,
                         "/var/log/larder": str(home), "/var/cache/larder": "cache"}.items():
            require(old in settings, f"{template} no longer has {old}")
            settings = settings.replace(old, new)
        serve(prefix, settings, user)
