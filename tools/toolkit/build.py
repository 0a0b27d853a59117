"""Out-of-tree builds: one folder under build/ for each set of options."""

import fcntl
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from toolkit.processes import CORES, run

TOP = Path(__file__).resolve().parents[2]
BUILDS = TOP / "build"


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Keeps tools that run at the same time out of each other's half-made files."""
    BUILDS.mkdir(exist_ok=True)
    with open(BUILDS / f".{name}.lock", "w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


@dataclass(frozen=True)
class Build:
    name: str
    options: tuple[str, ...] = ()

    @property
    def folder(self) -> Path:
        return BUILDS / self.name

    def configure(self) -> None:
        stamp, options = self.folder / "configure-options", "\n".join(self.options)
        with locked("configure"):
            if not (TOP / "configure").exists() or not (TOP / "Makefile.in").exists():
                run(["autoreconf", "-fi"], cwd=TOP)
            if stamp.exists() and stamp.read_text() == options:
                run(["make", "Makefile", "autoconf.h"], cwd=self.folder)
                return
            shutil.rmtree(self.folder, ignore_errors=True)
            self.folder.mkdir()
            # By a relative path, because configure refuses one with a space in it.
            source = os.path.relpath(TOP / "configure", self.folder.resolve())
            run([source, *self.options], cwd=self.folder)
            stamp.write_text(options)

    def make(self, *targets: str) -> Path:
        print(f"Building in {self.folder}", file=sys.stderr)
        self.configure()
        with locked(self.name):
            run(["make", "-s", f"-j{CORES}", *targets], cwd=self.folder)
        return self.folder


def programs() -> Path:
    """The folder that LARDER_BUILD names, as it is, or else an ordinary build made up to date."""
    if folder := os.environ.get("LARDER_BUILD"):
        return Path(folder).resolve()
    return Build("release").make()
