"""Measures the disk tier on loopback, and prints Markdown tables.

  scale  fills it with many objects, restarts after kill -9, and purges under load
  churn  sends ten times its size through it, in objects of mixed sizes

The cache lies under TMPDIR, which should be on the kind of disk that is of interest."""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit.bench import report
from toolkit.bench_disk import churn, scale
from toolkit.bench_disk.node import Cache, origin
from toolkit.build import programs
from toolkit.processes import run_tool


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench-disk", description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["scale", "churn"])
    parser.add_argument("--objects", metavar="N", type=int, default=1_000_000,
                        help="for scale (default: 1000000)")
    parser.add_argument("--megabytes", metavar="N", type=int, default=256,
                        help="of disk, for churn (default: 256)")
    options = parser.parse_args()
    if options.objects < 1000 or options.megabytes < 16:
        parser.error("it takes at least 1000 objects and 16 megabytes")
    built = programs()
    with TemporaryDirectory(prefix="larder-bench-") as name, origin(Path(name)) as address:
        if options.only != "churn":
            scale.run(Cache(built, Path(name, "scale"), address), options.objects)
        if options.only != "scale":
            churn.run(Cache(built, Path(name, "churn"), address), options.megabytes)
    print(f"Machine: {report.hardware()}.")
    return 0


run_tool("bench-disk", main)
