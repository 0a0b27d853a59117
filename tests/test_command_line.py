"""larderd's arguments, and starting up."""

import re
import socket

import pytest

from harness import FRESH, HIT, SITE, Client, reply


@pytest.fixture
def node(make_larder, origin):
    """A node that has not been started."""
    return make_larder(origin)


def test_one_origin_needs_no_file(origin, node):
    origin.on("/a", reply(FRESH))
    client = Client(node.start("--origin", origin.url, "--listen", "127.0.0.1:0"))
    assert client.get("/a", "Host: any.example")["Cache-Status"] == "larder; fwd=uri-miss; stored"
    assert client.get("/a", "Host: any.example").cache == HIT


def test_help_and_version(node):
    usage, version = node.run("--help"), node.run("--version")
    assert (usage.returncode, version.returncode) == (0, 0)
    assert all(option in usage.stdout for option in ("-c", "-t", "--origin", "--listen"))
    assert re.search(r"\d+\.\d+", version.stdout)


def test_bad_arguments_are_named(origin, node):
    anywhere = "--listen", "127.0.0.1:0"
    for arguments, word in [
        (["--frobnicate"], "frobnicate"),
        (["-t", "-c", node.write(), "surplus"], "argument"),
        (["-c", node.file, "--origin", origin.url, *anywhere], "--origin"),
        (["-c", "absent.ini"], "absent.ini"),
        (["-c", node.folder], node.folder.name),
        (["--origin", f"ftp://{origin.authority}", *anywhere], "ftp"),
        (["--origin", origin.url, "--listen", "127.0.0.1:99999"], "99999"),
    ]:
        result = node.run(*arguments)
        assert result.returncode in (1, 2) and word in result.stderr, (arguments, result.stderr)


def test_checking_a_file_disturbs_nothing(origin, larder):
    log = larder.folder / "access.log"
    larder.set("server", listen=larder.addresses[0], access_log=log)
    assert larder.run("-t", "-c", larder.write()).returncode == 0
    assert not log.exists()
    assert origin.connections == []


@pytest.mark.parametrize("flags", [["-t"], []], ids=["checking", "starting"])
def test_every_error_in_a_file_is_reported_with_its_line(origin, node, flags):
    node.file.write_text("[server]\nlisten = 127.0.0.1:0\nwrokers = 2\n"
                         f"[site shop]\norigin = {origin.url}\nttl = soon\n")
    result = node.run(*flags, "-c", node.file)
    assert result.returncode == 1
    assert re.search(rf"{node.file}:3: .*wrokers.*workers", result.stderr)
    assert re.search(rf"{node.file}:6: .*soon", result.stderr)


def test_file_as_a_windows_editor_saves_it(origin, node):
    node.file.write_text(f"[Server]\r\n  Listen: 127.0.0.1:0 ; any port\r\n[site shop.example]\r\n"
                         f'  Origin = "{origin.url}"\r\n  TTL = 1h # caf\xe9', "utf-16", newline="")
    client = Client(node.start("-c", node.file))
    client.get("/a")
    assert client.get("/a").cache == HIT


def test_listeners_share_one_cache(origin, node):
    origin.on("/a", reply(FRESH))
    node.set("server", listen=f"127.0.0.1:0, unix:{node.folder}/socket", workers="auto").start()
    node.connect(0).ask("/a")
    assert node.connect(1).ask("/a").cache == HIT


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_ipv6_listener(origin, node):
    assert Client(node.set("server", listen="[::1]:0").start()).get("/a").status == 200
    assert origin.last["X-Forwarded-For"] == "::1"


@pytest.mark.parametrize("listen", ["127.0.0.1:0", "unix:{}/socket"])
def test_second_server_cannot_take_a_live_address(node, listen):
    address = node.set("server", listen=listen.format(node.folder)).start().addresses[0]
    result = node.run("-c", node.set("server", listen=address).write())
    assert result.returncode == 1
    assert address in result.stderr and "in use" in result.stderr
    assert Client(node).get("/a").status == 200


def test_unix_socket_left_by_a_crash_is_replaced(node):
    with socket.socket(socket.AF_UNIX) as left:
        left.bind(f"{node.folder}/socket")
    node.set("server", listen=f"unix:{node.folder}/socket").start()
    assert Client(node).get("/a").status == 200


def test_file_in_place_of_a_unix_socket_is_left_alone(node):
    precious = node.folder / "precious"
    precious.write_text("data")
    assert node.run("-c", node.set("server", listen=f"unix:{precious}").write()).returncode == 1
    assert precious.read_text() == "data"


def test_log_that_cannot_be_opened_stops_the_start(node):
    result = node.run("-c", node.set("server", access_log=node.folder / "absent/log").write())
    assert result.returncode == 1 and "absent/log" in result.stderr


def test_origin_may_be_down_at_the_start(origin, make_origin, node):
    node.set(SITE, origin=f"unix:{node.folder}/origin").start()
    assert Client(node).get("/a").status == 502
    make_origin(unix=node.folder / "origin")
    assert Client(node).get("/a").status == 200
