"""The kinds of trouble that a run can be given or spared, so that each can be tried alone."""

import argparse
from enum import Enum

from toolkit.consistency.file_system import obstacle_to_mounting
from toolkit.processes import ToolError


class Hazard(Enum):
    STRAY_BYTES = "stray-bytes"
    IDLE_CLOSES = "idle-closes"
    CROSSING_CLOSES = "crossing-closes"
    COOKIES = "cookies"
    IGNORED_COOKIES = "ignored-cookies"
    FULL_DISK = "full-disk"
    WRITE_ERRORS = "write-errors"
    BACKUPS = "backups"


Hazards = frozenset[Hazard]

ALL = frozenset(Hazard)
STOPPING_NODES = frozenset({Hazard.FULL_DISK, Hazard.WRITE_ERRORS, Hazard.BACKUPS})


def parse_hazards(text: str) -> Hazards:
    if text in ("all", "none"):
        return ALL if text == "all" else frozenset()
    try:
        return frozenset(Hazard(name.strip()) for name in text.split(","))
    except ValueError:
        names = ", ".join(hazard.value for hazard in Hazard)
        raise argparse.ArgumentTypeError(f"expected all, none, or some of {names}") from None


def choose_hazards(named: Hazards | None) -> Hazards:
    """One that was asked for by name is not left out."""
    hazards = ALL if named is None else named
    if Hazard.FULL_DISK in hazards and (obstacle := obstacle_to_mounting()):
        problem = f"{Hazard.FULL_DISK.value} needs to mount a tmpfs, and cannot: {obstacle}"
        if named:
            raise ToolError(problem)
        print(f"Left out: {problem}")
        return hazards - {Hazard.FULL_DISK}
    return hazards
