"""Builds a Debian package of Larder from conf/debian, and prints its path.

DEBFULLNAME and DEBEMAIL name its maintainer. Nothing but build tools is installed.
"""

import argparse
import sys
from pathlib import Path

from toolkit.build import BUILDS
from toolkit.distribution import make_package, make_tarball
from toolkit.processes import run_tool


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/package", description=__doc__)
    parser.add_argument("folder", metavar="FOLDER", nargs="?", type=Path, default=BUILDS,
                        help="where to put it (default: build)")
    folder = parser.parse_args().folder
    print("Building the package", file=sys.stderr)
    print(make_package(make_tarball(), folder))
    return 0


run_tool("package", main)
