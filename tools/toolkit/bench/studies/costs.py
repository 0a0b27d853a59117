"""How the CPU for a RAM hit changes with the objects, the connections, the workers and the log."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import median

from toolkit.bench import clients, report
from toolkit.bench.measure import Plan, Sample, Testbed, compare, prepared
from toolkit.bench.rows import Row
from toolkit.bench.servers import Server, load_core, server_core
from toolkit.processes import ToolError, running
from toolkit.server import thread_seconds
from toolkit.units import KB

HITS = Row("hits", "", KB)
OPENING_SECONDS = 60
SETTLING_SECONDS = 0.5


def table(plan: Plan, groups: list[list[Row]], measure: Callable[[Testbed], Sample],
          servers: list[Server], share: str = "",
          prepare: Callable[[Testbed], object] = Testbed.warm_up) -> Iterator[str]:
    """A ratio is to the first row of its group. `share` is the title for the samples' shares."""
    yield report.header(["With", "Server"], ["CPU µs/request", "Range", "Ratio", "Requests/s",
                                             "To origin", *[share] * bool(share), "Errors"])
    for rows in groups:
        results = compare(plan, {(server, row): prepared(plan, server, row, measure, prepare)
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
    return table(plan, [rows], lambda setup: setup.sample(plan.seconds), plan.larders)


def steady_sample(setup: Testbed, seconds: int) -> Sample:
    """Of the middle of a load, which leaves out opening and closing the connections."""
    row, fetched = setup.row, setup.origin_requests()
    descriptors = f"/proc/{setup.server.process.pid}/fd"
    command = clients.wrk_command(setup.server.port, row, OPENING_SECONDS + seconds,
                                  range(row.objects), "random")
    with running(command, stdout=subprocess.PIPE) as wrk:
        def figures_at(moment: float) -> tuple[int, float, float]:
            for line in wrk.stdout or []:
                if line.strip().isdigit() and time.monotonic() >= moment:
                    return int(line), time.monotonic(), setup.server.cpu_seconds()
            raise ToolError("the load ended early")

        while wrk.poll() is None and len(os.listdir(descriptors)) < row.connections:
            time.sleep(0.05)
        first, began, cpu_before = figures_at(time.monotonic() + SETTLING_SECONDS)
        last, ended, cpu = figures_at(began + seconds)
        wrk.send_signal(signal.SIGINT)
        whole = clients.wrk_outcome(wrk.communicate()[0])
    setup.server.await_idle()
    return Sample(replace(whole, requests=last - first, seconds=ended - began),
                  1e6 * (cpu - cpu_before) / (last - first),
                  (setup.origin_requests() - fetched) / whole.requests)


def connections(plan: Plan) -> Iterator[str]:
    rows = [replace(HITS, title=f"{count:,} connections", connections=count, objects=1000)
            for count in (100, 10_000)]
    # The floor shows how much of the difference is the kernel's.
    return table(plan, [rows], lambda setup: steady_sample(setup, plan.seconds),
                 [each for each in plan.servers if not each.is_peer],
                 prepare=lambda setup: setup.ask(range(setup.row.objects)))


def workers(plan: Plan) -> Iterator[str]:
    def measure(setup: Testbed) -> Sample:
        """A second worker has to share the load's core."""
        threads = setup.server.threads("worker")
        for thread, core in zip(threads, (server_core(), load_core())):
            os.sched_setaffinity(thread, {core})
        before = [thread_seconds(thread) for thread in threads]
        sample = setup.sample(plan.seconds)
        used = [thread_seconds(thread) - start for thread, start in zip(threads, before)]
        return replace(sample, share=max(used) / sum(used))

    # Pipelining makes the load cheap, so that both workers are busy and any contention shows.
    # With many objects there is none, which leaves what it costs to share a core with the load.
    loads = {"": replace(HITS, objects=1),
             ", 16 requests pipelined": replace(HITS, objects=1, streams=16),
             f", {HITS.objects:,} objects": HITS}
    groups = [[replace(row, title=title + suffix, workers=count)
               for title, count in (("One worker", 1), ("Two workers", 2))]
              for suffix, row in loads.items()]
    return table(plan, groups, measure, plan.larders, "Busiest worker's part")


def log(plan: Plan) -> Iterator[str]:
    def measure(setup: Testbed) -> Sample:
        file = setup.server.folder / "access.log"
        setup.server.await_idle()
        file.write_bytes(b"")
        sample = setup.sample(plan.seconds, until_idle=True)
        return replace(sample, share=file.read_bytes().count(b"\n") / sample.load.requests)

    rows = [replace(HITS, title="No log"),
            *(replace(HITS, title=f"`{form}`, to a file", access_log="access.log", log_format=form)
              for form in ("combined", "json"))]
    return table(plan, [rows], measure, plan.larders, "Logged")
