"""Moves a site about three nodes on loopback, and prints Markdown tables.

  surge       the experiment of Ciciani et al.: the origin's load after a warm move and a cold one
  copy        how fast the copy runs when it is not throttled
  neighbours  another site's latency during a move at the default bandwidth

It fails if a figure misses its target."""

import argparse
import asyncio
from pathlib import Path

from toolkit.bench import report
from toolkit.bench_move import plot, speed, surge
from toolkit.build import programs
from toolkit.processes import ToolError, run_tool


async def measure(built: Path, only: str | None, plot_file: Path | None) -> list[str]:
    misses = []
    if only in (None, "surge"):
        results = [await surge.measure(built, alpha) for alpha in surge.ALPHAS]
        misses += surge.report(results)
        if plot_file:
            plot_file.write_text(plot.draw(results))
    if only in (None, "copy"):
        misses += await speed.report_copies(built)
    if only in (None, "neighbours"):
        misses += await speed.report_neighbours(built)
    return misses


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/bench-move", description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=["surge", "copy", "neighbours"])
    parser.add_argument("--plot", metavar="FILE", type=Path,
                        help="draw the surge as SVG, as in docs/moving.svg")
    options = parser.parse_args()
    misses = asyncio.run(measure(programs(), options.only, options.plot))
    print(f"Machine: {report.hardware()}.")
    if misses:
        raise ToolError("missed: " + "; ".join(misses))
    return 0


run_tool("bench-move", main)
