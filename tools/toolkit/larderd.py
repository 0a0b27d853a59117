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

from toolkit.processes import Command, Process, ToolError, running

LISTENING = "larderd: listening on "
ADMIN = "larderd: admin on "
READY = "larderd: ready"


@dataclass
class Larderd:
    process: Process
    address: str
    settings_file: Path
    admin: str | None


def await_ready(log: IO[str], messages: IO[str] = sys.stderr) -> dict[str, str]:
    """Returns the first address that it announces with each of LISTENING and ADMIN."""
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
def serving(programs: Path, settings: str, killed: bool = False,
            messages: IO[str] = sys.stderr, launcher: Command = ()) -> Iterator[Larderd]:
    """Runs larderd for the length of a with block, passing what it says on to `messages`.

    With `killed` it ends by SIGKILL, as if it had crashed. `launcher` is a command that execs
    its arguments."""
    with TemporaryDirectory(prefix="larder-") as folder:
        file = Path(folder, "larder.ini")
        file.write_text(settings)
        command: Command = [*launcher, programs / "larderd", "-c", file]
        with running(command, stderr=subprocess.PIPE) as process:
            assert process.stderr
            addresses = await_ready(process.stderr, messages)
            relay = threading.Thread(target=messages.writelines, args=[process.stderr])
            relay.start()
            yield Larderd(process, addresses[LISTENING], file, addresses.get(ADMIN))
            if killed:
                process.kill()
    relay.join()
    if process.returncode != 0 and not killed:
        raise ToolError(f"larderd ended with status {process.returncode}")
