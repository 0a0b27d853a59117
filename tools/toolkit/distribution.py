"""The forms in which Larder is handed out: the tarball, and the Debian package made from it."""

import email.utils
import os
import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.build import TOP, Build, locked
from toolkit.processes import CORES, run


def make_tarball() -> Path:
    build = Build("dist")
    build.configure()
    with locked(build.name):
        for old in build.folder.glob("*.tar.gz"):
            old.unlink()
        run(["make", "-s", "dist"], cwd=build.folder)
    return next(build.folder.glob("*.tar.gz"))


def unpack(tarball: Path, folder: Path) -> Path:
    run(["tar", "--no-same-owner", "-xf", tarball, "-C", folder])
    return folder / tarball.name.removesuffix(".tar.gz")


def _build_packages() -> list[str]:
    rows = (line.split() for line in (TOP / "tools/packages.txt").read_text().splitlines())
    return [row[0] for row in rows
            if len(row) > 1 and row[0] != "#" and "build" in row[1].split(",")]


def _write_debian_folder(source: Path) -> None:
    name = os.environ.get("DEBFULLNAME", "Local build")
    values = {
        "VERSION": source.name.removeprefix("larder-"),
        "MAINTAINER": f"{name} <{os.environ.get('DEBEMAIL', 'root@localhost')}>",
        "DATE": email.utils.formatdate(localtime=True),
        "BUILD_PACKAGES": ", ".join(_build_packages()),
    }
    debian = shutil.copytree(source / "conf/debian", source / "debian")
    for file in debian / "control", debian / "changelog":
        file.write_text(re.sub(r"@([A-Z_]+)@", lambda word: values[word[1]], file.read_text()))


def make_package(tarball: Path, destination: Path, options: str = "") -> Path:
    """`options` are added to DEB_BUILD_OPTIONS."""
    options = f"{os.environ.get('DEB_BUILD_OPTIONS', '')} {options} noautodbgsym"
    with TemporaryDirectory(prefix="larder-") as folder:
        source = unpack(tarball, Path(folder))
        _write_debian_folder(source)
        run(["dpkg-buildpackage", "--build=binary", "--no-sign", f"--jobs={CORES}"], cwd=source,
            env=os.environ | {"DEB_BUILD_OPTIONS": options})
        destination.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(next(Path(folder).glob("larder_*.deb")), destination))
