"""The results as Markdown."""

import os
import platform
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median

from toolkit.bench.clients import Paced
from toolkit.bench.measure import Sample
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server

COLUMNS = ["CPU µs/request", "Range", "To best peer", "Requests/s", "Client busy", "p99 ms",
           "To origin", "Stored", "Errors"]


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def header(labels: list[str], figures: list[str]) -> str:
    return line(labels + figures) + "\n" + line(["---"] * len(labels) + ["---:"] * len(figures))


def cost(samples: list[Sample]) -> float:
    return median(each.cpu_microseconds for each in samples)


def spread_cells(values: list[float], base: float | None, digits: int) -> list[str]:
    """The median, the range, and the median's ratio to `base`."""
    return [f"{median(values):,.{digits}f}",
            f"{min(values):,.{digits}f} to {max(values):,.{digits}f}",
            f"{median(values) / base:.2f}x" if base else ""]


def cost_cells(samples: list[Sample], base: float | None) -> list[str]:
    return spread_cells([each.cpu_microseconds for each in samples], base, 1)


def rate(samples: list[Sample]) -> str:
    return f"{median(each.load.requests / each.load.seconds for each in samples):,.0f}"


def share(samples: list[Sample]) -> str:
    shares = [each.share for each in samples if each.share is not None]
    return f"{median(shares):.0%}" if shares else ""


def errors(samples: list[Sample]) -> str:
    return str(sum(each.load.errors for each in samples))


def latency_columns(ratio: str) -> list[str]:
    return ["Median ms", "p99 ms", "Range", ratio, "Slowest ms"]


def latency_cells(runs: list[Paced], base: float | None) -> list[str]:
    return [f"{median(each.median for each in runs):.3f}",
            *spread_cells([each.p99 for each in runs], base, 3),
            f"{median(each.slowest for each in runs):.1f}"]


def table_lines(row: Row, results: dict[Server, list[Sample]]) -> Iterator[str]:
    best = min((cost(results[server]) for server in results if server.is_peer), default=None)
    for place, (server, samples) in enumerate(results.items()):
        yield line([
            row.title if place == 0 else "", server.title, *cost_cells(samples, best),
            rate(samples), f"{median(each.client_share for each in samples):.0%}",
            f"{median(each.load.p99_milliseconds for each in samples):.2f}",
            f"{median(each.origin_share for each in samples):.2%}", share(samples), errors(samples),
        ])


def hardware() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores,"
            f" {memory:.0f} GiB, {platform.freedesktop_os_release()['PRETTY_NAME']},"
            f" Linux {platform.release()}")
