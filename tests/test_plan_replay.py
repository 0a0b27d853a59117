"""larder-plan replay, and through it the replacement policies."""

import gzip
import json
import lzma
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

from harness import FRESH, Client, eventually, reply

TOOLS = Path(__file__).parents[1] / "tools"
sys.path.append(str(TOOLS))
from toolkit.replay_traces import synthetic  # noqa: E402

TRACE = "0 a 100\n1 b 300\n2 a 100\n3 c 200\n4 b 300\n5 c 250\n6 c 250\n"


@pytest.fixture
def replay(plan, tmp_path):
    """Replays the contents of a file, and returns the answer with the messages added."""
    def run(contents, *options, status=0):
        (tmp_path / "log").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        result = plan("replay", "log", "--json", *(options or ["--size=1M"]), status=status)
        return {**json.loads(result.stdout or "{}"), "messages": result.stderr.splitlines()}

    return run


def misses(cold=0, capacity=0, consistency=0, other=0):
    return {"cold": cold, "capacity": capacity, "consistency": consistency, "other": other}


def combined(request, status=200, size=100, after=' "-" "curl/7.88.1"', client="::1"):
    return f'{client} - - [20/Dec/2026:10:00:00 +0000] "{request}" {status} {size}{after}\n'


def test_ratios_and_kinds_of_miss(replay):
    assert replay(TRACE, "--policy=lru", "--size=500") == {
        "requests": 7, "bytes": 1500, "objects": 3, "unique_bytes": 650, "overhead": 0,
        "bad_lines": 0, "complete": True, "messages": [],
        "results": [{"policy": "lru", "size": 500, "hits": 2, "hit_ratio": pytest.approx(2 / 7),
                     "byte_hit_ratio": pytest.approx(350 / 1500),
                     "misses": misses(cold=3, capacity=1, consistency=1)}],
    }


def test_table(plan):
    assert plan("replay", "-", "-p", "lru", "-p", "SIZE", "-s", "1.5K", input=TRACE).stdout == """\
Requests      7
Bytes         1.465K
Objects       3
Unique bytes  650B
Bad lines     0

Policy  Size    Hits  Byte hits  Cold  Capacity  Consistency  Other
lru     1.5K  42.86%     43.33%     3         0            1      0
size    1.5K  42.86%     43.33%     3         0            1      0
"""


def test_sizes_and_percentages(replay):
    results = replay(TRACE, "-s", "2 KiB", "-s", "10%", "-s", "0.5%", "-s", "100%")["results"]
    assert [(each["policy"], each["size"], each["hits"]) for each in results] == [
        ("lfu", 2048, 3), ("lfu", 65, 0), ("lfu", 3, 0), ("lfu", 650, 3)]


@pytest.mark.parametrize("overhead, hits", [(50, 2), (51, 0)])
def test_overhead_takes_room_but_is_not_counted_as_sent(replay, overhead, hits):
    answer = replay("0 a 100\n0 b 100\n" * 2, "-plru", "-s300", f"--overhead={overhead}")
    assert (answer["bytes"], answer["results"][0]["hits"]) == (400, hits)


def test_a_percentage_needs_input_that_can_be_read_twice(plan, tmp_path):
    assert "standard input: it can be read only once" in plan(
        "replay", "-", "-s", "10%", input=TRACE, status=1).stderr
    (tmp_path / "log").write_text(TRACE)
    with open(tmp_path / "log") as file:
        answer = json.loads(plan("replay", "-", "-s", "10%", "--json", stdin=file).stdout)
    assert (answer["requests"], answer["results"][0]["size"]) == (7, 65)


def test_files_are_one_run_of_requests(plan, tmp_path):
    (tmp_path / "old.gz").write_bytes(gzip.compress(b"0 a 1"))
    answer = json.loads(plan("replay", "old.gz", "-", "-s1K", "--json", input="1 a 1").stdout)
    assert (answer["requests"], answer["results"][0]["hits"]) == (2, 1)


@pytest.mark.parametrize("save", [
    pytest.param(lambda text: gzip.compress(text.encode()), id="gzip"),
    pytest.param(lambda text: b"".join(gzip.compress(half.encode())
                                       for half in (text[:99], text[99:])), id="joined-gzip"),
    pytest.param(lambda text: text.encode("utf-8-sig"), id="bom"),
    pytest.param(lambda text: text.replace("\n", "\r\n").encode("utf-16"), id="utf-16"),
    pytest.param(lambda text: text.encode("utf-16-be"), id="utf-16-unmarked"),
    pytest.param(lambda text: text.replace("\n", "\r"), id="cr"),
    pytest.param(lambda text: "# time id size\n\n" + text.rstrip(), id="comment"),
    pytest.param(lambda text: text.replace(" ", " \t").replace("\n", " \n "), id="blanks"),
    pytest.param(lambda text: text.replace(" ", ","), id="commas"),
    pytest.param(lambda text: text.replace(" ", '.5;"', 1).replace(" ", '";', 1), id="quoted"),
])
def test_a_file_reads_the_same_however_it_was_saved(replay, save):
    text = TRACE.replace("a", "\U0001f96b") * 3000  # so that characters straddle reads
    assert replay(save(text)) == replay(text)


@pytest.mark.parametrize("size, value", [
    ("1024.0", 1024), ("1e+06", 10 ** 6), ("1.5E3", 1500),
    ("1.000", None), ("1.5", None), ("0x10", None), ("inf", None), ("1e999", None), ("", None),
])
def test_sizes_as_other_programs_write_them(replay, size, value):
    as_json = json.dumps({"method": "GET", "target": "/", "status": 200.0, "bytes": size})
    answer = replay(f"0 a 0\n1e+05 b {size}\n{as_json}\n")
    assert (answer["bytes"], answer["bad_lines"]) == ((2 * value, 0) if value else (0, 2))


def test_bad_lines_are_counted_and_the_first_shown(replay):
    bad = ["time id size", "1 a", "1 a -5", "1 a 1 024", "\x1b[2J", "1 a " + "9" * 30,
           "1 a " + "0" * 2 ** 21, "{", '{"status": 200}', combined("GET /", size="x").strip()]
    answer = replay("\r\n".join(["0 a 1", *bad, "2 a 1"]), "--size=100%")
    assert (answer["requests"], answer["bad_lines"]) == (2, len(bad))
    assert [message.removeprefix("larder-plan: ") for message in answer["messages"]] == [
        "log:2: it is not TIME ID SIZE, a combined log line or JSON: time id size",
        "log:3: it has fewer columns than TIME ID SIZE: 1 a",
        "log:4: the size is not a whole number: 1 a -5",
        "log:5: it has more columns than TIME ID SIZE, and no header row names them: 1 a 1 024",
        r"log:6: it is not TIME ID SIZE, a combined log line or JSON: \x1B[2J",
        "skipped 10 bad lines",
    ]


@pytest.mark.parametrize("contents, message", [
    (b"", "found no requests"),
    (lzma.compress(TRACE.encode()), "log: it is compressed with xz; pipe it from `xz -dc`"),
    (b"\x1f\x8b" + TRACE.encode(), "log: the gzip data is damaged"),
], ids=["empty", "xz", "damaged"])
def test_unreadable_input(replay, contents, message):
    assert message in replay(contents, status=1)["messages"][0]


def test_a_file_cut_short_fails_but_reports_what_was_read(replay):
    answer = replay(gzip.compress(TRACE.encode())[:-4], status=1)
    assert (answer["requests"], answer["complete"]) == (7, False)
    assert answer["messages"] == ["larder-plan: log: the gzip data is cut short"]


@pytest.mark.parametrize("arguments, status, message", [
    ("", 2, "name a command"),
    ("reply", 2, 'did you mean "replay"?'),
    ("replay -s1M", 2, "name a trace"),
    ("replay -", 2, "give a size"),
    ("replay - -s1M -p lfu-byte", 2, 'did you mean "lfu-bytes"?'),
    ("replay - -s 1X", 2, '--size: "1X" is not a size'),
    ("replay - -s 0", 2, "too small"),
    ("replay - -s nan%", 2, "not a percentage"),
    ("replay - -s 101%", 2, "not a percentage"),
    ("replay absent -s1M", 1, "absent: No such file"),
    ("replay . -s1M", 1, ".: it is a directory"),
])
def test_mistakes(plan, arguments, status, message):
    result = plan(*arguments.split(), status=status, input=TRACE)
    assert message in result.stderr and not result.stdout


def test_progress_is_shown_on_a_terminal(plan):
    screen, terminal = pty.openpty()
    with open(screen, "rb", buffering=0) as shown, open(terminal, "wb") as stderr:
        plan("replay", "-", "-s1M", input=TRACE, stderr=stderr)
        assert b"Reading: 7 lines" in shown.read(1000)


@pytest.mark.parametrize("line, hits, kinds", [
    (combined("GET /a HTTP/2.0"), 1, {}),
    (combined("GET /a", after=""), 1, {}),
    (combined("GET /a HTTP/1.1", after=r' "-" "a \" b" "10.0.0.1"'), 1, {}),
    (combined("GET /a HTTP/1.1", 304, "-"), 1, {}),
    (combined("GET /a HTTP/1.1", 206, 10), 1, {}),
    (combined("HEAD /a HTTP/1.1", size=0), 1, {}),
    (combined("GET /a HTTP/1.1", size=101), 0, {"consistency": 1}),
    (combined("GET /a?b HTTP/1.1"), 0, {"cold": 2}),
    (combined("GET /a b HTTP/1.1"), 0, {"cold": 2}),
    (combined("GET /a HTTP/1.1", client="shop.example:80 ::1"), 0, {"cold": 2}),
    (combined("GET /a HTTP/1.1", after=' "-" "-" shop miss 0.1'), 0, {"cold": 2}),
    (combined("GET /a HTTP/1.1", after=' "-" "-" shop pass 0.1'), 0, {"other": 1}),
    (combined("GET /b HTTP/1.1", 304, 0), 0, {"other": 1}),
    (combined("GET /a HTTP/1.1", 500), 0, {"other": 1}),
    (combined("POST /a HTTP/1.1"), 0, {"other": 1}),
    (combined("-", 400, 0), 0, {"other": 1}),
    (combined("", 400, 0), 0, {"other": 1}),
])
def test_what_a_combined_line_counts_as(replay, line, hits, kinds):
    result = replay(combined("GET /a HTTP/1.1") + line)["results"][0]
    assert (result["hits"], result["misses"]) == (hits, misses(**{"cold": 1, **kinds}))


@pytest.mark.parametrize("log_format, private_hits", [("json", 0), ("combined", 1)])
def test_larders_own_logs(replay, make_larder, origin, tmp_path, log_format, private_hits):
    """Only the JSON log tells that a response was private."""
    log = tmp_path / "access.log"
    origin.on("/a", reply(FRESH))
    origin.on("/private", reply("Cache-Control: private"))
    node = make_larder(origin).set("server", access_log=log, log_format=log_format, workers=1)
    client = Client(node.start())
    for target in "/a", "/private", "/a", "/private":
        client.get(target, 'User-Agent: an "agent" [\xe9]')
    client.post("/private")
    eventually(lambda: log.read_text().count("\n") == 5, "five lines in the log")
    result = replay(log.read_bytes())["results"][0]
    assert result["hits"] == 1 + private_hits
    assert result["misses"] == misses(cold=1 + private_hits, other=3 - 2 * private_hits)


# What each policy evicts the lowest of, as its paper defines it. Ties go to the least recent.
RANKS = {
    "lru": lambda **_: 0,
    "lfu-classic": lambda count, **_: count,
    "lru-k": lambda previous, **_: previous,
    "size": lambda size, **_: -size,
    "gds-hits": lambda level, size, **_: level + 1 / size,
    "gds-bytes": lambda level, size, **_: level + (2 + size / 536) / size,
}


def ranked_hits(rank, requests, capacity):
    residents, last_seen, level, used, hits = {}, {}, 0, 0, 0
    for now, (name, size) in enumerate(requests, 1):
        count = residents[name][3] + 1 if name in residents else 1
        hits += count > 1
        if size <= capacity:
            used += size if count == 1 else 0
            while used > capacity:
                level, _, freed, _ = residents.pop(min(residents, key=residents.get))
                used -= freed
            value = rank(count=count, previous=last_seen.get(name, 0), size=size, level=level)
            residents[name] = (value, now, size, count)
        last_seen[name] = now
    return hits


def segmented_hits(requests, capacity):
    lower, upper, hits = {}, {}, 0
    for name, size in requests:
        if lower.pop(name, None) or upper.pop(name, None):
            hits += 1
            upper[name] = size
            while sum(upper.values()) > 0.6 * capacity:
                oldest = next(iter(upper))
                lower[oldest] = upper.pop(oldest)
        elif size <= capacity:
            while sum(lower.values()) + sum(upper.values()) + size > capacity:
                (lower or upper).pop(next(iter(lower or upper)))
            lower[name] = size
    return hits


@pytest.mark.parametrize("policy", [*RANKS, "slru"])
def test_a_published_policy_agrees_with_its_definition(replay, policy):
    lines = list(synthetic.lines("shift", 6000))
    requests = [(name, int(size)) for _, name, size in map(str.split, lines)]
    result = replay("".join(lines), "--policy", policy, "--size=30%")["results"][0]
    expected = (segmented_hits(requests, result["size"]) if policy == "slru"
                else ranked_hits(RANKS[policy], requests, result["size"]))
    # slru promotes late, and lru-k's history has an end.
    assert result["hits"] == pytest.approx(expected, abs=30 if policy in ("slru", "lru-k") else 0)


def test_kernel_keeps_repeated_objects_through_a_scan_but_only_a_third(replay):
    popular = [f"0 popular{number} 1\n" for number in range(60)]
    scan = [f"0 once{number} 1\n" for number in range(500)]
    answer = replay("".join(2 * popular + scan + popular[::-1]), "-pkernel", "-plru", "-s90")
    assert [result["hits"] for result in answer["results"]] == [60 + 30, 60]


@pytest.mark.parametrize("shape", synthetic.SHAPES)
def test_lfu_does_well_on_any_shape_of_traffic(replay, shape):
    policies = "-plfu", "-plfu-bytes", "-plru", "-pgds-hits"
    answer = replay("".join(synthetic.lines(shape, 40000)), "--size=5%", *policies)
    lfu, lfu_bytes, lru, gds = answer["results"]
    lead = -0.01 if shape == "recency" else 0.015
    assert lfu["hit_ratio"] > max(lru["hit_ratio"], gds["hit_ratio"]) + lead
    assert lfu_bytes["byte_hit_ratio"] > max(lru["byte_hit_ratio"], gds["byte_hit_ratio"]) + lead


def test_a_result_depends_on_the_seed_and_not_on_its_neighbours(replay):
    trace = "".join(synthetic.lines("zipf", 10000))
    alone = replay(trace, "-s20%")["results"][0]
    assert replay(trace, "-s20%", "-pall")["results"][0] == alone
    assert replay(trace, "-s20%", "--seed=1")["results"][0] != alone


def test_the_tool_tabulates_a_folder(build, tmp_path):
    (tmp_path / "README").write_text("Not a trace.\n")
    requests = "0 large 990\n" + "0 small 10\n" * 3
    (tmp_path / "one.txt.xz").write_bytes(lzma.compress(requests.encode()))
    output = subprocess.run(
        [sys.executable, "-B", "-m", "toolkit.replay_traces", tmp_path], cwd=TOOLS, check=True,
        env={**os.environ, "LARDER_BUILD": build}, capture_output=True, text=True).stdout
    assert "| Object hits, % | one | Mean |\n" in output
    assert "| `lru` | 50.00 | 50.00 |\n" in output and "| `lru` | 1.96 | 1.96 |\n" in output
