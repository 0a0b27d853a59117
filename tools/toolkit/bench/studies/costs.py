"""How the CPU for a RAM hit changes with the objects, the connections, the workers and the log."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

from toolkit.bench import clients, report
from toolkit.bench.measure import Plan, Sample, Stand, compare, turns
from toolkit.bench.rows import KB, Row
from toolkit.bench.servers import Server, load_core, server_core
from toolkit.processes import ToolError, running

HITS = Row("hits", "", KB)
OPENING_SECONDS = 60
SETTLING_SECONDS = 0.5


def table(plan: Plan, groups: list[list[Row]], measure: Callable[[Stand], Sample],
          servers: list[Server], share: str = "",
          prepare: Callable[[Stand], object] = Stand.warm_up) -> Iterator[str]:
    """A ratio is to the first row of its group. `share` is the title for the samples' shares."""
    yield report.header(["With", "Server"], ["CPU µs/request", "Range", "Ratio", "Requests/s",
                                             "To origin", *[share] * bool(share), "Errors"])
    for rows in groups:
        results = compare(plan, {(server, row): turns(plan, server, row, measure, prepare)
                                 for server in servers for row in rows})
        for (server, row), samples in results.items():
            yield report.line([
                row.title, server.title,
                *report.cost_cells(samples, report.cost(results[server, rows[0]])),
                report.rate(samples), f"{median(each.origin_share for each in samples):.2%}",
                *[report.share(samples)] * bool(share), report.errors(samples)])


def objects(plan: Plan) -> Iterator[str]:
    rows = [replace(HITS, title=f"{count:,} objects", objects=count, ram_megabytes=4096)
            for count in (100_000, 1_000_000)]
    return table(plan, [rows], lambda stand: stand.sample(plan.seconds), plan.larders)


def steady_sample(stand: Stand, seconds: int) -> Sample:
    """Of the middle of a load, which leaves out opening and closing the connections."""
    row, fetched = stand.row, stand.origin_requests()
    descriptors = f"/proc/{stand.server.process.pid}/fd"
    command = clients.wrk_command(stand.server.port, row, OPENING_SECONDS + seconds,
                                  range(row.objects), "random")
    with running(command, stdout=subprocess.PIPE) as wrk:
        def figures_at(moment: float) -> tuple[int, float, float]:
            for line in wrk.stdout or []:
                if line.strip().isdigit() and time.monotonic() >= moment:
                    return int(line), time.monotonic(), stand.server.cpu_seconds()
            raise ToolError("the load ended early")

        while wrk.poll() is None and len(os.listdir(descriptors)) < row.connections:
            time.sleep(0.05)
        first, began, cpu_before = figures_at(time.monotonic() + SETTLING_SECONDS)
        last, ended, cpu = figures_at(began + seconds)
        wrk.send_signal(signal.SIGINT)
        whole = clients.wrk_outcome(wrk.communicate()[0])
    stand.server.await_rest()
    return Sample(replace(whole, requests=last - first, seconds=ended - began),
                  1e6 * (cpu - cpu_before) / (last - first),
                  (stand.origin_requests() - fetched) / whole.requests)


def connections(plan: Plan) -> Iterator[str]:
    rows = [replace(HITS, title=f"{count:,} connections", connections=count, objects=1000)
            for count in (100, 10_000)]
    # The floor shows how much of the difference is the kernel's.
    return table(plan, [rows], lambda stand: steady_sample(stand, plan.seconds),
                 [each for each in plan.servers if not each.is_peer],
                 prepare=lambda stand: stand.ask(range(stand.row.objects)))


def workers(plan: Plan) -> Iterator[str]:
    def measure(stand: Stand) -> Sample:
        """A second worker has to share the load's core."""
        threads = [thread for thread in stand.server.threads()
                   if Path(f"/proc/{thread}/comm").read_text() == "worker\n"]
        for thread, core in zip(threads, (server_core(), load_core())):
            os.sched_setaffinity(thread, {core})
        before = [nanoseconds_run(thread) for thread in threads]
        sample = stand.sample(plan.seconds)
        used = [nanoseconds_run(thread) - start for thread, start in zip(threads, before)]
        return replace(sample, share=max(used) / sum(used))

    # Pipelining makes the load cheap, so that both workers are busy and any contention shows.
    # With many objects there is none, which leaves what it costs to share a core with the load.
    manners = {"": replace(HITS, objects=1),
               ", 16 requests pipelined": replace(HITS, objects=1, streams=16),
               f", {HITS.objects:,} objects": HITS}
    groups = [[replace(row, title=title + manner, workers=count)
               for title, count in (("One worker", 1), ("Two workers", 2))]
              for manner, row in manners.items()]
    return table(plan, groups, measure, plan.larders, "Busiest worker's part")


def nanoseconds_run(thread: int) -> int:
    return int(Path(f"/proc/{thread}/task/{thread}/schedstat").read_text().split()[0])


def log(plan: Plan) -> Iterator[str]:
    def measure(stand: Stand) -> Sample:
        file = stand.server.folder / "access.log"
        stand.server.await_rest()
        file.write_bytes(b"")
        sample = stand.sample(plan.seconds, to_rest=True)
        return replace(sample, share=file.read_bytes().count(b"\n") / sample.load.requests)

    rows = [replace(HITS, title="No log"),
            *(replace(HITS, title=f"`{form}`, to a file", access_log="access.log", log_format=form)
              for form in ("combined", "json"))]
    return table(plan, [rows], measure, plan.larders, "Logged")
