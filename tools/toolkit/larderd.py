"""A running larderd."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from toolkit.processes import Process, ToolError, running

LISTENING = "larderd: listening on "
READY = "larderd: ready"


@dataclass
class Larderd:
    process: Process
    address: str
    settings_file: Path


def _await_ready(log: IO[str]) -> list[str]:
    """Returns the addresses that it listens on."""
    addresses: list[str] = []
    for line in log:
        if line.startswith(READY):
            return addresses
        if line.startswith(LISTENING):
            addresses.append(line.removeprefix(LISTENING).strip())
        else:
            sys.stderr.write(line)
    raise ToolError("larderd did not start")


@contextmanager
def serving(programs: Path, settings: str, killed: bool = False) -> Iterator[Larderd]:
    """Runs larderd for the length of a with block, passing its messages on.

    With `killed` it ends by SIGKILL, as if it had crashed."""
    with TemporaryDirectory(prefix="larder-") as folder:
        file = Path(folder, "larder.ini")
        file.write_text(settings)
        with running([programs / "larderd", "-c", file], stderr=subprocess.PIPE) as process:
            assert process.stderr
            address = _await_ready(process.stderr)[0]
            relay = threading.Thread(target=sys.stderr.writelines, args=[process.stderr])
            relay.start()
            yield Larderd(process, address, file)
            if killed:
                process.kill()
    relay.join()
    if process.returncode != 0 and not killed:
        raise ToolError(f"larderd ended with status {process.returncode}")
