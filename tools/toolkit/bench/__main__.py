"""Runs wrk against Larder and other caches on loopback, and prints a Markdown table.

The server has one core; wrk and the origin (nginx) share another. In each round every server in
turn is started afresh, warmed and measured. Only ratios within one run can be compared."""

import argparse
import os
import resource
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TypeVar

from toolkit.bench import isolation, report
from toolkit.bench.measure import Sample, measure
from toolkit.bench.rows import ROWS, Row
from toolkit.bench.servers import ORIGIN, SERVERS, Server, started, version
from toolkit.build import Build
from toolkit.processes import CORES, ToolError, run_tool

BENCH_BUILD = Build("bench", ("CFLAGS=-g -O2",))

Named = TypeVar("Named", Row, Server)


@dataclass
class Options:
    rows: list[Row]
    servers: list[Server]
    rounds: int
    seconds: int
    isolation: bool


def some_of(choices: Sequence[Named]) -> Callable[[str], list[Named]]:
    def choose(text: str) -> list[Named]:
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


def parse_options() -> Options:
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    parser.add_argument("--rows", metavar="A,B", type=some_of(ROWS), default=ROWS,
                        help=f"some of {listed(ROWS)} (default: all)")
    parser.add_argument("--servers", metavar="A,B", type=some_of(SERVERS), default=SERVERS,
                        help=f"some of {listed(SERVERS)} (default: all)")
    parser.add_argument("--rounds", metavar="N", type=positive, default=5, help="default: 5")
    parser.add_argument("--seconds", metavar="N", type=positive, default=3,
                        help="of load in one measurement (default: 3)")
    parser.add_argument("--isolation", action="store_true",
                        help="instead, measure Larder's fetches beside thousands that are stuck")
    return Options(**vars(parser.parse_args()))


def run_row(row: Row, options: Options, programs: Path) -> dict[Server, list[Sample]]:
    *_, load_core, server_core = sorted(os.sched_getaffinity(0))
    servers = [server for server in options.servers if server.takes_part(row)]
    results: dict[Server, list[Sample]] = {server: [] for server in servers}
    with NamedTemporaryFile(prefix="larder-bench-", buffering=0) as body:
        body.write(os.urandom(row.size))
        variables = {**asdict(row), "programs": programs, "body": body.name,
                     "cache_control": "max-age=3600" if row.cacheable else "no-store"}
        with started(ORIGIN, load_core, variables) as origin:
            variables["origin_port"] = origin.port
            for turn in range(options.rounds):
                # Each round begins one server later, so that none always has the same place.
                for place in range(len(servers)):
                    server = servers[(turn + place) % len(servers)]
                    with started(server, server_core, variables) as instance:
                        sample = measure(instance, origin, row, options.seconds)
                    results[server].append(sample)
                    print(f"{row.name}, round {turn + 1}: {server.title}"
                          f" {sample.cpu_microseconds:.1f} µs", file=sys.stderr)
    return results


def main() -> int:
    options = parse_options()
    if CORES < 2:
        raise ToolError("the server and the load need a core each")
    os.environ["PATH"] += ":/usr/sbin"
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    programs = BENCH_BUILD.make()
    if options.isolation:
        print(*isolation.table_lines(programs, options.rounds, options.seconds), sep="\n")
        print(f"\nMachine: {report.hardware()}.")
        return 0

    lines = [line for row in options.rows
             for line in report.table_lines(row, run_row(row, options, programs))]
    tools = [(server.title, server.version_command) for server in options.servers]
    versions = [f"{title} {version(command, {'programs': programs})}"
                for title, command in [*tools, ("wrk", "wrk --version")] if command]
    print(report.HEADER, *lines, sep="\n")
    print(f"\nMedians of {options.rounds} x {options.seconds} s; errors are totals.")
    print(f"Versions: {', '.join(versions)}.")
    print(f"Machine: {report.hardware()}.")
    return 0


run_tool("bench", main)
