"""Runs each case against a larderd of its own, while a bystander asks another site and the admin
port. The bound is worked out from the most that larderd's gauges showed, or from their limits
if those are less. That is stricter than the bound from the limits alone."""

import http.client
import io
import re
import resource
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from toolkit import origin
from toolkit.capacity.node import WORKERS
from toolkit.capacity.overload.cases import CASES, Case
from toolkit.capacity.overload.clients import HOST, Clients, small_buffer_socket
from toolkit.capacity.overload.responses import answer
from toolkit.http1 import TIMEOUT_SECONDS
from toolkit.larderd import Larderd, serving
from toolkit.processes import ToolError
from toolkit.server import make_certificate, reserve
from toolkit.units import KB, MB

TOKEN = "the-token-of-this-trial"
HOLD_SECONDS = 4
RECOVERY_SECONDS = 120

SETTINGS = """
[server]
listen = 127.0.0.1:0
listen_tls = {tls_address}
workers = {workers}
client_memory = 1G
max_fetches = 10000

[admin]
listen = 127.0.0.1:0
token = {token}

[cache]
dir = {folder}/cache
{cache}

[site {host}]
origin = http://127.0.0.1:{port}
purge_from = 127.0.0.1
tls_cert = {certificate}
{site}

[site bystander]
origin = {other_origin}
"""


def bound(gauges: Counter[str]) -> float:
    ram = min(gauges["ram_bytes"], gauges["ram_limit_bytes"])
    clients = min(gauges["client_memory_bytes"], gauges["client_memory_limit_bytes"])
    fetches = min(gauges["fetches"], gauges["fetches_limit"])
    return 1.1 * (ram + clients) + 128 * KB * fetches + 64 * MB


def get(address: str, target: str, fields: dict[str, str]) -> str | None:
    """The body of a 200, on a new connection."""
    with closing(http.client.HTTPConnection(address, timeout=TIMEOUT_SECONDS)) as connection:
        try:
            connection.request("GET", target, headers=fields)
            response = connection.getresponse()
            return response.read().decode() if response.status == 200 else None
        except (OSError, http.client.HTTPException):
            return None


class Bystander:
    def __init__(self, larderd: Larderd) -> None:
        self._larderd = larderd
        self.gauges: Counter[str] = Counter()
        self.peaks: Counter[str] = Counter()
        self.peak_memory = 0
        self.answers: list[bool] = []
        self.admin_failures = 0
        self.slowest = 0.0

    def read_gauges(self) -> bool:
        text = get(self._larderd.admin, "/metrics", {"Authorization": f"Bearer {TOKEN}"})
        for name, value in re.findall(r"^larder_(\S+) (\d+)$", text or "", re.MULTILINE):
            self.gauges[name] = int(value)
        self.peaks |= self.gauges
        self.admin_failures += text is None
        return text is not None

    def is_served(self, host: str) -> bool:
        return get(self._larderd.address, "/pass/", {"Host": host}) is not None

    def ask(self) -> None:
        start = time.monotonic()
        self.answers.append(self.is_served("bystander") & self.read_gauges())
        self.slowest = max(self.slowest, time.monotonic() - start)

    def measure(self) -> None:
        self.peak_memory = max(self.peak_memory, self._larderd.memory("RssAnon", "RssShmem"))
        self.read_gauges()

    @contextmanager
    def watching(self) -> Iterator[None]:
        over = threading.Event()

        def repeat(step: Callable[[], None]) -> None:
            step()
            while not over.wait(0.2):
                step()

        self.measure()
        threads = [threading.Thread(target=repeat, args=[step])
                   for step in (self.ask, self.measure)]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            over.set()
            for thread in threads:
                thread.join()

    def await_plateau(self) -> None:
        before = 0
        while self.peak_memory > 1.01 * before:
            before = self.peak_memory
            time.sleep(HOLD_SECONDS)

    def await_recovery(self) -> float | None:
        """The seconds until nothing of the load is left, and its site is served."""
        start = time.monotonic()
        while (taken := time.monotonic() - start) < RECOVERY_SECONDS:
            if (self.read_gauges() and self.gauges["fetches"] == self.gauges["connections"] == 0
                    and self.is_served(HOST)):
                return taken
            time.sleep(0.2)
        return None


def origin_listener(stack: ExitStack, backlog: int) -> socket.socket:
    listener = stack.enter_context(small_buffer_socket())
    listener.bind(("127.0.0.1", 0))
    listener.listen(backlog)
    return listener


def try_case(programs: Path, case: Case) -> bool:
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix="larder-overload-"))
        listener = origin_listener(stack, 0 if case.deaf else origin.BACKLOG)
        if not case.deaf:
            stack.enter_context(origin.serving(answer, listener))
        other = stack.enter_context(origin.serving(answer, origin_listener(stack, origin.BACKLOG)))
        tls_address, log = reserve(stack), io.StringIO()
        settings = SETTINGS.format(
            workers=WORKERS, token=TOKEN, folder=folder, cache=case.cache, site=case.site,
            host=HOST, tls_address=tls_address, certificate=make_certificate(Path(folder), HOST),
            port=listener.getsockname()[1], other_origin=other)
        larderd = stack.enter_context(serving(
            programs, settings, messages=log, launcher=["prlimit", f"--nofile={case.descriptors}"]))
        bystander = Bystander(larderd)
        clients = Clients(larderd.address, larderd.admin, tls_address)
        with closing(clients), bystander.watching():
            case.load(clients)
            bystander.await_plateau()
            bystander.ask()
            served_under_load = bystander.answers[-1]
        if case.deaf:
            stack.enter_context(origin.serving(answer, listener))
        recovery = bystander.await_recovery()
    return print_row(case, bystander, served_under_load, recovery, log.getvalue().count("\n"))


def print_row(case: Case, bystander: Bystander, served: bool, recovery: float | None,
              log_lines: int) -> bool:
    peaks = bystander.peaks
    problems = ["over the bound"] * (bystander.peak_memory > bound(peaks))
    problems += ["others were locked out"] * (not served)
    problems += ["the admin port failed"] * (bystander.admin_failures > 0)
    problems += ["did not recover"] * (recovery is None)
    reasons = [match[1] for name in peaks
               if peaks[name] and (match := re.fullmatch(r'overloads_total{reason="(.*)"}', name))]
    notes = [f"`{reason}`" for reason in reasons] + [f"**{problem}**" for problem in problems]
    cells = [case.title, f"{bystander.peak_memory / MB:,.0f}", f"{bound(peaks) / MB:,.0f}",
             f"{sum(bystander.answers)} of {len(bystander.answers)}", f"{bystander.slowest:.1f}",
             "never" if recovery is None else f"{recovery:.0f}", str(log_lines), ", ".join(notes)]
    print("|", " | ".join(cells), "|", flush=True)
    return not problems


def report(programs: Path, names: list[str]) -> bool:
    needed = max(CASES[name].descriptors for name in names)
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if most < needed:
        raise ToolError(f"this needs {needed} descriptors, and `ulimit -Hn` is {most}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    print("| Load | Peak, MB | Bound, MB | Others answered | Slowest, s | Back in, s | Log lines "
          "| Limits met |")
    print("| --- | ---: | ---: | ---: | ---: | ---: | ---: | --- |")
    return all([try_case(programs, CASES[name]) for name in names])
