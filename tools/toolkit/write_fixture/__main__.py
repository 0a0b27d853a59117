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
    parser.add_argument("--page-size", type=int, choices=[4096, 16384, 65536],
                        help="write as on a system whose pages have this many bytes")
    options = parser.parse_args()
    archive = TOP / "tests/fixtures" / f"{options.name}.tar.xz"
    if archive.exists():
        raise ToolError(f"{archive} exists, and a fixture is never replaced: choose another name")
    pages = [str(options.page_size)] if options.page_size else []
    run([sys.executable, "-m", "harness.fixtures", programs(), archive, *pages], cwd=TOP / "tests")
    print(archive)
    return 0


run_tool("write-fixture", main)
