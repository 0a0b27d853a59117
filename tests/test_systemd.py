"""Living under systemd and logrotate. The test plays systemd's part; no service is started."""

import grp
import os
import pwd
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import HOST, PATIENCE, WITH_ADMIN, Admin, Client, Larder, eventually, server
from harness.http1 import Connection, open_socket
from harness.upgrade import adopt_orphans, await_departure, try_upgrade, upgrade

pytestmark = pytest.mark.http1_only

CONF = Path(__file__).parents[1] / "conf"
ACTIVATOR = """#!{python}
import fcntl, os, sys
for number, copy in enumerate([fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, 100) for fd in {fds}], 3):
    os.dup2(copy, number)
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(len({fds})))
os.execv({program!r}, [{program!r}, *sys.argv[1:]])
"""


@pytest.fixture
def larder(make_larder, origin):
    adopt_orphans(True)
    yield make_larder(origin)
    adopt_orphans(False)


@pytest.fixture
def keep():
    with ExitStack() as stack:
        yield stack.enter_context


def activate(larder, *sockets):
    """Has larderd started as a socket unit would start it."""
    larder.passed = [sock.fileno() for sock in sockets]
    script = larder.folder / "activate"
    script.write_text(ACTIVATOR.format(python=sys.executable, fds=larder.passed,
                                       program=str(larder.program)))
    script.chmod(0o755)
    larder.program = script
    return larder


def address_of(sock):
    return f"127.0.0.1:{sock.getsockname()[1]}"


def test_systemd_is_told_of_each_change_by_the_main_process(larder, keep):
    manager = keep(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    manager.bind(path := str(larder.folder / "notify"))
    manager.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    manager.settimeout(PATIENCE)
    larder.environment["NOTIFY_SOCKET"] = path

    def told(by):
        text, [(_, _, credentials)], *_ = manager.recvmsg(4096, 64)
        assert int.from_bytes(credentials[:4], sys.byteorder) == by.pid
        return dict(line.split("=") for line in text.decode().splitlines())

    old = larder.start().process
    assert told(old) == {"READY": "1", "STATUS": "Serving"}
    larder.reload()
    assert told(old).keys() == {"RELOADING", "MONOTONIC_USEC", "STATUS"}
    assert told(old) == {"READY": "1", "STATUS": "Serving"}

    larder.set("cache", ram="plenty").write()
    for name, attempt in ("reload", Larder.try_reload), ("upgrade", try_upgrade):
        attempt(larder)
        assert "RELOADING" in told(old)
        assert told(old) == {"READY": "1", "STATUS": f"Serving; the last {name} failed"}

    await_departure(larder, upgrade(larder.set("cache", ram="16M")))
    assert "RELOADING" in told(old)
    assert told(old) == {"MAINPID": str(larder.process.pid), "READY": "1", "STATUS": "Serving"}
    larder.stop()
    assert told(larder.process)["STOPPING"] == "1"


@WITH_ADMIN[0]
@WITH_ADMIN[1]
def test_passed_sockets_serve_through_upgrades_and_restarts(larder, keep):
    port, admin_port = (keep(socket.create_server(("127.0.0.1", 0))) for _ in range(2))
    path = larder.folder / "socket"
    local = keep(socket.create_server(str(path), family=socket.AF_UNIX))
    larder.set("server", listen=f"{address_of(port)}, unix:{path}, 127.0.0.1:0")
    activate(larder.set("admin", listen=address_of(admin_port)), admin_port, local, port)
    for _ in range(2):
        early = Connection(keep(open_socket(address_of(port))), HOST)
        early.request("/a")
        larder.start()
        assert early.response().status == 200
        early.close()
        await_departure(larder, upgrade(larder))
        assert [larder.connect(listener).ask("/a").status for listener in range(3)] == [200] * 3
        assert Admin(larder).get("/v1/status").status == 200
        larder.stop()
        assert path.exists()


def test_an_ipv4_client_of_a_dual_stack_socket_keeps_its_address(origin, larder, keep):
    if not socket.has_dualstack_ipv6():
        pytest.skip("this machine has no IPv6")
    port = keep(socket.create_server(("::ffff:127.0.0.1", 0), family=socket.AF_INET6,
                                     dualstack_ipv6=True))
    larder.set("server", listen=f"[::ffff:127.0.0.1]:{port.getsockname()[1]}")
    activate(larder, port).start()
    assert Connection(keep(open_socket(address_of(port))), HOST).ask("/a").status == 200
    assert origin.last["X-Forwarded-For"] == "127.0.0.1"


def test_a_passed_socket_that_does_not_fit_is_named(larder, keep):
    program = larder.program
    port = keep(socket.create_server(("127.0.0.1", 0)))
    for sock, cause in [(port, f"{address_of(port)} was passed in, but no listen"),
                        (keep(socket.socket(type=socket.SOCK_DGRAM)), "needs ListenStream")]:
        larder.program = program
        result = activate(larder, sock).run("-c", larder.write())
        assert result.returncode == 1 and cause in result.stderr


@pytest.fixture
def units(build, tmp_path):
    text = (CONF / "systemd/larder.service.in").read_text()
    (tmp_path / "larder.service").write_text(text.replace("@bindir@", str(build)))
    (tmp_path / "larder.socket").write_text((CONF / "systemd/larder.socket").read_text())
    return tmp_path / "larder.service", tmp_path / "larder.socket"


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", "--man=no", *arguments], capture_output=True,
                          text=True, timeout=PATIENCE)


def test_the_units_are_valid_and_hardened(units):
    result = analyze("verify", *units)
    assert result.returncode == 0 and "larder." not in result.stderr, result.stderr
    result = analyze("security", "--offline=yes", "--threshold=20", units[0])
    assert result.returncode == 0, result.stdout


def test_the_socket_unit_agrees_with_the_packages_file():
    address = re.search(r"ListenStream=(.*)", (CONF / "systemd/larder.socket").read_text())[1]
    assert f"\nlisten = {address} " in (CONF / "debian/larder.ini").read_text()


@server(access_log="access.log")
def test_logrotate_loses_no_line(larder):
    client, folder = Client(larder.start()), larder.folder
    owner = f"{pwd.getpwuid(os.geteuid()).pw_name} {grp.getgrgid(os.getegid()).gr_name}"
    rules = (CONF / "logrotate").read_text().replace("/var/log/larder", str(folder))
    # A shell function stands in for systemctl.
    stand_in = f'systemctl() {{ [ "$1" != kill ] || kill -"${{3#*=}}" {larder.process.pid}; }}'
    (folder / "rules").write_text(rules.replace("su larder larder", f"su {owner}")
                                  .replace("postrotate\n", f"postrotate\n{stand_in}\n"))
    (folder / "rules").chmod(0o644)
    client.get("/before")
    eventually((folder / "access.log").read_text)
    subprocess.run(["/usr/sbin/logrotate", "--force", "--state", folder / "state",
                    folder / "rules"], check=True, timeout=PATIENCE)
    larder.wait_for_message("reopened the access log")
    larder.settle()
    client.get("/after")
    larder.stop()
    assert [re.findall(r"GET (\S+)", (folder / name).read_text())
            for name in ("access.log.1", "access.log")] == [["/before"], ["/after"]]
