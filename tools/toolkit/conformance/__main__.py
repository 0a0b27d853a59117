"""Runs http-cache-tests against Larder, and fails unless docs/conformance.md tells the result."""

import argparse
import json
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from toolkit import build, larderd
from toolkit.conformance.record import Outcome, Record, totals
from toolkit.processes import ToolError, run, run_tool, running

HERE = Path(__file__).parent
SUITE = build.BUILDS / "conformance"
RECORD = build.TOP / "docs/conformance.md"

# The tests use lifetimes of a few seconds, which a busy machine can outlast.
RETRIES = 3

SETTINGS = """\
[server]
listen = 127.0.0.1:0

[site suite]
hosts = *
origin = http://127.0.0.1:{port}
set_cookie = store
"""


def install_suite() -> None:
    manifest, stamp = (HERE / "package.json").read_text(), SUITE / "installed.json"
    with build.locked("conformance"):
        if not stamp.exists() or stamp.read_text() != manifest:
            print(f"Installing the suite in {SUITE}")
            shutil.rmtree(SUITE, ignore_errors=True)
            SUITE.mkdir()
            (SUITE / "package.json").write_text(manifest)
            run(["npm", "install", "--ignore-scripts", "--no-audit", "--no-fund"], cwd=SUITE)
            stamp.write_text(manifest)
        # Node looks for packages beside the script that imports them.
        for script in HERE.glob("*.mjs"):
            shutil.copy(script, SUITE)


@contextmanager
def cache_with_origin(programs: Path) -> Iterator[str]:
    with running(["node", SUITE / "origin.mjs"], stdout=subprocess.PIPE) as origin:
        assert origin.stdout
        if not (port := origin.stdout.readline().strip()):
            raise ToolError("the suite's origin did not start")
        with larderd.serving(programs, SETTINGS.format(port=port)) as server:
            yield f"http://{server.address}"


def run_client(url: str, known: Sequence[Outcome] = (), show: Sequence[str] = ()) -> list[Outcome]:
    job = json.dumps({"known": {each.id: each.result for each in known}, "show": show})
    output = run(["node", SUITE / "client.mjs", url, job], stderr=None)
    return [Outcome(**fields) for fields in json.loads(output)]


def run_all(url: str, record: Record) -> list[Outcome]:
    outcomes = run_client(url)
    for _ in range(RETRIES):
        surprises = [each for each in outcomes if not record.expects(each)]
        if not surprises:
            break
        print(f"Trying again: {', '.join(each.id for each in surprises)}")
        outcomes = run_client(url, known=[each for each in outcomes if record.expects(each)])
    return outcomes


def judge_all(programs: Path) -> int:
    record = Record(RECORD.read_text())
    with cache_with_origin(programs) as url:
        outcomes = run_all(url, record)
    for kind, (passed, count) in totals(outcomes).items():
        print(f"{kind:9} {passed:3} of {count}")
    disagreements = record.disagreements(outcomes)
    if disagreements:
        print("\nThis run disagrees with docs/conformance.md:", *disagreements, sep="\n  ")
    passed = sum(each.passed and record.expects(each) for each in outcomes)
    print(f"conformance: {passed} passed, {len(disagreements)} failed")
    return 1 if disagreements else 0


def show_some(programs: Path, names: list[str]) -> int:
    with cache_with_origin(programs) as url:
        for name in names:
            outcomes = run_client(url, show=[name])
            if not outcomes:
                raise ToolError(f"the suite has no test named {name}")
            print(f"{name} ({outcomes[0].kind}): {outcomes[0].describe()}\n")
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="tools/conformance", description=__doc__,
        epilog="If LARDER_BUILD names a build folder, its larderd is used and nothing is built.")
    parser.add_argument("tests", metavar="TEST", nargs="*",
                        help="run only these, and show their requests and responses")
    names = parser.parse_args().tests
    install_suite()
    programs = build.programs()
    return show_some(programs, names) if names else judge_all(programs)


run_tool("conformance", main)
