"""Installs missing Debian packages, builds Larder with sanitizers, lints it and tests it."""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager

from toolkit.build import Build
from toolkit.check import lints, tests
from toolkit.check.step import Job, Needs, Result, Step, verdict
from toolkit.processes import CORES, ToolError, run_tool

# Long jobs come first, so that the cores finish together on clang-tidy's many short ones.
STEPS = tests.STEPS + lints.STEPS
SELECTIONS = {"all": STEPS, "lint": lints.STEPS, "test": tests.STEPS}
STARTED = time.monotonic()


def parse_arguments() -> tuple[list[Step], list[str]]:
    table = "".join(f"  {step.name:13}{step.summary}\n" for step in STEPS + tests.EXTRA_STEPS)
    groups = "".join(f"  {name:13}{' '.join(step.name for step in steps)}\n"
                     for name, steps in SELECTIONS.items() if steps is not STEPS)
    selections = SELECTIONS | {step.name: [step] for step in STEPS + tests.EXTRA_STEPS}
    parser = argparse.ArgumentParser(
        prog="tools/check", description=__doc__, epilog=f"steps:\n{table}\ngroups:\n{groups}",
        formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("step", metavar="STEP", nargs="?", default="all", choices=selections,
                        help="a step or a group (default: all)")
    parser.add_argument("arguments", metavar="FILE...", nargs=argparse.REMAINDER,
                        help="for a single lint, scenarios or threads: only these")
    parsed = parser.parse_args()
    steps = selections[parsed.step]
    if parsed.arguments and (len(steps) > 1 or not steps[0].takes_arguments):
        parser.error(f"{parsed.step} takes no arguments")
    return steps, parsed.arguments


def report(name: str, result: Result) -> Result:
    if result.output:
        print(f"\n---- {name} ----\n{result.output.rstrip()}\n")
    details = [f"{result.passed} passed"] if result.passed > 1 else []
    details += [f"{result.failed} failed"] if result.failed > 1 else []
    details += [result.note] if result.note else []
    mark = "FAILED" if result.failed else "ok"
    print(f"[{time.monotonic() - STARTED:4.0f} s] {name:12}{mark:7}{'; '.join(details)}".rstrip())
    return result


def prepare(build: Build, needs: Needs) -> Result:
    try:
        if needs is Needs.PROGRAMS:
            build.make()
        else:
            build.configure()
    except ToolError as error:
        return verdict(False, str(error))
    return verdict(True, "")


def jobs_of(step: Step, arguments: list[str]) -> list[Job]:
    try:
        return step.jobs(arguments)
    except ToolError as error:
        failure = verdict(False, str(error))
        return [lambda: failure]


@contextmanager
def pool(size: int) -> Iterator[ThreadPoolExecutor]:
    """Unlike an executor's own with block, this one does not sit out its jobs after Ctrl-C."""
    executor = ThreadPoolExecutor(size)
    try:
        yield executor
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def run_steps(steps: list[Step], arguments: list[str]) -> Iterator[Result]:
    with pool(CORES) as computing, pool(len(STEPS)) as waiting:
        owners: dict[Future[Result], Step] = {
            (waiting if step.mostly_waits else computing).submit(job): step
            for step in steps for job in jobs_of(step, arguments)
        }
        results = dict.fromkeys(steps, Result())
        for future in as_completed(list(owners)):
            step = owners.pop(future)
            result = results[step] = results[step] + future.result()
            if step not in owners.values():
                whole = verdict(not result.failed, result.output) if step.is_lint else result
                yield report(step.name, whole)


def main() -> int:
    steps, arguments = parse_arguments()
    total = Result()
    if needs := max(step.needs for step in steps):
        total = report("build" if needs is Needs.PROGRAMS else "configure",
                       prepare(steps[0].build, needs))
    if total.failed:
        print("Not run:", *(step.name for step in steps if step.needs))
        steps = [step for step in steps if not step.needs]
    total = sum(run_steps(steps, arguments), total)
    print(f"{total.passed} passed, {total.failed} failed")
    return 1 if total.failed else 0


run_tool("check", main)
