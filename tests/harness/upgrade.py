"""Upgrades. After one the Larder stands for the new process, which writes to the same files."""

import ctypes
import os
import re
import signal
from contextlib import suppress

from .waiting import eventually

PR_SET_CHILD_SUBREAPER = 36


def adopt_orphans(wanted):
    """So that a successor's exit status can be read once its parent has gone."""
    assert ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, int(wanted), 0, 0, 0) == 0


class Successor:
    """As much of Popen as the harness uses."""

    def __init__(self, pid, parent):
        self.pid = pid
        self.parent = parent
        self.returncode = None

    def poll(self):
        if self.returncode is None and self.parent.poll() is not None:
            pid, status = os.waitpid(self.pid, os.WNOHANG)
            self.returncode = os.waitstatus_to_exitcode(status) if pid else None
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.parent.kill()
        self.parent.wait()
        self.send_signal(signal.SIGKILL)

    def wait(self):
        eventually(lambda: self.poll() is not None, "larderd to exit")
        return self.returncode


def await_outcome(larder, start):
    """The line that says how an upgrade ended, past the first `start` characters."""
    outcome = larder.wait_for_message(r"larderd: (upgraded|upgrade failed): .*\n", start)[0]
    if match := re.search(r"process (\d+) has taken over", outcome):
        larder.process = Successor(int(match[1]), larder.process)
        larder.wait_for_message("larderd: ready", start)
    return outcome


def try_upgrade(larder):
    start = len(larder.messages)
    larder.write()
    larder.signal(signal.SIGUSR2)
    return await_outcome(larder, start)


def upgrade(larder):
    """Returns the old process, which may still be draining."""
    old = larder.process
    assert "upgraded" in try_upgrade(larder), larder.messages
    return old


def await_departure(larder, old):
    assert eventually(lambda: old.poll() is not None, "the old process to exit")
    assert old.returncode == 0, larder.messages
    larder.settle()
