"""Measures Larder and other caches on loopback, and prints Markdown tables.

The server has one core; the load and the origin (nginx) share another. The servers of a row are
started and warmed, and then measured in turn in each round. Only ratios within one run can be
compared."""

import argparse
import os
import resource
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from toolkit.bench import report
from toolkit.bench.measure import Plan, compare, prepared
from toolkit.bench.rows import ROWS, Row
from toolkit.bench.servers import SERVERS, Server, other_larder, version
from toolkit.bench.studies import STUDIES, Study
from toolkit.build import Build
from toolkit.processes import CORES, ToolError, run_tool

BENCH_BUILD = Build("bench", ("CFLAGS=-g -O2",))

Named = TypeVar("Named", Row, Server, Study)


@dataclass
class Options:
    rows: list[Row]
    studies: list[Study]
    servers: list[Server]
    larderd: list[Server]
    rounds: int
    seconds: int


def some_of(choices: Sequence[Named]) -> Callable[[str], list[Named]]:
    def choose(text: str) -> list[Named]:
        if text == "all":
            return list(choices)
        names = text.split(",")
        if unknown := set(names) - {each.name for each in choices}:
            raise argparse.ArgumentTypeError(f"{min(unknown)!r} is not one of {listed(choices)}")
        return [each for each in choices if each.name in names]
    return choose


def listed(choices: Sequence[Named]) -> str:
    return ", ".join(each.name for each in choices)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def larderd(text: str) -> Server:
    if not os.path.isfile(text) or not os.access(text, os.X_OK):
        raise argparse.ArgumentTypeError(f"{text!r} is not a program")
    return other_larder(text)


def parse_options() -> Options:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    parser.add_argument("--rows", metavar="A,B", type=some_of(ROWS), default=[],
                        help=f"some of {listed(ROWS)} (default: all, unless there are studies)")
    parser.add_argument("--studies", metavar="A,B", type=some_of(STUDIES), default=[],
                        help=f"all, or some of {listed(STUDIES)} (default: none)")
    parser.add_argument("--servers", metavar="A,B", type=some_of(SERVERS), default=SERVERS,
                        help=f"some of {listed(SERVERS)} (default: all)")
    parser.add_argument("--larderd", metavar="FILE", type=larderd, action="append", default=[],
                        help="measure this build too; may be repeated")
    parser.add_argument("--rounds", metavar="N", type=positive, default=5, help="default: 5")
    parser.add_argument("--seconds", metavar="N", type=positive, default=3,
                        help="of load in one measurement (default: 3)")
    parser.add_argument("--isolation", action="store_const", dest="studies",
                        const=some_of(STUDIES)("isolation"), help="short for --studies isolation")
    return Options(**vars(parser.parse_args()))


def print_rows(plan: Plan, rows: list[Row]) -> None:
    print(report.header(["Path", "Server"], report.COLUMNS))
    for row in rows:
        results = compare(plan, {
            server: prepared(plan, server, row, lambda setup: setup.sample(plan.seconds))
            for server in plan.servers if server.takes_part(row)})
        for line in report.table_lines(row, results):
            print(line)


def main() -> int:
    options = parse_options()
    if CORES < 2:
        raise ToolError("the server and the load need a core each")
    os.environ["PATH"] += ":/usr/sbin"
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    plan = Plan(BENCH_BUILD.make(), options.larderd + options.servers, options.rounds,
                options.seconds)
    if options.rows or not options.studies:
        print_rows(plan, options.rows or ROWS)
    for study in options.studies:
        print(f"\n### {study.title}\n")
        for line in study.table_lines(plan):
            print(line)

    tools = [(server.title, server.version_command) for server in plan.servers]
    tools += [("wrk", "wrk --version"), ("h2load", "h2load --version")]
    versions = [f"{title} {version(command, {'programs': plan.programs})}"
                for title, command in tools if command]
    print(f"\nMedians of {options.rounds} x {options.seconds} s; errors are totals.")
    print(f"Versions: {', '.join(versions)}.")
    print(f"Machine: {report.hardware()}.")
    return 0


run_tool("bench", main)
