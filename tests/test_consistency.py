"""Short runs of tools/consistency, which goes on until each kind of event has happened."""

import subprocess
import time
from importlib import import_module
from pathlib import Path

import pytest

TOOL = Path(__file__).parents[1] / "tools/consistency"

pytestmark = pytest.mark.server


@pytest.fixture
def modules(monkeypatch):
    monkeypatch.syspath_prepend(TOOL.parent)
    return lambda *names: [import_module(f"toolkit.consistency.{name}") for name in names]


def verdict(judge, *arguments):
    """The name of the violation that it finds, if any."""
    try:
        judge(*arguments)
    except import_module("toolkit.consistency.tally").Violation as violation:
        return violation.wrong.name
    return None


def consistency(*arguments):
    result = subprocess.run([TOOL, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            text=True)
    assert result.returncode == 0, result.stdout
    return result.stdout


def test_no_response_is_wrong_while_sites_move_and_nodes_die(build):
    assert "Violations: none" in consistency("--requests", "3000", "--kills", "2")


def test_a_planted_fault_is_caught(build):
    assert 'Caught the fault "vary"' in consistency("--fault", "vary", "--kills", "0")


def test_a_request_that_hangs_is_caught_though_the_run_ends_first(build):
    assert 'Caught the fault "wakeup"' in consistency(
        "--fault", "wakeup", "--requests", "3000", "--kills", "0", "--patience", "10")


@pytest.mark.parametrize("site, caching, status, fields, least_age, wrong", [
    ("pooled", "BRIEF", "hit; ttl=1", {"age": "0"}, 0, None),
    ("pooled", "BRIEF", "hit; ttl=1", {"age": "9999"}, 0, "EXPIRED"),
    ("pooled", "BRIEF", "hit; ttl=1", {"age": "0"}, 9, "EXPIRED"),
    ("pooled", "BRIEF", "hit; ttl=-1; detail=stale-while-revalidate", {"age": "2"}, 2, None),
    ("pooled", "BRIEF", "hit; ttl=-2; detail=stale-while-revalidate", {"age": "3"}, 3, "EXPIRED"),
    ("pooled", "BRIEF", "fwd=uri-miss; collapsed", {"age": "9"}, 9, None),
    ("pooled", "CHECKED", "hit; ttl=1", {"age": "0"}, 0, "EXPIRED"),
    ("fixed", "BRIEF", "hit; ttl=1", {"age": "9999"}, 9999, None),
    ("pooled", "LASTING", "fwd=uri-miss", {"set-cookie": "seen=pooled.{}.ann"}, 0, "COOKIE"),
    ("pooled", "SETS_COOKIE", "fwd=uri-miss", {"set-cookie": "seen=pooled.{}.ann"}, 0, None),
    ("pooled", "SETS_COOKIE", "fwd=uri-miss", {"set-cookie": "seen=pooled.{}.bob"}, 0, "COOKIE"),
    ("pooled", "SETS_COOKIE", "fwd=uri-miss", {}, 0, "COOKIE"),
])
def test_ages_and_cookies_are_judged(modules, site, caching, status, fields, least_age, wrong):
    content, judge, messages, invariants = modules("content", "judge", "messages", "invariants")
    url = next(url for url in content.URLS if url.caching.name == caching)
    request = messages.Request("HEAD", site, url.path,
                               {"cookie": "user=ann", "began": str(least_age)})
    reply = messages.Reply(200, {"etag": content.entity_for(site, url, request.fields, 0).etag,
                                 "cache-status": f"a; {status}"}, whole=True)
    reply.fields |= {name: value.format(url.number) for name, value in fields.items()}
    read = judge.Read(request, url, 0, invariants.OldestAllowed(), {0: 0})
    assert (verdict(judge.judge_read, read, reply, {"a": 0})
            or verdict(judge.judge_cookie, request, url, reply)) == wrong


@pytest.mark.parametrize("caching, owner, version, wrong", [
    ("GUESSED", "ann", 1, None),
    ("GUESSED", "ann", 0, "UNCHECKED"),
    ("GUESSED", "nobody", 0, None),
    ("GUESSED", "bob", 1, "USER"),
    ("UNMARKED", "bob", 1, "USER"),
    ("BY_COOKIE", "nobody", 1, "USER"),
])
def test_only_the_anonymous_copy_of_an_undeclared_page_may_be_reused(modules, caching, owner,
                                                                     version, wrong):
    content, judge, messages, invariants = modules("content", "judge", "messages", "invariants")
    url = next(url for url in content.URLS if url.caching.name == caching)
    request = messages.Request("HEAD", "sliced", url.path, {"cookie": "user=ann", "began": "0"})
    entity = content.Entity("sliced", url.number, "plain", owner, version)
    reply = messages.Reply(200, {"etag": entity.etag, "cache-status": "a; fwd=uri-miss"})
    read = judge.Read(request, url, 1, invariants.OldestAllowed(), {0: 0, 1: 0})
    assert verdict(judge.judge_read, read, reply, {"a": 0}) == wrong


def asked(messages, method, began):
    return messages.Request(method, "pooled", "/0/0", {"began": str(began)},
                            b"" if method == "GET" else b"upload")


@pytest.mark.parametrize("method, cut_is_its_own, wrong", [
    ("GET", False, None), ("POST", True, None), ("POST", False, "CAUSELESS")])
def test_a_write_is_excused_only_by_its_own_origin_fault(modules, method, cut_is_its_own, wrong):
    causes, content, failures, messages = modules("causes", "content", "failures", "messages")
    request, known = asked(messages, method, time.monotonic()), causes.Causes()
    known.note_fault(request if cut_is_its_own else asked(messages, method, 1),
                     causes.OriginFault.CUT)
    reply = messages.Reply(502, {"cache-status": "a; detail=origin-unreachable"})
    attempt = failures.Attempt(request, content.URLS[0], reply)
    assert verdict(failures.judge_error, attempt, known) == wrong


@pytest.mark.parametrize("method, was_cut, wrong", [
    ("POST", True, "REPEATED"), ("PUT", False, "REPEATED"), ("PUT", True, None)])
def test_only_a_put_whose_answer_was_lost_may_arrive_twice(modules, method, was_cut, wrong):
    causes, messages, writes = modules("causes", "messages", "writes")
    known, record = causes.Causes(), writes.Writes()
    request = asked(messages, method, time.monotonic() + 3600)  # so that no delay excuses it
    assert verdict(record.judge_arrival, request, known) is None
    if was_cut:
        known.note_fault(request, causes.OriginFault.CUT, seconds=3600)
    assert verdict(record.judge_arrival, request, known) == wrong


@pytest.mark.parametrize("began, wrong", [(4, None), (6, "STRAY")])
def test_late_bytes_may_answer_only_a_request_that_could_cross_them(modules, began, wrong):
    content, failures, messages = modules("content", "failures", "messages")
    attempt = failures.Attempt(asked(messages, "GET", began), content.URLS[0],
                               messages.Reply(404, {"stray": "5"}))
    assert verdict(failures.judge_stray, attempt) == wrong


def test_a_full_disk_is_left_out_aloud_where_nothing_can_be_mounted(modules, monkeypatch, tmp_path,
                                                                    capsys):
    [hazards] = modules("hazards")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert hazards.choose_hazards(None) == hazards.ALL - {hazards.Hazard.FULL_DISK}
    assert "Left out: full-disk needs to mount a tmpfs" in capsys.readouterr().out
    with pytest.raises(hazards.ToolError, match="cannot run unshare"):
        hazards.choose_hazards(hazards.parse_hazards("cookies,full-disk"))


def test_every_planted_fault_still_links(build, tmp_path, modules):
    [faults] = modules("faults")
    for name in *faults.FAULTS, "leak":
        faults.build_with_fault(build, name, tmp_path)
        assert subprocess.run([tmp_path / "larderd", "--version"]).returncode == 0
