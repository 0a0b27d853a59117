"""Starts a larderd with given settings, and checks that it ends well."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

from toolkit.processes import Command, ToolError, running
from toolkit.server import Instance

LISTENING = "larderd: listening on "
ADMIN = "larderd: admin on "
READY = "larderd: ready"


@dataclass(frozen=True)
class Larderd(Instance):
    admin: str  # its address, or empty if there is no admin port

    @property
    def settings_file(self) -> Path:
        return self.folder / "larder.ini"


def _await_ready(log: IO[str], messages: IO[str]) -> dict[str, str]:
    """Returns the first address that larderd announces with each of LISTENING and ADMIN."""
    addresses: dict[str, str] = {}
    for line in log:
        if line.startswith(READY):
            return addresses
        if start := next(filter(line.startswith, (LISTENING, ADMIN)), None):
            addresses.setdefault(start, line.removeprefix(start).strip())
        else:
            messages.write(line)
    raise ToolError("larderd did not start")


@contextmanager
def serving(programs: Path, settings: str, killed: bool = False, messages: IO[str] = sys.stderr,
            launcher: Command = (), folder: Path | None = None,
            **options: Any) -> Iterator[Larderd]:
    """Runs larderd for the length of a with block, and copies its standard error to `messages`.

    With `killed` it ends by SIGKILL, as if it had crashed. `launcher` is a command that execs its
    arguments. The settings are written in `folder`, or a temporary one. `options` are Popen's."""
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(TemporaryDirectory(prefix="larder-")))
        (folder / "larder.ini").write_text(settings)
        with running([*launcher, programs / "larderd", "-c", folder / "larder.ini"],
                     stderr=subprocess.PIPE, **options) as process:
            assert process.stderr
            addresses = _await_ready(process.stderr, messages)
            copier = threading.Thread(target=messages.writelines, args=[process.stderr])
            copier.start()
            stack.callback(copier.join)  # after an exception too: the caller may close `messages`
            yield Larderd(process, addresses[LISTENING], folder, addresses.get(ADMIN, ""))
            if killed:
                process.kill()
    if process.returncode != 0 and not killed:
        raise ToolError(f"larderd ended with status {process.returncode}")
