"""The results as Markdown."""

import os
import platform
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median

from toolkit.bench.measure import Sample
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server

COLUMNS = ["CPU µs/request", "Range", "To best peer", "Requests/s", "p99 ms", "To origin",
           "Stored", "Errors"]


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def header(labels: list[str], figures: list[str]) -> str:
    return line(labels + figures) + "\n" + line(["---"] * len(labels) + ["---:"] * len(figures))


def table_lines(row: Row, results: dict[Server, list[Sample]]) -> Iterator[str]:
    costs = {server: [each.cpu_microseconds for each in samples]
             for server, samples in results.items()}
    best = min((median(costs[server]) for server in results if server.is_peer), default=None)
    for place, (server, samples) in enumerate(results.items()):
        cost = median(costs[server])
        stored = [each.stored_share for each in samples if each.stored_share is not None]
        yield line([
            row.title if place == 0 else "",
            server.title,
            f"{cost:.1f}",
            f"{min(costs[server]):.1f} to {max(costs[server]):.1f}",
            f"{cost / best:.2f}x" if best else "",
            f"{median(each.load.requests / each.load.seconds for each in samples):,.0f}",
            f"{median(each.load.p99_milliseconds for each in samples):.2f}",
            f"{median(each.origin_share for each in samples):.2%}",
            f"{median(stored):.0%}" if stored else "",
            str(sum(each.load.errors for each in samples)),
        ])


def hardware() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores,"
            f" {memory:.0f} GiB, {platform.freedesktop_os_release()['PRETTY_NAME']},"
            f" Linux {platform.release()}")
