"""Copies of larderd with a planted fault, to show that the test would catch it.

Each fault is a C file in faults/ whose functions the linker puts in place of the product's. So the
product has no hook, and a fault depends on nothing in it but a few prototypes."""

import re
import shlex
from pathlib import Path

from toolkit.consistency.hazards import Hazard
from toolkit.consistency.tally import Wrong
from toolkit.processes import ToolError, attempt

FOLDER = Path(__file__).with_name("faults")

# What each must lead to.
FAULTS = {
    "barrier": Wrong.PURGED,
    "cookie": Wrong.USER,
    "cut": Wrong.CAUSELESS,
    "epoch": Wrong.PURGED,
    "expiry": Wrong.EXPIRED,
    "invalidation": Wrong.WRITTEN,
    "privacy": Wrong.USER,
    "range": Wrong.CORRUPT,
    "site": Wrong.SITE,
    "unread": Wrong.STRAY,
    "vary": Wrong.VARIANT,
    "wakeup": Wrong.HUNG,
}
# Those that show only under a hazard.
NEEDS = {"cookie": Hazard.COOKIES, "epoch": Hazard.BACKUPS, "unread": Hazard.STRAY_BYTES}


def build_with_fault(programs: Path, name: str, folder: Path) -> None:
    """Links a larderd in `folder` from the objects that were built in `programs`."""
    source = FOLDER / f"{name}.c"
    replaced = re.findall(r"^REPLACE\((\w+)\)", source.read_text(), re.MULTILINE)
    succeeded, output = attempt(
        ["make", "-s", "-f", "Makefile", "-f", FOLDER / "link.mk", "faulty-larderd",
         f"fault={shlex.quote(str(source))}", f"replaced={' '.join(replaced)}",
         f"output={shlex.quote(str(folder))}"], cwd=programs)
    if not succeeded:
        raise ToolError(f"the fault in {source} no longer applies:\n{output.rstrip()}")
