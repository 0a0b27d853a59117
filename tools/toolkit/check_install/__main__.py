"""Installs Larder in a temporary folder from each form in which it is handed out, deletes the
source, and has it serve and show its manual as a user other than root. Nothing is installed on this
system: the package is only unpacked."""

import argparse
import os
import re
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.build import TOP
from toolkit.check_install.trial import require, try_installation
from toolkit.distribution import make_package, make_tarball, unpack
from toolkit.processes import CORES, run, run_tool

SETTINGS = TOP / "conf/debian/larder.ini"
PACKAGED = [
    "lib/systemd/system/larder.service", "lib/systemd/system/larder.socket",
    "usr/share/bash-completion/completions/larderctl",
    "usr/share/zsh/vendor-completions/_larderctl",
    "usr/share/fish/vendor_completions.d/larderctl.fish",
]


def build_and_try(source: Path, folder: Path) -> None:
    run(["./configure", f"--prefix={folder}/prefix", "CFLAGS=-O0"], cwd=source)
    run(["make", f"-j{CORES}", "install"], cwd=source)
    shutil.rmtree(source)
    try_installation(folder / "prefix", SETTINGS, folder / "home")


def from_tarball(folder: Path) -> None:
    build_and_try(unpack(make_tarball(), folder), folder)


def from_clone(folder: Path) -> None:
    run(["git", "clone", TOP.as_uri(), folder / "larder"])
    run(["autoreconf", "-fi"], cwd=folder / "larder")
    build_and_try(folder / "larder", folder)


def from_package(folder: Path) -> None:
    package = make_package(make_tarball(), folder, "noopt")
    root = folder / "root"
    run(["dpkg-deb", "--raw-extract", package, root])
    for name in PACKAGED:
        require((root / name).is_file(), f"the package lacks /{name}")
    conffiles = (root / "DEBIAN/conffiles").read_text().split()
    require(conffiles == ["/etc/larder/larder.ini", "/etc/logrotate.d/larder"],
            f"the package's conffiles are {conffiles}")
    unit = (root / PACKAGED[0]).read_text()
    require("ExecStart=/usr/bin/larderd -c /etc/larder/larder.ini" in unit,
            "the unit does not start what the package installs")
    require(re.search(r"adduser .* larder\n(?s:.*)start 'larder.service'",
                      (root / "DEBIAN/postinst").read_text()),
            "postinst does not add the user and then start the service")
    try_installation(root / "usr", root / "etc/larder/larder.ini", folder / "home")


def from_build(folder: Path) -> None:
    """For make installcheck, which runs this in the build folder."""
    run(["make", "install", f"DESTDIR={folder}/root"])
    prefix = next((folder / "root").rglob("bin/larderd")).parents[1]
    try_installation(prefix, SETTINGS, folder / "home")


FORMS: dict[str, Callable[[Path], None]] = {
    "tarball": from_tarball, "clone": from_clone, "package": from_package, "build": from_build}


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/check-install", description=__doc__)
    parser.add_argument("form", nargs="?", choices=FORMS,
                        help="only this one (default: the first three); clone takes what is "
                             "committed, and build what was made in the current folder")
    form = parser.parse_args().form
    os.umask(0o022)
    for name in [form] if form else list(FORMS)[:3]:
        started = time.monotonic()
        with TemporaryDirectory(prefix="larder-") as folder:
            os.chmod(folder, 0o755)
            FORMS[name](Path(folder))
        print(f"{name}: ok, {time.monotonic() - started:.0f} s")
    return 0


run_tool("check-install", main)
