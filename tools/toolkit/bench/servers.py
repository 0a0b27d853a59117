"""The servers, and how to run one from a temporary folder on one core."""

import grp
import os
import pwd
import re
import shlex
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

from toolkit.bench.rows import Row
from toolkit.processes import Process, ToolError, attempt, running

TEMPLATES = Path(__file__).parent / "templates"
START_SECONDS = 60
REST_SECONDS = 0.3

Variables = Mapping[str, object]


@dataclass(frozen=True)
class Server:
    """The commands, and the files in templates/NAME, have their $variables filled in."""

    name: str
    title: str
    command: str
    version_command: str = ""
    is_peer: bool = True
    takes_part: Callable[[Row], bool] = lambda row: True


# Varnish always logs, to shared memory. These are the records that a request writes.
VARNISH_LOG_TAGS = """
    Begin End Link Timestamp Hit HitMiss TTL Filters Storage Length Fetch_Body VCL_use VCL_call
    VCL_return SessOpen SessClose BackendOpen BackendClose ReqStart ReqMethod ReqURL ReqProtocol
    ReqHeader ReqUnset ReqAcct RespProtocol RespStatus RespReason RespHeader RespUnset BereqMethod
    BereqURL BereqProtocol BereqHeader BereqUnset BereqAcct BerespProtocol BerespStatus BerespReason
    BerespHeader BerespUnset
""".split()

NGINX = "nginx -p $folder -e stderr -c nginx.conf"
ORIGIN = Server("origin", "the origin", NGINX)
LARDER = Server("larder", "Larder", "$programs/larderd -c larder.ini",
                "$programs/larderd --version", is_peer=False)
# Of the peers, only Varnish can purge many objects by one request.
SERVERS = [
    LARDER,
    Server("nginx", "nginx", NGINX, "nginx -v", takes_part=lambda row: not row.purged),
    Server("varnish", "Varnish",
           "varnishd -F -j none -T none -n $folder/work -f $folder/default.vcl"
           " -a 127.0.0.1:$port -s $varnish_storage -p thread_pools=1 -p ban_lurker_age=0"
           f" -p vsl_mask=-{',-'.join(VARNISH_LOG_TAGS)}",
           "varnishd -V", takes_part=lambda row: not row.tls),
    Server("haproxy", "HAProxy", "haproxy -db -f haproxy.cfg", "haproxy -v",
           takes_part=lambda row: not row.disk_megabytes and not row.purged),
    Server("trafficserver", "Traffic Server", "traffic_server --run-root=$folder/runroot.yaml",
           "traffic_server --version", takes_part=lambda row: not row.tls and not row.purged),
    Server("floor", "Floor", "$programs/bench-floor $port $body $connection", is_peer=False,
           takes_part=lambda row: row.cacheable and not row.tls and not row.disk_megabytes),
]


def other_larder(program: str) -> Server:
    word = shlex.quote(os.path.abspath(program)).replace("$", "$$")
    return replace(LARDER, title=f"Larder ({program})", command=f"{word} -c larder.ini",
                   version_command=f"{word} --version")


def server_core() -> int:
    return max(os.sched_getaffinity(0))


def load_core() -> int:
    """The origin's too."""
    return sorted(os.sched_getaffinity(0))[-2]


@contextmanager
def cores_awake() -> Iterator[None]:
    """Spins on both cores, below all other work. A virtual core that halts can take milliseconds
    to wake, which would be all that a high percentile shows."""
    with ExitStack() as spinners:
        for core in (server_core(), load_core()):
            spinners.enter_context(running(["taskset", "-c", str(core), "chrt", "--idle", "0",
                                            "sh", "-c", "while :; do :; done"]))
        yield


def words(command: str, variables: Variables) -> list[str]:
    return [Template(word).substitute(variables) for word in shlex.split(command)]


def version(command: str, variables: Variables) -> str:
    _, output = attempt(words(command, variables))
    match = re.search(r"\d+\.\d+\.\d+", output)
    return match[0] if match else "(version unknown)"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def status_fields(pid: int) -> list[str]:
    """The fields of /proc/PID/stat from the third on, or none if the process has gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []


@dataclass(frozen=True)
class Instance:
    process: Process
    port: int
    core: int
    folder: Path = Path()

    def family(self) -> list[int]:
        """The process and all its descendants."""
        parents = {pid: int(fields[1]) for pid in map(int, filter(str.isdigit, os.listdir("/proc")))
                   if (fields := status_fields(pid))}
        members = [self.process.pid]
        for member in members:
            members += [pid for pid, parent in parents.items() if parent == member]
        return members

    def cpu_seconds(self) -> float:
        """User and system time of every thread and process, also those that have ended."""
        ticks = sum(int(field) for pid in self.family() for field in status_fields(pid)[11:15])
        return ticks / os.sysconf("SC_CLK_TCK")

    def figure(self, file: str, name: str) -> int:
        """A number from a file of /proc/PID."""
        text = Path(f"/proc/{self.process.pid}/{file}").read_text()
        return int(text.partition(f"\n{name}:")[2].split()[0])

    def threads(self) -> list[int]:
        return [int(thread.name) for pid in self.family()
                for thread in Path(f"/proc/{pid}/task").glob("*")]

    def pin(self) -> None:
        """Brings back any thread that chose its own core, as Traffic Server's do."""
        for thread in self.threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread, {self.core})

    def send(self, signal_number: int) -> None:
        for pid in self.family() if self.process.returncode is None else []:
            with suppress(ProcessLookupError):
                os.kill(pid, signal_number)

    @contextmanager
    def awake(self) -> Iterator[None]:
        """Afterwards it is stopped, so that its timers disturb no other server."""
        self.send(signal.SIGCONT)
        yield
        self.send(signal.SIGSTOP)

    def await_rest(self) -> None:
        """Until it uses next to no CPU, and no thread waits for the disk."""
        while True:
            used = self.cpu_seconds()
            time.sleep(REST_SECONDS)
            if (self.cpu_seconds() - used < 0.05 * REST_SECONDS
                    and all(status_fields(thread)[:1] != ["D"] for thread in self.threads())):
                return

    def await_listening(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
                return
            time.sleep(0.02)
        raise ToolError("it did not start")


@contextmanager
def blaming(server: Server, instance: Instance) -> Iterator[None]:
    """Adds the server's name and last words to a failure."""
    try:
        yield
    except ToolError as error:
        said = (instance.folder / "output.log").read_text(errors="replace")[-2000:]
        raise ToolError(f"{server.title}: {error}\n{said}".rstrip()) from None


@contextmanager
def started(server: Server, core: int, variables: Variables) -> Iterator[Instance]:
    with TemporaryDirectory(prefix="larder-bench-") as name:
        folder, port = Path(name), free_port()
        variables = {**variables, "folder": folder, "port": port,
                     "user": pwd.getpwuid(os.getuid()).pw_name,
                     "group": grp.getgrgid(os.getgid()).gr_name}
        for template in (TEMPLATES / server.name).glob("*"):
            text = Template(template.read_text()).substitute(variables)
            (folder / template.name).write_text(text)
        command = ["taskset", "-c", str(core), *words(server.command, variables)]
        with ((folder / "output.log").open("w") as output,
              running(command, cwd=folder, stdout=output, stderr=subprocess.STDOUT) as process):
            instance = Instance(process, port, core, folder)
            try:
                with blaming(server, instance):
                    instance.await_listening()
                yield instance
            finally:
                instance.send(signal.SIGKILL)  # it has nothing to save, and some take long to stop
