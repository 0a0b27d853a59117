"""Clients that people use, through TLS and HTTP/2: curl, h2load, wrk and Chromium."""

import base64
import hashlib
import json
import os
import queue
import re
import shutil
import signal
import struct
import subprocess
import threading
import time
import zlib
from contextlib import contextmanager

import pytest
import wsproto
import wsproto.events

from harness import (FRESH, KB, MB, PATIENCE, SITE, Certificate, background, cache, client_context,
                     eventually, noise, reply, server)
from harness.upgrade import adopt_orphans, upgrade
from harness.wire import header

PICTURES = 30
PAGE = """<!doctype html><title>Shop</title><link rel=stylesheet href=/style.css>
<link rel=icon href=data:,><h1>Shop</h1>%s<script type=module src=/main.js></script>"""
MAIN = """import {echo} from "/echo.js";
if (document.readyState != "complete") await new Promise(done => onload = done);
const data = await (await fetch("/data.bin")).arrayBuffer();
const hex = bytes => [...new Uint8Array(bytes)].map(n => n.toString(16).padStart(2, "0")).join("");
const timings = ["navigation", "resource"].flatMap(type => performance.getEntriesByType(type));
await fetch("/report", {method: "POST", body: JSON.stringify({
    color: getComputedStyle(document.querySelector("h1")).color,
    widths: [...document.images].map(image => image.naturalWidth),
    protocols: [...new Set(timings.map(timing => timing.nextHopProtocol))],
    echoed: hex(await crypto.subtle.digest("SHA-256", await echo(data))),
})});"""
ECHO = """export const echo = data => new Promise(done => {
    const socket = new WebSocket(`wss://${location.host}/echo`);
    socket.binaryType = "arraybuffer";
    socket.onopen = () => socket.send(data);
    socket.onmessage = event => done(event.data);
});"""


def picture(width):
    def part(kind, data):
        return struct.pack(f"!I4s{len(data)}sI", len(data), kind, data, zlib.crc32(kind + data))

    return (b"\x89PNG\r\n\x1a\n" + part(b"IHDR", struct.pack("!IIBBBBB", width, 1, 8, 0, 0, 0, 0))
            + part(b"IDAT", zlib.compress(b"\0" + noise(width))) + part(b"IEND", b""))


FILES = {
    "/": ("text/html", (PAGE % "".join(f"<img src=/{n}.png>" for n in range(PICTURES))).encode()),
    "/style.css": ("text/css", b"h1 { color: rgb(1, 2, 3) }"),
    "/main.js": ("text/javascript", MAIN.encode()),
    "/echo.js": ("text/javascript", ECHO.encode()),
    "/data.bin": ("application/octet-stream", noise(MB)),
    **{f"/{n}.png": ("image/png", picture((n + 1) * 500)) for n in range(PICTURES)},
}


def echo(request):
    """An answer: a WebSocket that sends back what it gets."""
    peer = wsproto.WSConnection(wsproto.ConnectionType.SERVER)
    peer.receive_data(header(f"GET {request.target} HTTP/1.1",
                             *(f"{name}: {value}" for name, value in request.fields)))
    request.wire.send(peer.send(wsproto.events.AcceptConnection()))
    for data in request.wire.until_closed():
        peer.receive_data(data)
        for event in peer.events():
            if isinstance(event, wsproto.events.Message):
                request.wire.send(peer.send(event))
    request.hang_up()


@pytest.fixture
def certificate(tmp_path):
    return Certificate(tmp_path / "tls")


@pytest.fixture
def larder(make_larder, origin, certificate):
    for path, (kind, body) in FILES.items():
        origin.on(path, reply(FRESH, f"Content-Type: {kind}", body=body))
    larder = make_larder(origin).set("server", listen_tls="127.0.0.1:0")
    return larder.set(SITE, hosts="127.0.0.1", **certificate.settings).start()


@pytest.fixture
def base(larder):
    return f"https://{larder.tls_addresses[0]}"


@contextmanager
def running(*command):
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
                               start_new_session=True)
    try:
        yield process
    finally:
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate()


def output_of(process):
    output = process.communicate(timeout=4 * PATIENCE)[0]
    assert process.returncode == 0, output
    return output


def h2load_successes(output):
    """The number of requests, which must all have been answered with 2xx."""
    assert "Application protocol: h2" in output
    total = int(re.search(r"requests: (\d+) total", output)[1])
    assert f"{total} succeeded, 0 failed, 0 errored" in output, output
    assert f": {total} 2xx" in output, output
    return total


@pytest.mark.parametrize("version", ["1.1", "2"])
def test_curl(base, certificate, version, tmp_path):
    saved = {path: tmp_path / str(number) for number, path in enumerate(FILES)}
    with running("curl", "-q", "-sS", "--no-progress-meter", "--noproxy", "*", "--parallel",
                 f"--http{version}", "--cacert", certificate.path, "-w", "%{http_version}\n",
                 *(word for path in FILES for word in ("-o", saved[path], base + path))) as curl:
        assert output_of(curl).split() == [version] * len(FILES)
    assert all(saved[path].read_bytes() == body for path, (_, body) in FILES.items())


def test_h2load(origin, base):
    count = 8 * len(FILES)
    with running("h2load", "-n", str(count), "-c", "4", "-m", "16",
                 *(base + path for path in FILES)) as h2load:
        output = output_of(h2load)
    assert h2load_successes(output) == count
    assert f"({8 * sum(len(body) for _, body in FILES.values())}) data" in output
    assert origin.count == len(FILES)


def test_chromium_loads_the_site_and_a_websocket_echoes(origin, base, certificate, tmp_path):
    reports = queue.Queue()
    origin.on("/echo", echo)
    origin.on("/report", lambda request: (reports.put(request.read()), request.respond()))
    key = subprocess.run(["openssl", "pkey", "-in", certificate.key, "-pubout", "-outform", "DER"],
                         check=True, capture_output=True).stdout
    pin = base64.b64encode(hashlib.sha256(key).digest()).decode()
    with running(shutil.which("chromium") or "chromium-browser", "--headless", "--disable-gpu",
                 "--disable-quic", "--no-first-run", "--disable-background-networking",
                 "--disable-component-update", "--disable-sync", "--no-proxy-server",
                 "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--log-level=3",
                 f"--user-data-dir={tmp_path}/profile",
                 f"--ignore-certificate-errors-spki-list={pin}",
                 *(["--no-sandbox"] if os.geteuid() == 0 else []), base):
        report = json.loads(reports.get(timeout=4 * PATIENCE))
    assert report == {
        "color": "rgb(1, 2, 3)",
        "widths": [(n + 1) * 500 for n in range(PICTURES)],
        "protocols": ["h2"],
        "echoed": hashlib.sha256(noise(MB)).hexdigest(),
    }


def test_reloads_and_certificate_swaps_under_load_lose_no_request(origin, larder, base,
                                                                  certificate, tmp_path):
    origin.on("/hit", reply(FRESH, body=noise(KB)))
    larder.set("server", access_log=(log := tmp_path / "log")).reload()
    pairs = [Certificate(tmp_path / "other"), certificate]

    def wrk(name, url, *options):
        return running("wrk", "-t1", "-c4", "-d10m", "--timeout", "10m",
                       "-H", f"User-Agent: {name}", *options, url)

    def wait_for_each_to_be_served():
        start = log.stat().st_size

        def served():
            with log.open() as lines:
                lines.seek(start)
                return set(re.findall(r'" "(\w+)', lines.read())) >= {"kept", "new", "clear"}

        eventually(served, "every wrk to be served")

    def swap(turn):
        larder.set(SITE, **pairs[turn % 2].settings).write()
        assert larder.try_reload()
        larder.connect_tls(client_context(pairs[turn % 2]), "127.0.0.1").close()
        wait_for_each_to_be_served()

    swaps = 0
    with (wrk("kept", f"{base}/hit") as kept,
          wrk("new", f"{base}/hit", "-H", "Connection: close") as new,
          wrk("clear", f"http://{larder.addresses[0]}/miss") as clear):
        deadline = time.monotonic() + 4 * PATIENCE
        while swaps < 10:
            with running("h2load", "-n", "2000", "-c", "4", "-m", "8",
                         *[f"{base}/hit"] * 9, f"{base}/miss") as h2load:
                while h2load.poll() is None and time.monotonic() < deadline:
                    swap(swaps)
                    swaps += 1
                assert h2load_successes(output_of(h2load)) == 2000
        for process in kept, new, clear:
            process.send_signal(signal.SIGINT)
        for output in map(output_of, (kept, new, clear)):
            assert re.search(r"[1-9]\d* requests in", output), output
            assert "Socket errors" not in output and "Non-2xx" not in output, output


@cache(dir="state", disk="32M")
@server(access_log="log")
def test_upgrades_under_load_lose_no_request(origin, larder, base, request):
    adopt_orphans(True)
    request.addfinalizer(lambda: adopt_orphans(False))
    origin.on("/hit", reply(FRESH, 'ETag: "one"', body=noise(KB)))
    log = larder.folder / "log"
    done = threading.Event()

    def wrk(name, url, *options):
        return running("wrk", "-t1", "-c4", "-d10m", "--timeout", "10m",
                       "-H", f"User-Agent: {name}", *options, url)

    def run_h2load():
        """Over and over, with all of its requests at once: it never reconnects after a GOAWAY."""
        while not done.is_set():
            with running("h2load", "-n", "64", "-c", "4", "-m", "16", f"{base}/hit") as h2load:
                assert h2load_successes(output_of(h2load)) == 64

    def wait_for_each_to_be_served():
        start = log.stat().st_size

        def served():
            with log.open() as lines:
                lines.seek(start)
                return len(set(re.findall(r'" "(\w+)', lines.read()))) == 4 or h2loads.done()

        eventually(served, "every client to be served")

    with (wrk("kept", f"{base}/hit") as kept,
          wrk("new", f"{base}/hit", "-H", "Connection: close") as new,
          wrk("clear", f"http://{larder.addresses[0]}/miss") as clear):
        h2loads = background(run_h2load)
        try:
            wait_for_each_to_be_served()
            for _ in range(3):
                assert upgrade(larder).wait() == 0
                wait_for_each_to_be_served()
        finally:
            done.set()
        h2loads.result()
        for process in kept, new, clear:
            process.send_signal(signal.SIGINT)
        for output in map(output_of, (kept, new, clear)):
            assert re.search(r"[1-9]\d* requests in", output), output
            assert "Socket errors" not in output and "Non-2xx" not in output, output
