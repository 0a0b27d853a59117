"""tools/start. One test builds from a fresh copy; the others use the programs under test."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from harness import FRESH, HIT, PATIENCE, RENEWED, STORED, Client, eventually, reply
from harness.http1 import Connection, open_socket
from harness.larderd import SANITIZER_REPORT

TOP = Path(__file__).parents[1]
BUILD_PATIENCE = 40 * PATIENCE


def living_processes():
    """Each process's parent."""
    parents = {}
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = file.read_text().rpartition(")")[2].split()[:2]
            if state != "Z":
                parents[int(file.parent.name)] = int(parent)
    return parents


class Start:
    """A run of tools/start, which a Client can use as it would a node."""

    protocol = "HTTP/1.1"

    def __init__(self, top, arguments, environment, log):
        self.log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(
                ["nice", top / "tools/start", *arguments], cwd=log.parent, env=environment,
                stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT)

    @property
    def output(self):
        return self.log.read_text()

    def wait_for(self, text):
        deadline = time.monotonic() + BUILD_PATIENCE
        while text not in self.output:
            assert self.process.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.05)

    def serving(self):
        self.wait_for("Ctrl-C stops it")
        self.address = re.search(r"Larder is serving .* at (?:http://)?(\S+?)/?$",
                                 self.output, re.MULTILINE)[1]
        return self

    def connect(self):
        return Connection(open_socket(self.address), "localhost")

    def descendants(self):
        parents, family = living_processes(), [self.process.pid]
        for member in family:
            family += [pid for pid, parent in parents.items() if parent == member]
        return set(family[1:])

    def interrupt(self, number):
        """Returns the exit status, once all that it started has gone too."""
        started = eventually(self.descendants)
        self.process.send_signal(number)
        status = self.process.wait(PATIENCE)
        eventually(lambda: not started & set(living_processes()), "its children to end")
        return status

    def close(self):
        self.process.terminate()
        self.process.wait(PATIENCE)
        assert not SANITIZER_REPORT.search(self.output), self.output


@pytest.fixture
def start(build, tmp_path_factory):
    with ExitStack() as runs:
        def run(*arguments, top=TOP):
            # What is tested is that a fresh copy builds, and -Og is the quickest with fortify.
            settings = {"LARDER_BUILD": str(build) if top == TOP else "", "CFLAGS": "-Og"}
            log = tmp_path_factory.mktemp("start") / "output"
            settings["XDG_RUNTIME_DIR"] = str(log.parent)
            made = Start(top, arguments, os.environ | settings, log)
            runs.callback(made.close)
            return made

        yield run


@pytest.fixture
def fresh_copy(tmp_path):
    made_by_building = shutil.ignore_patterns(
        ".git", "build", "build-aux", "autom4te.cache", "aclocal.m4", "configure", "Makefile.in",
        "autoconf.h*", "config.status", "Makefile", "*.o", "__pycache__", ".*_cache")
    return shutil.copytree(TOP, tmp_path / "my larder", ignore=made_by_building)


def assert_hardened(program):
    elf = subprocess.check_output(["readelf", "--wide", "--segments", "--dynamic", "--dyn-syms",
                                   program], text=True)
    for mark in (r"FLAGS_1.* PIE", "GNU_RELRO", "BIND_NOW", r"GNU_STACK.* RW +0x",
                 "__stack_chk_fail", r"__\w*printf_chk"):
        assert re.search(mark, elf), f"{program.name} lacks {mark}"


def test_a_fresh_copy_builds_hardened_and_serves_a_miss_a_hit_and_a_304(start, fresh_copy):
    run = start("--listen", "127.0.0.1:0", top=fresh_copy).serving()
    client = Client(run)
    first = client.get("/")
    assert (first.status, first.cache) == (200, STORED)
    for outcome in (HIT, RENEWED):
        response = eventually(lambda: (each := client.get("/")).cache == outcome and each, outcome)
        assert (response.status, response.body) == (200, first.body)
    assert not list((fresh_copy / "src").rglob("*.o"))
    for name in "larderd", "larderctl", "larder-plan":
        assert_hardened(fresh_copy / "build/release" / name)
    assert run.interrupt(signal.SIGINT) == 0


def test_a_signal_stops_the_build(start, fresh_copy):
    run = start(top=fresh_copy)
    run.wait_for("Building in")
    assert run.interrupt(signal.SIGTERM) == 128 + signal.SIGTERM
    assert "Traceback" not in run.output


def assert_dashboard_opens(run):
    url, token = re.search(r"dashboard is at (\S+), with the token (\S+)", run.output).groups()
    subprocess.check_output(["curl", "-sf", "--noproxy", "*", "--oauth2-bearer", token,
                             f"{url}v1/overview"])


def test_the_printed_commands_work(start):
    run = start("--listen", "127.0.0.1:0").serving()
    commands = re.findall(r"^  (curl .*)$", run.output, re.MULTILINE)
    assert len({re.search(r"Host: (\w+)", command)[1] for command in commands}) == 3
    for command in commands:
        header = subprocess.check_output(f"{command} -s --noproxy '*'", shell=True, text=True)
        assert header.startswith("HTTP/1.1 200") and "fwd=uri-miss" in header
    private = next(command for command in commands if command.endswith("/cart"))
    assert b"detail=private" in subprocess.check_output(f"{private} -s --noproxy '*'", shell=True)
    assert_dashboard_opens(run)
    commands = re.findall(r"^  (.*/larderctl.*)$", run.output, re.MULTILINE)
    sites, explanation, purge = (subprocess.check_output(command, shell=True, text=True)
                                 for command in commands)
    assert "wiki" in sites and "ram" in explanation and "Purged" in purge


def test_the_clusters_printed_commands_move_a_site(start):
    run = start("--cluster", "--listen", "127.0.0.1:0")
    run.wait_for("Ctrl-C stops it")
    first, move, watch, again, move_on = re.findall(r"^  (curl .*|\S*/larderctl.*)$", run.output,
                                                    re.MULTILINE)

    def output_of(command):
        options = " -s --noproxy '*'" if command.startswith("curl") else ""
        return subprocess.check_output(command + options, shell=True, text=True, timeout=PATIENCE)

    assert "a; fwd=uri-miss; stored" in output_of(first)
    assert json.loads(output_of(move))["kind"] == "move"
    eventually(lambda: json.loads(output_of(watch))["jobs"][0]["state"] == "done", "the move")
    assert "b; hit" in output_of(again)
    assert "done" in output_of(move_on) and "c; hit" in output_of(again)
    assert_dashboard_opens(run)
    assert run.interrupt(signal.SIGINT) == 0


def test_each_demo_site_does_what_it_says(start):
    client = Client(start("--listen", "127.0.0.1:0").serving())

    def second_response(site, path):
        client.get(path, f"Host: {site}.localhost")
        return client.get(path, f"Host: {site}.localhost")

    assert second_response("shop", "/static/catalogue").ttl > 6 * 24 * 3600
    assert second_response("shop", "/cart").detail == "private"
    assert second_response("wiki", "/").cache == RENEWED


def test_an_origin_is_served_and_gets_its_own_host(start, origin):
    origin.on("/a", reply(FRESH, body=b"one"))
    client = Client(start(origin.url, "--listen", "127.0.0.1:0").serving())
    assert client.get("/a").cache == STORED
    assert client.get("/a").cache == HIT
    assert origin.last["Host"] == origin.url.removeprefix("http://")


def test_a_busy_port_is_reported_and_another_taken(start):
    with ExitStack() as stack:
        with suppress(OSError):  # then something else keeps it busy
            stack.enter_context(socket.create_server(("127.0.0.1", 8080)))
        run = start().serving()
    assert ("Port 8080 is busy" in run.output) == (run.address != "127.0.0.1:8080")
    assert Client(run).get("/").status == 200


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_stops_all_that_it_started(start, number):
    run = start("--listen", "127.0.0.1:0").serving()
    assert run.interrupt(number) == 0
    assert "Traceback" not in run.output


@pytest.mark.parametrize("arguments, cause", [
    (["ftp://127.0.0.1", "--listen", "127.0.0.1:0"], "ftp://127.0.0.1"),
    (["http://127.0.0.1\n[server]"], "control character"),
    (["--listen", "127.0.0.1:99999"], "99999"),
])
def test_a_bad_argument_is_named(start, arguments, cause):
    run = start(*arguments)
    assert run.process.wait(PATIENCE) != 0
    assert cause in run.output and "Traceback" not in run.output


def test_help_needs_no_packages_installed(tmp_path):
    (asked := tmp_path / "dpkg-query").write_text('#!/bin/sh\ntouch "$0.asked"\necho installed\n')
    asked.chmod(0o755)
    environment = {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    for argument, looks in ("--help", False), ("--no-such-option", True):
        result = subprocess.run([TOP / "tools/start", argument], env=environment,
                                capture_output=True, text=True)
        assert "usage: tools/start" in result.stdout + result.stderr
        assert (tmp_path / "dpkg-query.asked").exists() == looks
