"""larder-plan model and assign, and the scenario files that they read."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

CONF = Path(__file__).parents[1] / "conf"
ALPHAS = [0.6, 0.7, 0.8, 1.0, 1.4]
SMALL = """\
[node a]
[node b]
[site shop]
rate = 400
objects = 1000
nodes = a
objective = 1ms
penalty = 250
"""


@pytest.fixture
def paper(plan):
    def run(command, configuration, *options, **settings):
        overrides = [f"--set={key}={value}" for key, value in settings.items()]
        path = CONF / f"ciciani-{configuration}.ini"
        return json.loads(plan(command, path, "--json", *options, *overrides).stdout)

    return run


@pytest.fixture
def ask(plan, tmp_path):
    def run(command, text, *options, status=0):
        (tmp_path / "s.ini").write_bytes(text.encode() if isinstance(text, str) else text)
        result = plan(command, "s.ini", "--json", *options, status=status)
        return json.loads(result.stdout) if status == 0 else result.stderr.splitlines()

    return run


@pytest.mark.parametrize("partition", ["static", "shared"])
def test_configuration_1_saturates_on_cpu(paper, partition):
    for alpha in ALPHAS:
        answer = paper("model", 1, alpha=alpha, partition=partition)
        assert (answer["worst_node"], answer["bottleneck"]) == ("b", "cpu")
        assert all(site["disk_hit_ratio"] == 0 for site in answer["sites"])


@pytest.mark.parametrize("partition", ["static", "shared"])
@pytest.mark.parametrize("configuration", [2, 3])
def test_the_others_saturate_on_disk_and_later_as_alpha_grows(paper, configuration, partition):
    answers = [paper("model", configuration, alpha=alpha, partition=partition) for alpha in ALPHAS]
    assert answers[0]["bottleneck"] == "disk"
    rates = [answer["saturation_rate"] for answer in answers]
    assert rates == sorted(set(rates))
    assert rates[-1] > paper("model", 1, alpha=ALPHAS[-1])["saturation_rate"]

    # The disk's own limit rises too, and is not only hidden by the CPU's.
    fast = [paper("model", configuration, alpha=alpha, partition=partition, cpus=1000)
            for alpha in ALPHAS[:3]]
    rates = [answer["saturation_rate"] for answer in fast]
    assert rates == sorted(set(rates)) and fast[-1]["bottleneck"] == "disk"


def test_past_saturation_it_says_so_and_gives_no_latency(paper, plan):
    answer = paper("model", 1, "--growth=2")
    assert answer["saturated"]
    assert [(node["saturated"], node["latency"] is None) for node in answer["nodes"]] == [
        (False, False), (True, True)]
    assert answer["penalty"] == 500
    assert all(-1 < site["headroom"] < 0 for site in answer["sites"][5:])
    table = plan("model", CONF / "ciciani-1.ini", "--growth=2").stdout.splitlines()
    assert "saturated" in next(line for line in table if line.startswith("b "))


def test_an_origin_can_be_the_bottleneck(paper):
    site = paper("model", 1, origin_servers=1)["sites"][9]
    assert (site["bottleneck"], site["saturated"], site["latency"]) == ("origin_cpu", True, None)


def test_headroom_and_penalty(ask):
    # Latency is 0.5 ms / (1 - 0.2 growth), which is 1 ms at a growth of 2.5.
    answer = ask("model", SMALL)
    assert answer["sites"][0]["latency"] == pytest.approx(0.000625)
    assert answer["sites"][0]["headroom"] == pytest.approx(1.5, abs=0.002)
    assert answer["saturation_rate"] == pytest.approx(2000)
    assert answer["nodes"][1]["bottleneck"] is None
    penalties = [ask("model", SMALL, f"--growth={growth}")["penalty"] for growth in (2.4, "260%")]
    assert penalties == [0, 250]


@pytest.mark.parametrize("alpha", [0.6, 1.0, 1.4])
def test_assign_does_as_well_as_the_best_of_the_papers_configurations(paper, alpha):
    best = max(paper("model", configuration, alpha=alpha, partition=partition)["saturation_rate"]
               for configuration in (1, 2, 3) for partition in ("static", "shared"))
    for start in (1, 2, 3):
        answer = paper("assign", start, "--effort=0.05", alpha=alpha, move_cost=0)
        assert answer["penalty"] == 0
        assert answer["saturation_rate"] >= best * (1 - 1e-6)


def test_assign_lists_its_moves(ask):
    answer = ask("assign", SMALL, "--growth=3")
    assert (answer["before"]["penalty"], answer["penalty"]) == (250, 0)
    placement = {"nodes": ["a", "b"], "partition": "shared"}
    assert answer["assignment"] == {"shop": placement}
    assert answer["moves"] == [
        {"site": "shop", "from": {"nodes": ["a"], "partition": "shared"}, **placement}]
    assert ask("assign", SMALL, "--moves=0")["moves"] == []
    assert ask("assign", SMALL + "pinned = yes\n")["moves"] == []
    assert ask("assign", SMALL + "[cluster]\nmove_cost = 1.5\n")["moves"] == []


def test_assign_does_not_evade_ram_max_by_another_partition(ask):
    text = "[site shop]\nrate = 100\nobjects = 1e6\nram_max = 200M\nobjective = 10ms\n"
    answer = ask("assign", text, "--effort=0.01")
    assert answer["moves"] == [] and answer["sites"][0]["ram_bytes"] == 200 << 20


@pytest.mark.parametrize("one, other", [
    ("rate = 120", "RATE: 7200 / min ; at noon"),
    ("objects = 2000000", "objects = 2e6"),
    ("uncacheable = 0.2", "uncacheable = 20 %"),
    ("origin_delay = 0.25ms", "origin_delay = 250 \u00b5s"),
    ("changes = 90m", "changes = 100% 1h30m"),
    ("changes = 10% 15m, 20% 1d", "changes = 10 % 15 min,20% 1 day, 70% never"),
    ("hit_curve = 1M 10%, 1G 0.5", "hit_curve = 1 MB 10 %, 1024M 50%,"),
    ("ram_max = 256M", "ram_max = 25%"),
])
def test_two_ways_to_write_a_value(ask, one, other):
    common = "[defaults]\nrate = 9\nobjects = 1e5\nchanges = 1h\n[site a]\n"
    answers = [ask("model", common + line)["sites"][0] for line in (one, other, "")]
    latencies = [answer["latency"] for answer in answers]
    assert latencies[0] == pytest.approx(latencies[1], rel=1e-9) != latencies[2]


def test_a_file_from_windows(ask):
    assert ask("model", SMALL.replace("\n", "\r\n").encode("utf-16")) == ask("model", SMALL)


@pytest.mark.parametrize("addition, message", [
    ("alhpa = 1", 's.ini:9: unknown setting "alhpa"; did you mean "alpha"?'),
    ("alpha = 0,8", 's.ini:9: alpha: "0,8" is not a number'),
    ("alpha = -1", 's.ini:9: alpha: "-1" is not a number'),
    ("alpha = nan", 's.ini:9: alpha: "nan" is not a number'),
    ("alpha = 1e999", 's.ini:9: alpha: "1e999" is too large'),
    ("uncacheable = 20", 's.ini:9: uncacheable: "20" is not a share'),
    ("changes = 60% 1h, 60% 2h", "has shares that add up to 120%"),
    ("changes = 0", 's.ini:9: changes: "0" must be longer than 0'),
    ("hit_curve = 2M 1%, 1M 2%", '"1M" must be larger than the size before it'),
    ("cpus = 2", "s.ini:9: cpus: belongs in [cache] or [node NAME], not in [site NAME]"),
    ("rate = 1", "s.ini:9: rate: repeated; it is already set on line 4"),
    ("ram = 1M", "s.ini:9: ram: needs partition = static"),
    ("ram_min = 50%\nram_max = 1M", "s.ini:3: ram_min: is more than ram_max"),
    ("partition = static\nram = 2G", "s.ini:1: ram: the static shares"),
    ("[node A]", "s.ini:9: repeated section; it already begins on line 1"),
    ("[site x]\nobjects = 1", "s.ini:9: rate: is missing"),
    ("[site x]\nrate = 1\nobjects = 15.000", '"15.000" is not a whole number'),
    ("[site x]\nrate = 1\nobjects = 1\nnodes = zeta", "s.ini:12: nodes: there is no [node] named"),
    ("[site x]\nrate = 1\nobjects = 1\npartition = exclusive", "node a has other sites; static"),
])
def test_an_error_is_reported_once_with_its_line(ask, addition, message):
    lines = ask("model", SMALL + addition, status=1)
    assert len(lines) == 1 and message in lines[0]


def test_faults_outside_any_line(ask, plan):
    assert ask("model", "", status=1) == ["s.ini: there is no [site NAME] section"]
    assert ask("model", SMALL, "--set=alpah=1", status=1) == [
        '--set: unknown setting "alpah"; did you mean "alpha"?']
    assert "absent.ini" in plan("assign", "absent.ini", status=1).stderr
    assert "name a scenario file" in plan("model", status=2).stderr


@pytest.mark.parametrize("settings", [
    "rate = 0", "uncacheable = 100%", "objects = 1", "objects = 1e12\nalpha = 8", "alpha = 0",
    "hit_curve = 1M 0%", "origin_ram = 0\nchanges = 1us", "rate = 1e12", "rate = 1e-9",
    "hit_curve = 1M 0%\norigin_ram = 1K",
])
def test_extreme_sites_still_add_up(ask, settings):
    text = "[cache]\nram = 1M\n[node a]\n[node b]\n[defaults]\nrate = 5\nobjects = 900\n"
    text += f"objective = 50ms\n[site plain]\n[site odd]\n{settings}"
    for command, *options in (["model"], ["assign", "--effort=0.01"]):
        for site in ask(command, text, "--plot=p.svg", *options)["sites"]:
            parts = [site[key] for key in
                     ("ram_hit_ratio", "disk_hit_ratio", "miss_ratio", "uncacheable")]
            assert sum(parts) == pytest.approx(1) and min(parts) >= 0
            assert site["latency"] is None or site["latency"] > 0


def test_the_plot_shows_each_node(paper, tmp_path):
    paper("model", 2, "--plot=load.svg")
    svg = ElementTree.parse(tmp_path / "load.svg").getroot()
    lines = {path[0].text: path.get("d") for path in svg.findall(".//{*}g/{*}path")}
    assert {"node a CPU", "node a disk", "node b", "all sites"} <= set(lines)
    assert all(line.count("L") > 100 and "nan" not in line for line in lines.values())
