"""Fills a larderd with two workers over HTTP on loopback, and prints a Markdown table.

Exits with 1 if the process grows by more than 1.1 times `ram`, a 1 KB object costs more than 450
bytes beyond its body, a trace's hit ratio is more than a point from replay's, or an overload
passes the bound on memory, locks others out or is not recovered from."""

import argparse
from pathlib import Path

from toolkit.build import programs
from toolkit.capacity import memory, overload, sites, stall, trace
from toolkit.capacity.overload import cases, trial
from toolkit.processes import run_tool
from toolkit.units import MB


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tools/capacity", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for_memory, for_trace, for_stall, _, for_overload = (
        commands.add_parser(module.__name__.rpartition(".")[2], help=module.__doc__)
        for module in (memory, trace, stall, sites, overload))
    for command in for_memory, for_stall:
        command.add_argument("--megabytes", type=int, default=256, help="of ram (default: 256)")
    for command in for_memory, for_trace:
        command.add_argument("--policy", default="lfu", help="default: lfu")
    for_memory.add_argument("--load", action="append", choices=memory.LOADS,
                            help="repeatable (default: all)")
    for_overload.add_argument("--case", action="append", choices=cases.CASES,
                              help="repeatable (default: all)")
    for_trace.add_argument("traces", metavar="TRACE", type=Path, nargs="+",
                           help="lines of TIME ID SIZE, plain or xz")
    return parser.parse_args()


def main() -> int:
    options = parse_options()
    if options.command == "sites":
        sites.report(programs())
        return 0
    if options.command == "overload":
        return int(not trial.report(programs(), options.case or list(cases.CASES)))
    if options.command == "stall":
        stall.report(programs(), options.megabytes * MB)
        return 0
    if options.command == "trace":
        return int(not trace.report(programs(), options.traces, options.policy))
    return int(not memory.report(programs(), options.megabytes * MB, options.policy,
                                 options.load or list(memory.LOADS)))


run_tool("capacity", main)
