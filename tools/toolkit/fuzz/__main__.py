"""Builds the targets in tests/fuzz with clang, ASan and UBSan, and runs each under libFuzzer until
it has had its minutes of processor time or has made a finding. An input that takes 10 s is one.

build/fuzzing/TARGET keeps what a run has learnt for the next, its log, which ends with the
functions that it reached, and the input of any finding. Once that is fixed, copy the input to
tests/fuzz/corpus/TARGET, where `make check` replays it."""

import argparse
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.build import Build
from toolkit.fuzz.run import SEEDS, Run
from toolkit.processes import CORES, run_tool

BUILD = Build("fuzz", ("CC=clang", "--enable-sanitizers",
                       "CFLAGS=-g -O1 -fsanitize=fuzzer-no-link"))
PROGRAM = "larder-fuzz"
ROW = "{:<14}{:>12}{:>14}{:>8}{:>10}"


def run_all(program: Path, targets: list[str], seconds: float, jobs: int) -> Iterator[Run]:
    """Yields each run as it ends."""
    waiting = list(dict.fromkeys(targets))
    active: list[Run] = []
    with TemporaryDirectory(prefix="larder-") as scratch, ExitStack() as cleanup:
        while waiting or active:
            while waiting and len(active) < jobs:
                active.append(Run(program, waiting.pop(0), seconds, scratch))
                cleanup.callback(active[-1].kill)
            time.sleep(0.5)
            for run in [run for run in active if run.is_over()]:
                active.remove(run)
                yield run


def parse_options() -> argparse.Namespace:
    known = sorted(folder.name for folder in SEEDS.iterdir())
    parser = argparse.ArgumentParser(prog="tools/fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", default=known,
                        help=f"of {', '.join(known)} (default: all)")
    parser.add_argument("--minutes", type=float, default=10, metavar="N",
                        help="of processor time for each target (default: %(default)s)")
    parser.add_argument("--jobs", type=int, default=CORES, metavar="N",
                        help="targets at a time (default: one for each core)")
    options = parser.parse_args()
    if unknown := [name for name in options.targets if name not in known]:
        parser.error(f"there is no target {unknown[0]}; choose from {', '.join(known)}")
    if not options.minutes > 0 or options.jobs < 1:
        parser.error("--minutes and --jobs must be above 0")
    return options


def main() -> int:
    options = parse_options()
    program = BUILD.make(PROGRAM) / PROGRAM
    print(ROW.format("Target", "CPU minutes", "Executions", "Edges", "Findings"))
    findings = []
    for run in run_all(program, options.targets, 60 * options.minutes, options.jobs):
        findings += [run.finding] if run.finding else []
        print(ROW.format(run.target, f"{run.seconds / 60:.1f}", f"{run.executions:,}", run.edges,
                         int(bool(run.finding))))
    for finding in findings:
        print(f"\n{finding}")
    return 1 if findings else 0


run_tool("fuzz", main)
