"""A server on loopback: its port, its certificate, its process, and what /proc says of it."""

import grp
import os
import pwd
import shlex
import signal
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

from toolkit.processes import Process, ToolError, run, running

START_SECONDS = 60
IDLE_SECONDS = 0.3

Variables = Mapping[str, object]


def reserve(held: ExitStack, port: int = 0) -> str:
    """An address with this port, or with a free one for 0 or a busy one. Until `held` closes, a
    server can listen there and the kernel gives the port to nobody else."""
    holder = held.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, port != 0)
    try:
        holder.bind(("127.0.0.1", port))
    except OSError:
        if port == 0:
            raise
        return reserve(held)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
    return f"127.0.0.1:{holder.getsockname()[1]}"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host, int(port)


def make_certificate(folder: Path, name: str) -> Path:
    """A self-signed certificate for 127.0.0.1, with its key in the same file."""
    file = folder / "certificate.pem"
    run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1",
         "-keyout", file, "-out", file])
    return file


def _stat_fields(pid: int) -> list[str]:
    """The fields of /proc/PID/stat from the third on, or none if the process has gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return []


def thread_seconds(thread: int) -> float:
    """A thread's CPU time, to the nanosecond."""
    return int(Path(f"/proc/{thread}/task/{thread}/schedstat").read_text().split()[0]) / 1e9


@dataclass(frozen=True)
class Instance:
    """A running server. `folder` has its configuration."""

    process: Process
    address: str
    folder: Path

    @property
    def port(self) -> int:
        return split_address(self.address)[1]

    def family(self) -> list[int]:
        """The process and all its descendants."""
        parents = {pid: int(fields[1]) for pid in map(int, filter(str.isdigit, os.listdir("/proc")))
                   if (fields := _stat_fields(pid))}
        members = [self.process.pid]
        for member in members:
            members += [pid for pid, parent in parents.items() if parent == member]
        return members

    def threads(self, name: str = "") -> list[int]:
        """All the threads of the family, or those with this name."""
        return [int(thread.name) for pid in self.family()
                for thread in Path(f"/proc/{pid}/task").glob("*")
                if not name or (thread / "comm").read_text().strip() == name]

    def cpu_seconds(self) -> float:
        """User and system time of every thread and process, also those that have ended."""
        ticks = sum(int(field) for pid in self.family() for field in _stat_fields(pid)[11:15])
        return ticks / os.sysconf("SC_CLK_TCK")

    def proc_value(self, file: str, name: str) -> int:
        """A number from a file of /proc/PID."""
        text = "\n" + Path(f"/proc/{self.process.pid}/{file}").read_text()
        return int(text.partition(f"\n{name}:")[2].split()[0])

    def memory(self, *names: str) -> int:
        """The sum of these lines of /proc/PID/status, in bytes."""
        return sum(self.proc_value("status", name) for name in names) * 1024

    def pin(self, core: int) -> None:
        """Also moves any thread that chose its own core, as Traffic Server's do."""
        for thread in self.threads():
            with suppress(ProcessLookupError):
                os.sched_setaffinity(thread, {core})

    def send(self, signal_number: int) -> None:
        for pid in self.family() if self.process.returncode is None else []:
            with suppress(ProcessLookupError):
                os.kill(pid, signal_number)

    def await_idle(self) -> None:
        """Waits until the server uses next to no CPU, and no thread waits for the disk."""
        while True:
            used = self.cpu_seconds()
            time.sleep(IDLE_SECONDS)
            if (self.cpu_seconds() - used < 0.05 * IDLE_SECONDS
                    and all(_stat_fields(thread)[:1] != ["D"] for thread in self.threads())):
                return


def expand(command: str, variables: Variables) -> list[str]:
    return [Template(word).substitute(variables) for word in shlex.split(command)]


@contextmanager
def named_in_errors(title: str, instance: Instance) -> Iterator[None]:
    """Adds a name, and the end of the output of a server from `started`, to a failure."""
    try:
        yield
    except ToolError as error:
        output = (instance.folder / "output.log").read_text(errors="replace")[-2000:]
        raise ToolError(f"{title}: {error}\n{output}".rstrip()) from None


def _await_listening(instance: Instance) -> None:
    deadline = time.monotonic() + START_SECONDS
    while instance.process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(split_address(instance.address), 1):
            return
        time.sleep(0.02)
    raise ToolError("it did not start")


@contextmanager
def started(title: str, command: str, templates: Iterable[Path], variables: Variables,
            core: int | None = None) -> Iterator[Instance]:
    """Runs any server in a temporary folder. The command and the templates have their $variables
    filled in, among them $folder, $port, $user and $group."""
    with TemporaryDirectory(prefix="larder-server-") as name, ExitStack() as held:
        folder, address = Path(name), reserve(held)
        variables = {**variables, "folder": folder, "port": split_address(address)[1],
                     "user": pwd.getpwuid(os.getuid()).pw_name,
                     "group": grp.getgrgid(os.getgid()).gr_name}
        for template in templates:
            text = Template(template.read_text()).substitute(variables)
            (folder / template.name).write_text(text)
        launcher = [] if core is None else ["taskset", "-c", str(core)]
        with ((folder / "output.log").open("w") as output,
              running([*launcher, *expand(command, variables)], cwd=folder, stdout=output,
                      stderr=subprocess.STDOUT) as process):
            instance = Instance(process, address, folder)
            try:
                with named_in_errors(title, instance):
                    _await_listening(instance)
                yield instance
            finally:
                instance.send(signal.SIGKILL)  # it has nothing to save, and some take long to stop
