"""Whether disk hits that have to wait for the disk hold up RAM hits."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

from toolkit.bench import report
from toolkit.bench.clients import Paced, pacing
from toolkit.bench.measure import Plan, Testbed, running_origin
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server, cores_awake, server_core
from toolkit.bench_disk.scale import forget_pages
from toolkit.processes import ToolError
from toolkit.units import KB, MB

RAM_RATE = 10_000
DISK_RATE = 2000
ROW = Row("cold", "a cold page cache", 8 * KB, objects=200, ram_megabytes=8, disk_megabytes=2048)
ON_DISK = range(1000, 41_000)
TITLE = f"{RAM_RATE:,} RAM hits a second beside {DISK_RATE:,} disk hits, all of 8 KB"

# In the order in which they run after a start. The last two ask for the same objects.
CASES = {"No disk hits": False, "Cold page cache": True, "Warm page cache": True}


@dataclass(frozen=True)
class Result:
    ram: Paced
    disk: Paced | None
    megabytes_read: float  # from the device


def measure_case(plan: Plan, setup: Testbed, has_disk_hits: bool) -> Result:
    pace = partial(pacing, plan.programs, setup.server.port, ROW, plan.seconds)
    read = setup.server.proc_value("io", "read_bytes")
    with pace(RAM_RATE, range(ROW.objects)) as ram:
        disk = None
        if has_disk_hits:
            with pace(DISK_RATE, ON_DISK) as outcome:
                disk = outcome()
            if disk.from_disk == 0:
                raise ToolError("no object came from the disk tier")
        return Result(ram(), disk, (setup.server.proc_value("io", "read_bytes") - read) / MB)


def measure(plan: Plan, start: Callable[[], AbstractContextManager[Testbed]],
            folder: Path) -> list[Result]:
    """The kernel keeps the pages that a process has mapped, so each round needs a new one."""
    os.sync()
    forget_pages(folder)
    with start() as setup, cores_awake():
        setup.server.await_idle()
        setup.warm_up()
        return [measure_case(plan, setup, has_disk_hits) for has_disk_hits in CASES.values()]


def server_lines(plan: Plan, server: Server) -> Iterator[str]:
    # Every start has the same origin, since a change of origin purges the site.
    with running_origin(ROW) as (origin, variables):
        @contextmanager
        def start() -> Iterator[Testbed]:
            with server.start(server_core(), {**variables, "programs": plan.programs}) as cache:
                yield Testbed(ROW, cache, origin)

        with start() as setup:
            # Twice, since writes are dropped when the disk falls behind.
            for _ in range(2):
                setup.add(ON_DISK)
                setup.server.await_idle()
        rounds = [measure(plan, start, Path(str(variables["cache_folder"])))
                  for _ in range(plan.rounds)]
    alone = median(each[0].ram.p99 for each in rounds)
    for title, results in zip(CASES, zip(*rounds)):
        ram, disk = [each.ram for each in results], [each.disk for each in results if each.disk]
        yield report.line([
            title, server.title, *report.latency_cells(ram, alone),
            f"{median(each.p99 for each in disk):.2f}" if disk else "",
            " and ".join(f"{median(each.from_disk / each.requests for each in flow):.0%}"
                         for flow in (ram, disk) if flow),
            f"{median(each.megabytes_read for each in results):.1f}",
            str(sum(each.errors for each in ram + disk))])


def table_lines(plan: Plan) -> Iterator[str]:
    yield report.header(["Beside", "Server"], [
        *report.latency_columns("Ratio"), "Disk hits' p99 ms", "From the disk tier, of each",
        "MB read from the device", "Errors"])
    for server in plan.larders:
        yield from server_lines(plan, server)
