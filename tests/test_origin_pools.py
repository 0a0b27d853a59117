"""Several origins for one site: balancing, retrying, health, and keeping sites apart."""

import os
import signal
import socket
import subprocess
import sys
import threading
from collections import Counter
from contextlib import ExitStack

import pytest

from harness import (FRESH, HIT, KB, MB, SITE, Certificate, Client, Cut, background, digest,
                     eventually, hang_up, hold, noise, raw, reply, reset, server, site)

UNREACHABLE = 502, "origin-unreachable"
checked = site(health_path="/up", health_interval="20ms", health_timeout="1h")


@pytest.fixture
def second(make_origin):
    return make_origin()


@pytest.fixture
def larder(make_larder, origin, second):
    """An idle pool takes its origins in turn, so the first request goes to `origin`."""
    return make_larder(origin).set(SITE, origin=f"{origin.url}, {second.url}").start()


def served(origin):
    return [request.target for request in origin.requests if request.target != "/up"]


def wait_until(larder, origin, state, start=0):
    larder.wait_for_message(f"site shop: origin {origin.url} is {state}", start)


def test_requests_are_spread_over_every_kind_of_origin(make_origin, make_larder, tmp_path):
    certificate = Certificate(tmp_path / "tls")
    origins = [make_origin(), make_origin(certificate=certificate),
               make_origin(unix=tmp_path / "socket")]
    urls = " ".join(origin.url for origin in origins)
    larder = make_larder(origins[0]).set(SITE, origin=urls, origin_ca=certificate.path)
    client = Client(larder.start())
    assert {client.get("/a").status for _ in range(12)} == {200}
    assert [origin.count for origin in origins] == [4, 4, 4]


def test_origin_that_keeps_requests_waiting_gets_fewer(origin, second, client):
    origin.on(None, hold)
    slow = client.start("/slow")
    fetch = origin.held()
    assert {client.get("/a").status for _ in range(5)} == {200}
    assert (origin.count, second.count) == (1, 5)

    fetch.begin()  # a stream is no sign of trouble
    slow.head()
    origin.on(None, reply())
    for _ in range(4):
        client.get("/a")
    assert (origin.count, second.count) == (3, 7)


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_request_that_was_never_sent_goes_to_another(origin, second, client, method):
    origin.stop()
    body = noise(MB) if method == "POST" else None
    assert client.request(method, "/a", body=body).status == 200
    assert digest(second.last.body) == digest(body or b"")


@pytest.mark.parametrize("failure", [
    hang_up, reset, raw("nonsense\r\n\r\n", close=True), raw("HTTP/1.1 200 OK\r\nX", close=True),
    reply(status=502), reply(status=503)])
@pytest.mark.parametrize("method, body", [("GET", None), ("PUT", noise(60 * KB))],
                         ids=["GET", "PUT"])
def test_idempotent_request_is_retried(origin, second, client, failure, method, body):
    origin.on("/a", failure)
    assert client.request(method, "/a", body=body).status == 200
    assert (origin.count, second.count) == (1, 1)
    assert digest(second.last.body) == digest(body or b"")


@site(read_timeout="1s")
def test_silent_origin_is_given_up_for_another(origin, client):
    origin.on("/a", hold)
    assert client.get("/a").status == 200


@pytest.mark.parametrize("failure, status",
                         [(hang_up, 502), (reset, 502), (reply(status=503), 503)])
@pytest.mark.parametrize("body", [None, b"form"])
def test_other_request_reaches_one_origin(origin, second, client, failure, status, body):
    origin.on("/a", failure)
    assert client.post("/a", body=body).status == status
    assert (origin.count, second.count) == (1, 0)


def test_body_too_large_to_keep_is_not_sent_again(origin, second, client):
    origin.on("/a", hang_up)
    assert client.request("PUT", "/a", body=noise(MB)).error == UNREACHABLE
    assert second.count == 0


@pytest.mark.parametrize("status", [404, 500, 504])
def test_other_errors_are_answers(origin, second, client, status):
    origin.on("/a", reply(status=status))
    assert client.get("/a").status == status
    assert second.count == 0


@pytest.mark.parametrize("retries, failure, asked", [
    (None, hang_up, 3), (0, hang_up, 1), (3, hang_up, 4), (3, reply(status=503), 2)])
def test_retries_are_bounded(make_origin, make_larder, retries, failure, asked):
    origins = [make_origin() for _ in range(5)]
    for origin in origins:
        origin.on("/a", failure)
    larder = make_larder(origins[0]).set(SITE, origin=" ".join(origin.url for origin in origins),
                                         origin_retries=retries)
    assert Client(larder.start()).get("/a").status >= 502
    assert sum(origin.count for origin in origins) == asked


def cut(*fields, body, length):
    def answer(request):
        request.begin(*fields, length=length)
        request.send(body)
        request.hang_up()
    return answer


@pytest.mark.parametrize("length, rest", [
    (6, reply('ETag: "a"', "Content-Range: bytes 2-5/6", status=206, body=b"cdef")),
    (6, reply('ETag: "a"', body=b"abcdef")),
    (None, reply('ETag: "a"', body=b"abcdef", chunked=True))])
def test_cut_response_is_finished_by_another_origin(origin, second, client, length, rest):
    origin.on("/a", cut(FRESH, 'ETag: "a"', body=b"ab", length=length))
    second.on("/a", rest)
    assert client.get("/a").body == b"abcdef"
    assert second.last["Range"] == ("bytes=2-" if length else None)
    again = client.get("/a")
    assert (again.cache, again.body) == (HIT, b"abcdef")


@pytest.mark.parametrize("tag, length, rest", [
    ('ETag: "a"', 6, reply('ETag: "b"', body=b"ABCDEF")),
    ('ETag: "a"', 6, reply('ETag: "a"', "Content-Encoding: gzip", body=b"ABCDEF")),
    ('ETag: "a"', 6, reply('ETag: "a"', body=b"ABCDEFG")),
    ('ETag: "a"', 6, reply('ETag: "a"', "Content-Range: bytes 1-4/6", status=206, body=b"bcde")),
    ('ETag: "a"', None, reply('ETag: "a"', body=b"a", chunked=True)),
    ('ETag: W/"a"', 6, reply('ETag: W/"a"', body=b"ABCDEF")),
    ("X-No-Validator: 1", 6, reply(body=b"ABCDEF"))])
def test_cut_response_is_never_finished_with_other_bytes(origin, second, client, tag, length, rest):
    origin.on("/a", cut(FRESH, tag, body=b"ab", length=length), reply(body=b"new"))
    second.on("/a", rest, reply(body=b"new"))
    with pytest.raises(Cut):
        client.get("/a")
    assert client.get("/a").cache != HIT


def test_origin_comes_back_by_itself(make_origin, make_larder, second, tmp_path):
    url = f"unix:{tmp_path}/late"
    larder = make_larder(second).set(SITE, origin=f"{url}, {second.url}").start()
    client = Client(larder)
    assert client.get("/a").status == 200
    larder.wait_for_message(f"origin {url} is down")
    late = make_origin(unix=tmp_path / "late")
    eventually(lambda: client.get("/a").status == 200 and late.count)
    larder.wait_for_message(f"origin {url} is up")


@site(health_path="/up", health_interval="1h", health_timeout="1h")
def test_three_failures_in_a_row_take_an_origin_out_and_a_reload_keeps_it_out(origin, larder,
                                                                              client):
    origin.wait_for(1)
    larder.settle()
    failure = raw("nonsense\r\n\r\n", close=True)
    origin.on("/a", failure, failure, reply(), failure)
    assert {client.get("/a").status for _ in range(20)} == {200}
    assert len(served(origin)) == 6
    larder.set(SITE, ttl="1m").reload()
    assert {client.get(f"/{number}").status for number in range(4)} == {200}
    assert len(served(origin)) == 6


@site(request_buffer=0)
def test_clients_that_abandon_uploads_do_not_count_against_an_origin(origin, second, larder):
    for each in origin, second:
        each.on("/a", hold)
    for number in range(8):
        connection = larder.connect()
        connection.request("/a", "Content-Length: 9", method="PUT")
        connection.send(b"abc")
        (origin, second)[number % 2].held().read(3)
        connection.reset()
        larder.settle()
    assert (origin.count, second.count) == (4, 4)
    assert "is down" not in larder.messages


@checked
def test_health_check_takes_an_origin_out_and_brings_it_back(origin, second, larder, client):
    origin.on("/up", reply(status=500))
    wait_until(larder, origin, "down: health_path gave status 500")
    assert {client.get("/a").status for _ in range(4)} == {200}
    assert (len(served(origin)), len(served(second))) == (0, 4)
    assert origin.requests[0]["Host"] == "shop.example"

    origin.on("/up", reply(status=204))
    wait_until(larder, origin, "up")
    for _ in range(4):
        client.get("/a")
    assert len(served(origin)) == 2


@site(health_path="/up", health_interval="20ms", health_timeout="100ms")
def test_health_check_times_out(origin, larder):
    origin.on("/up", hold)
    wait_until(larder, origin, "down: health_path failed")


@checked
def test_origins_are_still_asked_when_all_are_down(origin, second, larder, client):
    for each in origin, second:
        each.on("/up", reply(status=500))
        wait_until(larder, each, "down")
    origin.stop()
    assert {client.get("/a").status for _ in range(4)} == {200}
    second.stop()
    assert client.get("/a").error == UNREACHABLE


@checked
def test_checks_follow_a_reload(origin, second, larder, client):
    second.on("/up", reply(status=500))
    wait_until(larder, second, "down")
    larder.set(SITE, origin=second.url, health_path=None).reload()
    counts = origin.count, second.count
    assert client.get("/a").status == 200
    wait_until(larder, second, "up")
    larder.settle()
    assert (origin.count, second.count) == (counts[0], counts[1] + 1)


@site(origin_max_connections=2, origin_max_queue=2)
def test_full_queue_refuses_at_once(origin, second, client):
    for each in origin, second:
        each.on(None, hold, reply())
    calls = [client.join(f"/{number}") for number in range(4)]
    assert client.get("/a").error == (503, "origin-busy")
    assert origin.count + second.count == 2
    for each in origin, second:
        each.held().respond()
    assert {call.finish().status for call in calls} == {200}
    assert client.get("/a").status == 200


def fill_queue(origin, client):
    """One request is held at the origin, and two more are queued. Returns the latter."""
    origin.on("/held", hold)
    client.join("/held")
    origin.held()
    return [client.join(target) for target in ("/a", "/b")]


@site(origin_max_connections=1)
@pytest.mark.parametrize("limit", [None, 2])
def test_reload_that_lifts_the_limit_lets_the_queue_in(origin, larder, client, limit):
    calls = fill_queue(origin, client)
    larder.set(SITE, origin_max_connections=limit).reload()
    assert [call.finish().status for call in calls] == [200, 200]


@site(origin_max_connections=1)
def test_reload_that_shortens_the_queue_turns_nobody_out(origin, larder, client):
    calls = fill_queue(origin, client)
    larder.set(SITE, origin_max_queue=1).reload()
    assert client.get("/c").error == (503, "origin-busy")
    origin.requests[0].respond()
    assert [call.finish().status for call in calls] == [200, 200]


@pytest.mark.parametrize("before", [None, 2])
def test_lower_limit_counts_the_requests_under_way(origin, larder, client, before):
    larder.set(SITE, origin=origin.url, origin_max_connections=before).reload()
    origin.on("/held", hold)
    calls = [client.start("/held", method="POST", body=b"") for _ in range(2)]
    fetches = [origin.held() for _ in calls]
    larder.set(SITE, origin_max_connections=1).reload()
    late = client.join("/a")
    for fetch in fetches:
        larder.settle()
        assert origin.count == 2
        fetch.respond()
    assert late.finish().status == 200


@site(origin_max_connections=1)
@pytest.mark.parametrize("host, moved", [(None, 2), ("other.example", 0)])
def test_queue_follows_new_origins_that_take_its_host(origin, second, larder, client, host, moved):
    larder.set(SITE, origin=origin.url).reload()
    calls = fill_queue(origin, client)
    larder.set(SITE, origin=second.url, origin_host=host).reload()
    origin.requests[0].respond()
    assert [call.finish().status for call in calls] == [200, 200]
    assert (origin.count, second.count) == (3 - moved, moved)


@server(workers=1)
def test_many_streams_leave_room_and_their_connections_are_reused(origin, make_larder):
    client = Client(make_larder(origin).start())
    origin.on("/stream", hold)
    for _ in range(2):
        calls = [client.start("/stream", method="POST", body=b"") for _ in range(150)]
        fetches = [origin.held() for _ in calls]
        assert {client.get("/a").status for _ in range(5)} == {200}
        for fetch in fetches:
            fetch.respond()
        assert {call.finish().status for call in calls} == {200}
    assert len(origin.connections) < 2 * 150


def test_system_certificates_come_from_their_folder(make_origin, make_larder, tmp_path):
    certificate = Certificate(tmp_path / "trusted")
    name = subprocess.check_output(["openssl", "x509", "-noout", "-hash", "-in", certificate.path])
    (tmp_path / "trusted" / f"{name.decode().strip()}.0").symlink_to(certificate.path)
    larder = make_larder(make_origin(certificate=certificate))
    larder.environment["SSL_CERT_DIR"] = str(tmp_path / "trusted")
    assert Client(larder.start()).get("/a").status == 200


FILE_SERVER = """
import http.server, sys
class Handler(http.server.SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    def log_message(self, *_):
        print(flush=True)
http.server.ThreadingHTTPServer.request_queue_size = 64
with http.server.ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Handler) as server:
    print(flush=True)
    server.serve_forever()
"""


@site(cache="off")
def test_killing_one_of_two_origins_under_load_fails_no_get(origin, make_larder, tmp_path):
    bodies = {"small": noise(KB), "large": noise(MB)}
    for name, body in bodies.items():
        (tmp_path / name).write_bytes(body)
        os.utime(tmp_path / name, (1e9, 1e9))
    results = Counter()
    stopping = threading.Event()

    def load(connection, name):
        while not stopping.is_set():
            response = connection.ask(f"/{name}")
            results[response.status, response.body == bodies[name]] += 1

    with ExitStack() as stack:
        processes, urls = [], []
        for _ in range(2):
            reservation = stack.enter_context(socket.socket())
            reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            reservation.bind(("127.0.0.1", 0))
            port = reservation.getsockname()[1]
            process = stack.enter_context(subprocess.Popen(
                [sys.executable, "-c", FILE_SERVER, str(port)], cwd=tmp_path,
                stdout=subprocess.PIPE))
            stack.callback(process.kill)
            process.stdout.read(1)
            processes.append(process)
            urls.append(f"http://127.0.0.1:{port}")
        stack.callback(stopping.set)
        larder = make_larder(origin).set(SITE, origin=" ".join(urls)).start()
        clients = [background(load, larder.connect(), name) for name in [*bodies] * 4]
        processes[0].stdout.read(50)  # a line for each request
        processes[0].send_signal(signal.SIGKILL)
        larder.wait_for_message(f"origin {urls[0]} is down")
        enough = results.total() + 100
        eventually(lambda: results.total() > enough or any(each.done() for each in clients))
        stopping.set()
        for each in clients:
            each.result()
    assert list(results) == [(200, True)]
