"""Comparisons beyond the rows. Each yields the lines of one table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from toolkit.bench.measure import Plan
from toolkit.bench.studies import cold, costs, idle, isolation, latency


@dataclass(frozen=True)
class Study:
    name: str
    title: str
    table_lines: Callable[[Plan], Iterator[str]]


STUDIES = [
    Study("latency", latency.TITLE, latency.table_lines),
    Study("objects", "Hits of 1 KB among many objects", costs.objects),
    Study("connections", "Hits of 1 KB over many connections", costs.connections),
    Study("idle", "The memory of a connection that has served one request", idle.table_lines),
    Study("workers", "Hits on one object of 1 KB", costs.workers),
    Study("log", "Hits of 1 KB with an access log", costs.log),
    Study("cold", cold.TITLE, cold.table_lines),
    Study("isolation", "Fetches beside thousands that are stuck", isolation.table_lines),
]
