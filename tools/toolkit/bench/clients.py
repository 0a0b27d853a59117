"""The programs that make the load. Each asks for numbered images, as a browser would."""

import json
import re
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from pathlib import Path
from tempfile import NamedTemporaryFile

from toolkit.bench.rows import Row
from toolkit.bench.servers import load_core
from toolkit.http1 import tls_context
from toolkit.processes import ToolError, run, running

SCRIPT = Path(__file__).parent / "load.lua"
CIPHER = "TLS_AES_128_GCM_SHA256"
# h2load gets a count, since with --duration it never ends if a handshake outlasts that.
H2LOAD_RATE = 60_000
FIELDS = [
    "User-Agent: Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    "Accept: image/avif,image/webp,image/png,image/svg+xml,image/*;q=0.8,*/*;q=0.5",
    "Accept-Language: en-US,en;q=0.5",
    "Accept-Encoding: gzip, deflate, br, zstd",
    "Referer: http://bench.example/",
    "Sec-Fetch-Dest: image",
    "Sec-Fetch-Mode: no-cors",
    "Sec-Fetch-Site: same-origin",
]


@dataclass(frozen=True)
class Load:
    requests: int
    seconds: float
    p99_milliseconds: float
    errors: int
    slowest: float = 0  # in milliseconds, from wrk only


@dataclass(frozen=True)
class Paced:
    requests: int
    errors: int
    from_disk: int  # by Larder's Cache-Status
    median: float  # these are in milliseconds
    p99: float
    slowest: float


def path_of(number: int | str) -> str:
    return f"/images/{number}.jpg"


def request_around_number(row: Row) -> list[str]:
    lines = [f"GET {path_of('#')} HTTP/1.1", f"Host: {row.host}", *FIELDS,
             f"Connection: {row.connection}", "", ""]
    return "\r\n".join(lines).split("#")


def bodies(port: int, row: Row, paths: Iterable[str]) -> Iterator[bytes]:
    with closing(HTTPSConnection("127.0.0.1", port, timeout=30, context=tls_context()) if row.tls
                 else HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        for path in paths:
            try:
                connection.request("GET", path, headers={"Host": row.host})
                yield connection.getresponse().read()
            except (OSError, HTTPException) as error:
                raise ToolError(f"GET {path} failed: {error}") from None


def on_load_core(*command: object) -> list[str]:
    return ["taskset", "-c", str(load_core()), *map(str, command)]


def wrk_command(port: int, row: Row, seconds: int, numbers: range, order: str) -> list[str]:
    return on_load_core(
        "wrk", "--threads=1", "--timeout=10s", f"--connections={row.connections}",
        f"--duration={seconds}s", f"--script={SCRIPT}", f"http://127.0.0.1:{port}",
        "--", order, numbers.start, len(numbers), row.streams, *request_around_number(row))


def wrk_outcome(output: str) -> Load:
    return Load(**json.loads(output.splitlines()[-1]))


def wrk(port: int, row: Row, seconds: int, numbers: range, order: str) -> Load:
    return wrk_outcome(run(wrk_command(port, row, seconds, numbers, order)))


def h2load(port: int, row: Row, seconds: int, numbers: range) -> Load:
    """Every connection goes through the objects in turn: h2load knows no other order."""
    with NamedTemporaryFile("w") as urls, NamedTemporaryFile("r") as log:
        urls.writelines(f"https://{row.host}{path_of(number)}\n" for number in numbers)
        urls.flush()
        output = run(on_load_core(
            "h2load", f"--connect-to=127.0.0.1:{port}", f"--input-file={urls.name}",
            f"--clients={row.connections}", f"--max-concurrent-streams={row.streams}",
            f"--requests={H2LOAD_RATE * seconds}", "--connection-inactivity-timeout=10",
            f"--npn-list={row.tls}", f"--tls13-ciphers={CIPHER}", f"--log-file={log.name}",
            *(f"--header={each}" for each in FIELDS)))
        microseconds = sorted(int(line.split()[2]) for line in log)
    counts = re.search(r"([\d.]+) req/s.*?(\d+) succeeded, (\d+) failed", output, re.S)
    agreed = f"Cipher: {CIPHER}\n" in output and f"Application protocol: {row.tls}\n" in output
    if not (counts and agreed and microseconds):
        raise ToolError(f"it did not answer in {row.tls} with {CIPHER}:\n{output}")
    rate, requests, errors = float(counts[1]), int(counts[2]), int(counts[3])
    return Load(requests, requests / rate, microseconds[len(microseconds) * 99 // 100] / 1000,
                errors)


@contextmanager
def pacing(programs: Path, port: int, row: Row, seconds: int, rate: int,
           numbers: range) -> Iterator[Callable[[], Paced]]:
    """Starts requests at a fixed rate, and gives a function that waits for their outcome."""
    def outcome() -> Paced:
        output, _ = process.communicate()
        if process.returncode != 0:
            raise ToolError(output)
        return Paced(**json.loads(output))

    with running(on_load_core(programs / "bench-pace", port, rate, seconds, numbers.start,
                              len(numbers), *request_around_number(row)),
                 stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        yield outcome
