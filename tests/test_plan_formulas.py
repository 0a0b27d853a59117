"""larder-plan warmup and coherence, against the values in their papers."""

import json
import random
from xml.etree import ElementTree

import pytest

WARMUP = ["warmup", "--objects=15000", "--alpha=0.6", "--rate=500"]
COHERENCE = ["coherence", "--rate=100", "--evict-shape=4", "--evict-rate=10", "--cacheable=0.5"]

# Nikolov's Table 1, for 0 to 40 changes a second, to eight places.
HITS = [
    0.48780488, 0.48309467, 0.47847449, 0.47394180, 0.46949412, 0.46512910, 0.46084445, 0.45663798,
    0.45250755, 0.44845114, 0.44446677, 0.44055254, 0.43670662, 0.43292722, 0.42921265, 0.42556125,
    0.42197142, 0.41844162, 0.41497036, 0.41155619, 0.40819772, 0.40489359, 0.40164250, 0.39844318,
    0.39529441, 0.39219499, 0.38914378, 0.38613966, 0.38318155, 0.38026840, 0.37739919, 0.37457294,
    0.37178869, 0.36904551, 0.36634250, 0.36367879, 0.36105351, 0.35846586, 0.35591502, 0.35340021,
    0.35092069,
]
RESPONSE_TIMES = {0: 0.03866329, 10: 0.04154795, 20: 0.04401326, 30: 0.04614795, 40: 0.04801679}


@pytest.fixture
def ask(plan):
    return lambda *arguments: json.loads(plan(*arguments, "--json").stdout)


def test_warmup_values(ask):
    expected = {0: 500, 1: 444.78, 10: 284.57, 60: 75.97}
    for seconds, rate in expected.items():
        assert ask(*WARMUP, f"--at={seconds}")["origin_rate"] == pytest.approx(rate, abs=0.005)
    results = ask(*WARMUP, "--at=10s", "--at=1m")["results"]
    assert [(row["at"], round(row["origin_rate"], 2)) for row in results] == [
        (10, 284.57), (60, 75.97)]


def test_warmup_durations(ask):
    answer = ask(*WARMUP)
    for field, rate in ("time_to_half", 250), ("time_to_tenth", 50), ("time_to_hundredth", 5):
        assert ask(*WARMUP, f"--at={answer[field]}")["origin_rate"] == pytest.approx(rate, 1e-4)


def test_pushed_objects_never_miss(ask):
    weights = [rank ** -0.6 for rank in range(1, 15001)]
    expected = 500 * sum(weights[5000:]) / sum(weights)
    assert ask(*WARMUP, "--pushed=5000")["origin_rate"] == pytest.approx(expected)
    assert ask(*WARMUP, "--pushed=20000")["origin_rate"] == 0


def test_one_object_is_fetched_once(ask):
    answer = ask("warmup", "--objects=1", "--alpha=1", "--rate=5", "--at=0", "--at=1")
    assert [row["origin_rate"] for row in answer["results"]] == [5, 0]


def test_the_hit_ratios_of_table_1(ask):
    hits = [ask(*COHERENCE, f"--change-rate={rate}")["hit_ratio"] for rate in range(41)]
    assert hits == pytest.approx(HITS, abs=1e-6)


def test_the_response_times_of_table_1_with_links_in_bytes_a_second(ask):
    for rate, expected in RESPONSE_TIMES.items():
        answer = ask(*COHERENCE, f"--change-rate={rate}", "--origin-bandwidth=1000000")
        assert answer["response_time"] == pytest.approx(expected, abs=1e-5)


def test_outdated_copies_agree_with_a_simulation(ask):
    draw = random.Random(1)
    now = evicted = changed = outdated = 0
    for _ in range(200_000):
        now += draw.expovariate(100)
        if now >= evicted:
            evicted, changed = now + draw.gammavariate(4, 0.1), now + draw.expovariate(5)
        outdated += now >= changed
    unchecked = ask(*COHERENCE, "--change-rate=5")["protocols"][0]
    assert unchecked["stale_ratio"] == pytest.approx(0.5 * outdated / 200_000, abs=0.008)


def test_validation_asks_the_origin_every_time(ask):
    options = [*COHERENCE, "--change-rate=5", "--origin-other-rate=160"]
    _, invalidate, validate = ask(*options)["protocols"]
    assert validate["hit_ratio"] == invalidate["hit_ratio"]
    assert (validate["origin_rate"], validate["response_time"]) == (100, None)
    assert invalidate["response_time"] > 0


@pytest.mark.parametrize("arguments, message", [
    (["warmup", "--objects=5", "--alpha=1"], "--rate is missing"),
    (["warmup", "--objects=5", "--alpha=1", "--rate=0"], '--rate: "0" must be above 0'),
    ([*WARMUP, "--alpha=1"], "--alpha is given too often"),
    ([*WARMUP, "--at=soon"], '--at: "soon" is not a duration'),
    ([*WARMUP, "60"], '"60" is not expected'),
    ([*COHERENCE, "--change-rate=-1"], '--change-rate: "-1" is not a rate'),
])
def test_a_wrong_command_line(plan, arguments, message):
    assert message in plan(*arguments, status=2).stderr


@pytest.mark.parametrize("arguments, label", [
    ([*WARMUP, "--pushed=100"], "100 pushed"), ([*COHERENCE, "--change-rate=5"], "validate")])
def test_plots(plan, tmp_path, arguments, label):
    plan(*arguments, "--plot=p.svg")
    assert label in ElementTree.parse(tmp_path / "p.svg").getroot().itertext()
    assert "cannot write no/p.svg" in plan(*arguments, "--plot=no/p.svg", status=1).stderr
