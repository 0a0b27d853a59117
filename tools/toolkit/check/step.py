"""What a step of the check is."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from toolkit.build import Build

CHECK_BUILD = Build("check", ("--enable-werror", "--enable-sanitizers", "CFLAGS=-g -O1"))
THREADS_BUILD = Build("threads", ("--enable-werror", "--enable-sanitizers=thread", "CFLAGS=-g -O1"))

# Steps that compute give way to those that wait, whose tests have deadlines.
NICE = ["nice", "-n", "15"]


@dataclass(frozen=True)
class Result:
    passed: int = 0
    failed: int = 0
    output: str = ""  # what explains the failures
    note: str = ""

    def __add__(self, other: "Result") -> "Result":
        return Result(self.passed + other.passed, self.failed + other.failed,
                      self.output + other.output, self.note + other.note)


def verdict(succeeded: bool, output: str) -> Result:
    return Result(passed=1) if succeeded else Result(failed=1, output=output)


def counted(succeeded: bool, output: str, passed: int, failed: int, note: str = "") -> Result:
    """A runner that failed or ran nothing has failed, even if it blames no test."""
    if succeeded and passed > 0 and failed == 0:
        return Result(passed, note=note)
    return Result(passed, max(failed, 1), output, note)


class Needs(IntEnum):
    SOURCES = 0
    MAKEFILE = 1
    PROGRAMS = 2


Job = Callable[[], Result]


@dataclass(frozen=True)
class Step:
    name: str
    summary: str
    jobs: Callable[[list[str]], list[Job]]  # from the user's arguments
    needs: Needs = Needs.SOURCES
    takes_arguments: bool = False
    is_lint: bool = False  # counts once, however many files it reads
    mostly_waits: bool = False  # does not take up a core
    build: Build = CHECK_BUILD
