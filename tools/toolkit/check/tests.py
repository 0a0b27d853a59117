"""The steps that run the code."""

import os
import re
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

from toolkit.build import TOP
from toolkit.check.step import (CHECK_BUILD, NICE, THREADS_BUILD, Job, Needs, Result, Step, counted,
                                verdict)
from toolkit.processes import CORES, attempt

BUILD = CHECK_BUILD.folder
ENVIRONMENT = {**os.environ, "LARDER_BUILD": str(BUILD)}

# Scenarios mostly wait, for lifetimes to pass and timeouts to fire.
SCENARIO_WORKERS = min(3 * CORES, 16)


def run_unit_tests(build: Path = BUILD) -> Result:
    folder = build / "tests/unit"
    for log in folder.glob("*.log"):
        log.unlink()
    succeeded, output = attempt([*NICE, "make", "-s", "check", "VERBOSE=1"], cwd=build)
    logs = "".join(log.read_text(errors="replace") for log in folder.glob("*.log"))
    # A case that a sanitizer stops never reports, so failures are what began and did not pass.
    begun, passed = logs.count("[ RUN      ]"), logs.count("[       OK ]")
    begun -= len(re.findall(r"^\[ RUN +\].*\n\[  SKIPPED \]", logs, re.M))
    return counted(succeeded, output, passed, begun - passed)


def run_scenarios(arguments: list[str], environment: dict[str, str] = ENVIRONMENT) -> Result:
    with TemporaryDirectory(prefix="larder-") as folder:
        report = Path(folder, "report.xml")
        succeeded, output = attempt(
            [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", f"--junitxml={report}",
             f"--numprocesses={SCENARIO_WORKERS}", *(arguments or [str(TOP / "tests")])],
            env=environment)
        cases = list(ElementTree.parse(report).iter("testcase")) if report.exists() else []
    marks = [{child.tag for child in case} for case in cases]
    failed = sum(bool(each & {"failure", "error"}) for each in marks)
    skipped = sum("skipped" in each for each in marks)
    return counted(succeeded, output, len(cases) - failed - skipped, failed,
                   f"{skipped} skipped" if skipped else "")


def thread_jobs(arguments: list[str]) -> list[Job]:
    """A report fails the test whose server made it, as under the other sanitizers."""
    environment = {"LARDER_PATIENCE": "90", "TSAN_OPTIONS": "second_deadlock_stack=1",
                   **os.environ, "LARDER_BUILD": str(THREADS_BUILD.folder)}
    scenarios = partial(run_scenarios, ["-m", "server", *(arguments or [str(TOP / "tests")])],
                        environment)
    return [scenarios] if arguments else [scenarios, partial(run_unit_tests, THREADS_BUILD.folder)]


def run_conformance() -> Result:
    succeeded, output = attempt([TOP / "tools/conformance"], env=ENVIRONMENT)
    counts = re.search(r"^conformance: (\d+) passed, (\d+) failed$", output, re.M)
    passed, failed = map(int, counts.groups()) if counts else (0, 0)
    totals = re.findall(r"^(\w+) +(\d+ of \d+)$", output, re.M)
    return counted(succeeded, output, passed, failed, ", ".join(map(" ".join, totals)))


def run_distcheck() -> Result:
    flags = "DISTCHECK_CONFIGURE_FLAGS=CFLAGS=-O0"
    return verdict(*attempt([*NICE, "make", "-s", "distcheck", flags], cwd=BUILD))


STEPS = [
    Step("unit", "cmocka tests (make check)", lambda _: [run_unit_tests], Needs.PROGRAMS),
    Step("distcheck", "the tarball builds, passes, installs and serves", lambda _: [run_distcheck],
         Needs.PROGRAMS),
    Step("scenarios", "pytest on tests/; takes pytest's arguments",
         lambda arguments: [partial(run_scenarios, arguments)], Needs.PROGRAMS,
         takes_arguments=True, mostly_waits=True),
    Step("conformance", "tools/conformance", lambda _: [run_conformance], Needs.PROGRAMS,
         mostly_waits=True),
]

# Too slow for every change, so these run only when they are named.
EXTRA_STEPS = [
    Step("threads", "not in all: unit and the server's scenarios under ThreadSanitizer",
         thread_jobs, Needs.PROGRAMS, takes_arguments=True, mostly_waits=True, build=THREADS_BUILD),
]
