"""Child processes that end when the tool does, whether it finishes, fails or is interrupted."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

Command = Sequence[str | Path]
Process = subprocess.Popen[str]

CORES = len(os.sched_getaffinity(0))
GRACE_SECONDS = 15

_lock = threading.Lock()
_children: set[Process] = set()
_closing = threading.Event()


class ToolError(Exception):
    """A failure that its message explains, so that no traceback is shown."""


class Interrupted(KeyboardInterrupt):
    """Of that class, because asyncio swallows any other that is raised in a callback."""

    def __init__(self, signal_number: int) -> None:
        self.signal_number = signal_number


def _signal_group(process: Process, signal_number: int) -> None:
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal_number)


def stop(process: Process) -> None:
    """Ends the process and all that it started."""
    if process.returncode is None:
        _signal_group(process, signal.SIGTERM)
    try:
        process.wait(GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        _signal_group(process, signal.SIGKILL)
        process.wait()


@contextmanager
def running(command: Command, **options: Any) -> Iterator[Process]:
    """Runs a command, in a process group of its own, for the length of a with block."""
    options.setdefault("stdin", subprocess.DEVNULL)
    with _lock:
        if _closing.is_set():
            raise ToolError("interrupted")
        try:
            process = subprocess.Popen(
                command, process_group=0, encoding="utf-8", errors="replace", **options
            )
        except OSError as error:
            raise ToolError(f"cannot run {command[0]}: {error.strerror}") from None
        _children.add(process)
    try:
        yield process
    finally:
        stop(process)
        with _lock:
            _children.discard(process)


def attempt(command: Command, **options: Any) -> tuple[bool, str]:
    """Returns whether a command succeeded, and what it printed."""
    options.setdefault("stderr", subprocess.STDOUT)
    with running(command, stdout=subprocess.PIPE, **options) as process:
        output, _ = process.communicate()
    return process.returncode == 0, output


def run(command: Command, **options: Any) -> str:
    """Returns what a command printed. Its failure is the tool's."""
    succeeded, output = attempt(command, **options)
    if not succeeded:
        raise ToolError(f"`{' '.join(map(str, command))}` failed:\n{output.rstrip()}")
    return output


def _interrupt(signal_number: int, _frame: object) -> None:
    # A second signal must not cut the tidying short.
    if not _closing.is_set():
        _closing.set()
        raise Interrupted(signal_number)


def run_tool(name: str, main: Callable[[], int]) -> NoReturn:
    """Exits with the status that `main` returns."""
    for signal_number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, _interrupt)
    try:
        sys.exit(main())
    except ToolError as error:
        sys.exit(f"{name}: {error}")
    except Interrupted as interruption:
        sys.exit(128 + interruption.signal_number)
    finally:
        # Other threads may still be waiting for theirs.
        with _lock:
            _closing.set()
            remaining = list(_children)
        for process in remaining:
            stop(process)
