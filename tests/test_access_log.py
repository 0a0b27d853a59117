"""The access log."""

import json
import os
import re
import signal
import subprocess
import time
from datetime import datetime

import pytest

from harness import (FRESH, HOST, KB, PATIENCE, STALE, Client, Cut, background, eventually, hold,
                     reply, server)

COMBINED = re.compile(r'(\S+) - - \[(.+?)\] "([^"]*)" (\d{3}) (\d+|-) "([^"]*)" "([^"]*)" '
                      r"(\S+) (\S+) (\d+\.\d{6})")
AWKWARD = 'a"b\\c\xe9\t%s'
ESCAPED = r"a\x22b\x5cc\xe9\x09%s"
as_json = server(log_format="json")


def lines(path, count):
    def complete():
        found = path.read_text("ascii").split("\n")[:-1] if path.exists() else []
        return len(found) >= count and found
    return eventually(complete, f"{count} lines in {path}")


def entries(path, count):
    """JSON entries by target, since workers write in no particular order."""
    return {entry["target"]: entry for entry in map(json.loads, lines(path, count))}


@pytest.fixture
def log(tmp_path):
    return tmp_path / "access.log"


@pytest.fixture
def larder(make_larder, origin, log):
    return make_larder(origin).set("server", access_log=log).start()


def test_combined(client, log, protocol):
    client.get("/a?b", "Referer: http://from.example/", "User-Agent: agent/1.0")
    address, when, *rest, seconds = COMBINED.fullmatch(lines(log, 1)[0]).groups()
    assert [address, *rest] == ["127.0.0.1", f"GET /a?b {protocol}", "200", "3",
                                "http://from.example/", "agent/1.0", "shop", "miss"]
    assert abs(datetime.strptime(when, "%d/%b/%Y:%H:%M:%S %z").timestamp() - time.time()) < 120
    assert 0 < float(seconds) < PATIENCE


@as_json
def test_json(origin, larder, client, log):
    origin.on("/a", reply(FRESH))
    client.get("/a")
    lines(log, 1)
    larder.connect().ask("/a", "User-Agent: agent/1.0", version="1.0")
    entry = json.loads(lines(log, 2)[1])
    when = entry.pop("time")
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", when)
    assert abs(datetime.fromisoformat(when).timestamp() - time.time()) < 120
    assert 0 <= entry.pop("duration") < PATIENCE
    assert entry == {"client": "127.0.0.1", "site": "shop", "host": HOST, "method": "GET",
                     "target": "/a", "protocol": "HTTP/1.0", "status": 200, "bytes": 3,
                     "referer": None, "user_agent": "agent/1.0", "cache": "hit", "detail": "ram",
                     "complete": True}


def test_text_from_clients_is_escaped_in_combined(client, log, protocol):
    client.get('/"\\\xe9', f"Referer: {AWKWARD}", f"User-Agent: {AWKWARD}")
    match = COMBINED.fullmatch(lines(log, 1)[0])
    assert [match[group].lower() for group in (3, 6, 7)] == [
        rf"get /\x22\x5c\xe9 {protocol.lower()}", ESCAPED, ESCAPED]


@as_json
def test_text_from_clients_is_escaped_in_json(client, log):
    client.get('/"\\\xe9', f"Referer: {AWKWARD}", f"User-Agent: {AWKWARD}")
    entry = json.loads(lines(log, 1)[0])
    assert [entry[name].lower() for name in ("target", "referer", "user_agent")] == [
        r"/\x22\x5c\xe9", ESCAPED, ESCAPED]


@as_json
@pytest.mark.http1_only
def test_longest_request_is_logged_whole(client, log):
    client.get("/" + "\xff" * 39 * KB, "User-Agent: " + "\xff" * 79 * KB)
    entry = json.loads(lines(log, 1)[0])
    assert (len(entry["target"]), len(entry["user_agent"])) == (1 + 4 * 39 * KB, 4 * 79 * KB)


@as_json
def test_results(origin, client, log):
    origin.on("/fresh", hold)
    origin.on("/stale", reply(*STALE), reply(FRESH, status=304))
    calls = client.join_all(2, "/fresh")
    origin.held().respond(FRESH)
    for call in calls:
        call.finish()
    client.get("/fresh")
    client.get("/stale")
    client.get("/stale", "Cache-Control: max-stale")
    client.get("/stale")
    client.post("/form")
    client.get("/unknown", "Host: other.example")
    logged = [(entry["target"], entry["cache"]) for entry in map(json.loads, lines(log, 8))]
    assert sorted(logged) == [
        ("/form", "pass"), ("/fresh", "collapsed"), ("/fresh", "hit"), ("/fresh", "miss"),
        ("/stale", "miss"), ("/stale", "revalidated"), ("/stale", "stale"), ("/unknown", "error")]


@as_json
def test_size_is_that_of_the_body_sent(origin, client, log):
    origin.on(None, reply(FRESH, 'ETag: "a"', body=b"0123456789"))
    origin.on("/chunked", reply(body=b"0123456789", chunked=True))
    client.get("/chunked")
    client.head("/head")
    client.get("/part", "Range: bytes=0-3")
    client.get("/same", 'If-None-Match: "a"')
    assert {target: (entry["status"], entry["bytes"]) for target, entry in entries(log, 4).items()
            } == {"/chunked": (200, 10), "/head": (200, 0), "/part": (206, 4), "/same": (304, 0)}


@as_json
def test_request_that_could_not_be_parsed(larder, log):
    connection = larder.connect()
    connection.send(b"\x1b[2J nonsense\r\n\r\n")
    connection.response()
    entry = json.loads(lines(log, 1)[0])
    assert (entry["status"], entry["cache"], entry["detail"]) == (400, "error", "bad-request")
    assert (entry["site"], entry["host"]) == (None, None)


@as_json
def test_unfinished_responses(origin, client, log):
    origin.on(None, hold)
    leaving = client.start("/left")
    origin.held()
    leaving.leave()
    call = client.start("/cut")
    fetch = origin.held()
    fetch.begin(length=9)
    fetch.send(b"abc")
    call.read(3)
    fetch.hang_up()
    with pytest.raises(Cut):
        call.finish()
    assert {target: (entry["status"], entry["bytes"], entry["complete"])
            for target, entry in entries(log, 2).items()} == {"/left": (499, 0, False),
                                                              "/cut": (200, 3, False)}


def test_every_line_is_whole_and_written_before_exit(origin, larder, log):
    origin.on("/a", reply(FRESH))
    connections = [larder.connect() for _ in range(6)]
    for connection in connections:
        connection.send(connection.format("/a") * 100)
    for connection in connections * 100:
        connection.response()
    larder.stop()
    assert [bool(COMBINED.fullmatch(line)) for line in log.read_text().splitlines()] == [True] * 600


def test_existing_file_is_appended_to(origin, make_larder, log):
    log.write_text("earlier\n")
    Client(make_larder(origin).set("server", access_log=log).start()).get("/a")
    assert lines(log, 2)[0] == "earlier"


def test_sigusr1_reopens_the_file(larder, client, log):
    client.get("/before")
    lines(log, 1)
    rotated = log.rename(log.with_suffix(".1"))
    larder.signal(signal.SIGUSR1)
    eventually(log.exists)
    larder.settle()
    client.get("/after")
    assert ["/after" in line for line in lines(log, 1) + lines(rotated, 1)] == [True, False]


def test_reload_can_move_the_log_and_change_its_format(larder, client, log):
    moved = log.with_suffix(".json")
    larder.set("server", access_log=moved, log_format="json").reload()
    client.get("/a")
    assert list(entries(moved, 1)) == ["/a"]
    assert log.read_text() == ""


@pytest.mark.parametrize("setting, count", [("stdout", 1), (None, 0)])
def test_standard_output(origin, make_larder, setting, count):
    larder = make_larder(origin).set("server", access_log=setting).start()
    Client(larder).get("/a")
    larder.stop()
    assert len(COMBINED.findall((larder.folder / "stdout").read_text())) == count


def test_blocked_log_drops_lines_and_says_so_rather_than_hold_up_clients(origin, make_larder):
    origin.on("/a", reply(FRESH))
    larder = make_larder(origin).set("server", access_log="stdout").start(stdout=subprocess.PIPE)
    connection = larder.connect()
    for _ in range(200):  # 50 MB once escaped
        assert connection.ask("/a", "User-Agent: " + "\xff" * 64 * KB).status == 200
    reading = background(larder.process.stdout.read)
    larder.stop()
    written = reading.result().count(b"\n")
    dropped = sum(int(re.search(r"\d+", line)[0])
                  for line in larder.messages.splitlines() if "dropped" in line)
    assert dropped > 0
    assert written + dropped == 200


def test_reader_of_the_log_going_away_stops_nothing(origin, make_larder):
    reading_end, writing_end = os.pipe()
    larder = make_larder(origin).set("server", access_log="stdout").start(stdout=writing_end)
    os.close(reading_end)
    os.close(writing_end)
    for _ in range(3):
        assert Client(larder).get("/a").status == 200
        larder.settle()
