"""larder-plan profile."""

import json
import random
from xml.etree import ElementTree

import pytest


@pytest.fixture
def profile(plan):
    def run(lines, *options):
        return json.loads(plan("profile", "-", "--json", *options, input="".join(lines)).stdout)

    return run


def combined(site, target, time="01/Mar/2024:10:00:00 +0000", size=100, method="GET"):
    return f'10.0.0.1 - - [{time}] "{method} {target} HTTP/1.1" 200 {size} "-" "-" {site} miss 0\n'


def zipf_draws(alpha, objects, count):
    weights = [rank ** -alpha for rank in range(1, objects + 1)]
    return random.Random(1).choices(range(objects), weights, k=count)


# Dolgikh and Sukhov's Table 2, at a thousandth of its size: M, p, k and alpha.
@pytest.mark.parametrize("repeated, objects, requests, alpha", [
    (99, 310, 1040, 0.76), (78, 248, 870, 0.77), (122, 368, 1200, 0.74), (201, 607, 2500, 0.81)])
def test_the_alphas_of_table_2(profile, repeated, objects, requests, alpha):
    names = [*range(objects), *(i % repeated for i in range(requests - objects))]
    answer = profile(f"{time} {name} 100\n" for time, name in enumerate(names))
    assert answer["alpha"] == pytest.approx(alpha, abs=0.01)
    assert answer["one_timers"] == pytest.approx(1 - repeated / objects)
    assert answer["hit_ratio_unlimited"] == pytest.approx(1 - objects / requests)


def test_sites_are_measured_apart(profile, tmp_path):
    lines = [combined("shop", f"/{i}") for i in zipf_draws(1.2, 200, 12000)]
    lines += [combined("blog", f"/{i}") for i in zipf_draws(0.7, 200, 8000)]
    lines += [combined("blog", "/comment", method="POST")] * 2000
    answer = profile(lines, "--plot=p.svg")
    shop, blog = answer["sites"]
    assert (shop["name"], shop["cacheable"], blog["cacheable"]) == ("shop", 1, 0.8)
    assert (shop["alpha_fit"], blog["alpha_fit"]) == pytest.approx((1.2, 0.7), abs=0.03)
    assert answer["objects"] == shop["objects"] + blog["objects"]
    for site in shop, blog, answer:
        ratios = [point["hit_ratio"] for point in site["hit_ratio_by_size"]]
        assert ratios == sorted(ratios)
        assert ratios[-1] == pytest.approx(site["hit_ratio_unlimited"])
    assert {"shop", "blog"} <= set(ElementTree.parse(tmp_path / "p.svg").getroot().itertext())


def test_long_names_stay_whole_and_apart(plan):
    names = [".".join(["a" * 60] * 4) + ending for ending in (".example", ".test")]
    tables = plan("profile", "-", input="".join(combined(name, "/") for name in names)).stdout
    assert [tables.split().count(name) for name in names] == [2, 2]


def test_a_change_of_size_is_a_renewal(profile):
    sizes = [100] * 4 + [120] * 3 + [90] * 3
    answer = profile(f"{10 * time} a {size}\n" for time, size in enumerate(sizes))
    assert (answer["changes"], answer["alpha"], answer["alpha_renewal"]) == (2, 0.8, 0.75)
    assert answer["change_rate_popular"] == pytest.approx((100 ** 0.8 - 100 ** 0.75) / 90)
    assert answer["hit_ratio_bound"] == pytest.approx(2 ** -0.25 * 0.2 / 0.25)


def json_line(time):
    line = {"time": time, "host": "Shop.example:8080", "method": "GET", "target": "/",
            "status": 200, "bytes": 1}
    return json.dumps(line) + "\n"


@pytest.mark.parametrize("lines, name, duration", [
    ([combined("a", "/", "31/Mar/2024:01:59:00 +0100"),
      combined("a", "/", "31/Mar/2024:03:01:00 +0200")], "a", 120),
    ([json_line("2024-02-28T23:59:59.500Z"), json_line("2024-02-29T01:00:01+01:00")],
     "shop.example", 1.5),
    (["9.5 a 1\n", '"2";"a";"1"\n'], "default", 7.5),
])
def test_times_and_names(profile, lines, name, duration):
    answer = profile(lines)
    assert (answer["sites"][0]["name"], answer["duration"]) == (name, duration)


def test_what_a_log_cannot_tell_is_null(profile, plan):
    answer = profile([combined("a", "/", method="POST")], "--plot=p.svg")
    assert [answer[key] for key in ("alpha", "alpha_fit", "one_timers", "rate")] == [None] * 4
    refusal = plan("profile", "-", "--scenario=s.ini", input="1 a 1\n", status=1)
    assert "give --duration" in refusal.stderr


def test_a_time_that_cannot_be_read_is_reported(plan):
    result = plan("profile", "-", input=json_line("yesterday"))
    assert "cannot read the time of 1 of the requests" in result.stderr


def test_its_scenario_predicts_what_was_measured(profile, plan, tmp_path):
    draws = zipf_draws(0.9, 2000, 10000)
    lines = [combined("shop", f"/{i}", size=1000 + n // 4000) for n, i in enumerate(draws)]
    lines += [combined("<b>&", "/", method="POST")]
    shop = profile(lines, "--scenario=s.ini", "--duration=100")["sites"][0]
    point = shop["hit_ratio_by_size"][7]
    options = ["model", "s.ini", "--json", f"--set=ram={point['size']}", "--set=disk=0"]
    predicted = json.loads(plan(*options).stdout)["sites"][0]
    assert predicted["rate"] == 100
    assert predicted["hit_ratio"] == pytest.approx(point["hit_ratio"], abs=0.01)

    scenario = tmp_path / "s.ini"
    by_law = scenario.read_text().replace("hit_curve =", ";").replace("; changes =", "changes =")
    scenario.write_text(by_law)
    assert json.loads(plan("model", "s.ini", "--json").stdout)["sites"][0]["miss_ratio"] > 0


def test_replay_plots_both_ratios_for_each_policy(plan, tmp_path):
    options = ["--size=1K", "--size=300", "--policy=lru", "--policy=size", "--plot=p.svg"]
    plan("replay", "-", *options, input="0 a 100\n1 a 100\n")
    svg = (tmp_path / "p.svg").read_text()
    assert svg.count("<title>lru</title>") == svg.count("<title>size</title>") == 2
