"""Runs larderd alone and as a cluster, and keeps what it has stored in tests/fixtures.

Do so after changing a format, and commit the archive. docs/formats.md has the rules.
"""

import argparse
import sys

from toolkit.build import TOP, programs
from toolkit.processes import ToolError, run, run_tool


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/write-fixture", description=__doc__)
    parser.add_argument("name", metavar="NAME", help="the version that first writes these formats")
    archive = TOP / "tests/fixtures" / f"{parser.parse_args().name}.tar.xz"
    if archive.exists():
        raise ToolError(f"{archive} exists, and a fixture is never replaced: choose another name")
    run([sys.executable, "-m", "harness.fixtures", programs(), archive], cwd=TOP / "tests")
    print(archive)
    return 0


run_tool("write-fixture", main)
