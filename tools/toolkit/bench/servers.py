"""The servers that are compared, and the cores that they and the load run on."""

import os
import re
import shlex
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from toolkit.bench.rows import Row
from toolkit.origin import NGINX
from toolkit.processes import attempt, running
from toolkit.server import Instance, Variables, expand, started

TEMPLATES = Path(__file__).parent / "templates"


@dataclass(frozen=True)
class Server:
    """The commands, and the files in templates/NAME, have their $variables filled in."""

    name: str
    title: str
    command: str
    version_command: str = ""
    is_peer: bool = True
    takes_part: Callable[[Row], bool] = lambda row: True

    def start(self, core: int, variables: Variables) -> AbstractContextManager[Instance]:
        return started(self.title, self.command, (TEMPLATES / self.name).glob("*"), variables, core)


# Varnish always logs, to shared memory. These are the records that a request writes.
VARNISH_LOG_TAGS = """
    Begin End Link Timestamp Hit HitMiss TTL Filters Storage Length Fetch_Body VCL_use VCL_call
    VCL_return SessOpen SessClose BackendOpen BackendClose ReqStart ReqMethod ReqURL ReqProtocol
    ReqHeader ReqUnset ReqAcct RespProtocol RespStatus RespReason RespHeader RespUnset BereqMethod
    BereqURL BereqProtocol BereqHeader BereqUnset BereqAcct BerespProtocol BerespStatus BerespReason
    BerespHeader BerespUnset
""".split()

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
    """The origin runs here too."""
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


def version(command: str, variables: Variables) -> str:
    _, output = attempt(expand(command, variables))
    match = re.search(r"\d+\.\d+\.\d+", output)
    return match[0] if match else "(version unknown)"


@contextmanager
def awake(instance: Instance) -> Iterator[None]:
    """Afterwards the server is stopped, so that its timers disturb no other."""
    instance.send(signal.SIGCONT)
    yield
    instance.send(signal.SIGSTOP)
