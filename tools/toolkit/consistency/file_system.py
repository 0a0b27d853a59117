"""A small file system for a node's `dir`, which can really be filled."""

import errno
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.processes import ToolError, running
from toolkit.units import MB

SIZE = "64M"


class FileSystem:
    def __init__(self, root: Path) -> None:
        self._filler = root / "filler"

    def fill(self) -> None:
        """Takes whatever room there is now."""
        try:
            with self._filler.open("ab", buffering=0) as filler:
                while True:
                    filler.write(bytes(MB))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

    def free(self) -> None:
        self._filler.unlink()


@contextmanager
def mounted(folder: Path) -> Iterator[FileSystem]:
    """Makes `folder` a link into a tmpfs, and afterwards an ordinary folder with the same files.

    The tmpfs is in a mount namespace of its own, which takes no privilege and leaves nothing
    behind. A process that does nothing else keeps it while nodes come and go."""
    script = f'mount -t tmpfs -o size={SIZE} none "$0" && echo mounted && exec cat'
    with (TemporaryDirectory(prefix="larder-") as point,
          running(["unshare", "-rm", "sh", "-c", script, point], stdin=subprocess.PIPE,
                  stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as holder):
        assert holder.stdout
        if (said := holder.stdout.readline().strip()) != "mounted":
            raise ToolError(said)
        root = Path(f"/proc/{holder.pid}/root{point}")
        (root / "dir").mkdir()
        folder.symlink_to(root / "dir")
        try:
            yield FileSystem(root)
        finally:
            folder.unlink()
            shutil.copytree(root / "dir", folder)


def obstacle_to_mounting() -> str | None:
    try:
        with TemporaryDirectory(prefix="larder-") as folder, mounted(Path(folder, "trial")):
            return None
    except (ToolError, OSError) as error:
        return str(error)
