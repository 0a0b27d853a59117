"""GET /v1/advice: what the nodes measure, and what the model makes of it."""

import subprocess
import time

import pytest

from harness import FRESH, KB, SITE, STALE, cache, reply
from harness.admin import TOKEN, WITH_ADMIN

pytestmark = pytest.mark.http1_only


def with_admin(test):
    for mark in WITH_ADMIN:
        test = mark(test)
    return test


def advice(node):
    return node.admin.get("/v1/advice").json


def named(items, name):
    return next(item for item in items if item["name"] == name)


def visit(node, count, *fields):
    for number in range(count):
        assert node.client.get(f"/{number % 10}", *fields).status == 200


@with_admin
def test_too_little_data_is_said(origin, admin, client):
    origin.on(None, reply(FRESH))
    client.get("/a")
    answer = admin.get("/v1/advice")
    assert (answer["enough_data"], answer["load"], answer["moves"]) == (False, None, [])
    assert "too few requests" in answer["summary"]
    [site] = answer["sites"]
    assert (site["measured"]["requests"], site["predicted"], site["ram_options"]) == (1, None, [])


@with_admin
@cache(ram="2M")
def test_a_site_that_overflows_ram_is_told_what_more_would_do(origin, admin, client):
    origin.on(None, reply(FRESH, body=b"x" * 8 * KB))
    for number in range(3 * 600):
        client.get(f"/{number % 600}")
    answer = admin.get("/v1/advice")
    [site], [node] = answer["sites"], answer["nodes"]
    assert 300 < site["measured"]["objects"] < 900
    assert 8 * KB < site["measured"]["object_size"] < 9 * KB
    assert site["measured"]["change_rate"] == 0
    for options in site["ram_options"], node["ram_options"]:
        ratios = [option["hit_ratio"] for option in options]
        assert ratios == sorted(ratios) and 0.25 < ratios[2] < 0.8 and ratios[-1] > 0.95
    assert site["summary"].startswith("Twice the RAM would raise")
    assert node["measured"]["ram_hit_time"] > 0 and node["predicted"]["bottleneck"] == "cpu"
    assert "no other node" in answer["summary"]


@with_admin
def test_ram_does_not_help_what_is_outdated_or_uncacheable(origin, admin, client):
    origin.on("/stale", reply(*STALE))
    origin.on("/private", reply("Cache-Control: private"))
    origin.on("/fresh", reply(FRESH))
    for path in ["/stale", "/private", "/fresh"] * 100:
        client.get(path)
    [site] = admin.get("/v1/advice")["sites"]
    assert site["measured"]["uncacheable"] == pytest.approx(1 / 3, abs=0.02)
    assert site["measured"]["change_rate"] > 0
    assert site["ram_options"][-1]["hit_ratio"] == pytest.approx(1 / 3, abs=0.02)
    assert site["summary"].startswith("Twice the RAM would gain nothing")


@with_admin
@cache(ram="2M")
def test_a_site_that_is_crowded_out_is_told_what_ram_would_do(origin, admin, client):
    origin.on(None, reply(FRESH, body=b"x" * 8 * KB))
    admin.put("/v1/sites/blog", {"origin": origin.url})
    for number in range(2 * 300):
        client.get(f"/{number % 300}", "Host: blog")
    for number in range(5 * 600):
        client.get(f"/{number % 600}")
    blog = named(admin.get("/v1/advice")["sites"], "blog")
    assert blog["predicted"]["ram_hit_ratio"] < 0.01
    assert blog["ram_options"][-1]["ram_hit_ratio"] > 0.95
    assert blog["summary"].startswith("It gets almost no RAM")


@with_admin
@pytest.mark.section("admin", advice_window="500ms")
def test_a_site_that_falls_idle_keeps_its_ratios(origin, admin, client):
    origin.on(None, reply(FRESH))
    for number in range(50):
        client.get(f"/{number % 10}")
    before = admin.get("/v1/advice")["sites"][0]["measured"]
    time.sleep(40 * 0.5)  # until the fading means are below the counters' last digit
    after = admin.get("/v1/advice")["sites"][0]["measured"]
    assert after["rate"] < 1e-9
    assert after["hit_ratio"] == pytest.approx(before["hit_ratio"], abs=0.05)


@pytest.fixture
def lopsided(make_cluster, origin):
    """All traffic is for a site on a, and half of it arrives at b."""
    origin.on(None, reply(FRESH))
    cluster = make_cluster("ab").set(SITE, nodes="a").start()
    for node in cluster:
        visit(node, 110)
    return cluster


def test_any_node_proposes_the_move_that_helps(lopsided, build):
    for node in lopsided:
        answer = advice(node)
        assert named(answer["sites"], "shop")["measured"]["requests"] == 220
        [move] = answer["moves"]
        assert (move["site"], move["from"], move["to"]) == ("shop", ["a"], ["a", "b"])
        assert move["gain"] == pytest.approx(1, abs=0.05)
        assert move["reason"].startswith("Node a would saturate first, on its CPU")
    assert lopsided.a.admin.get("/v1/sites/shop")["nodes"] == ["a"]

    printed = subprocess.run(
        [build / "larderctl", "--admin", lopsided.b.admin_address, "--token", TOKEN, "advice"],
        capture_output=True, text=True, check=True).stdout
    assert "Moving shop would" in printed and "Node a would saturate first" in printed


def test_what_keeps_a_move_from_being_proposed(lopsided):
    a, b = lopsided
    a.admin.patch("/v1/sites/shop", {"pinned": True})
    assert advice(b)["moves"] == []
    a.admin.patch("/v1/sites/shop", {"pinned": None})
    b.set("cluster", rebalance="off").reload()
    assert advice(b)["moves"] == [] and "rebalance is off" in advice(b)["summary"]
    assert advice(a)["moves"]

    lopsided.kill(b)
    lopsided.wait_for_state(b, "down")
    answer = advice(a)
    assert (answer["moves"], answer["unreached"], answer["enough_data"]) == ([], ["b"], True)
