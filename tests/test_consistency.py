"""Short runs of tools/consistency, which goes on until each kind of event has happened."""

import subprocess
from importlib import import_module
from pathlib import Path

import pytest

TOOL = Path(__file__).parents[1] / "tools/consistency"

pytestmark = pytest.mark.server


def consistency(*arguments):
    result = subprocess.run([TOOL, *arguments], stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                            text=True)
    assert result.returncode == 0, result.stdout
    return result.stdout


def test_no_response_is_wrong_while_sites_move_and_nodes_die(build):
    assert "Violations: none" in consistency("--requests", "3000", "--kills", "2",
                                             "--hazards", "none")


def test_a_fault_that_is_put_in_on_purpose_is_caught(build):
    assert 'Caught the fault "vary"' in consistency("--fault", "vary", "--kills", "0")


def test_a_request_that_hangs_is_caught_though_the_run_ends_first(build):
    assert 'Caught the fault "wakeup"' in consistency(
        "--fault", "wakeup", "--requests", "3000", "--kills", "0", "--patience", "10")


@pytest.mark.parametrize("site, manner, status, fields, least_age, wrong", [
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
def test_ages_and_cookies_are_judged(monkeypatch, site, manner, status, fields, least_age, wrong):
    monkeypatch.syspath_prepend(TOOL.parent)
    content, judge, messages, promises, tally = (
        import_module(f"toolkit.consistency.{name}")
        for name in ("content", "judge", "messages", "promises", "tally"))
    url = next(url for url in content.URLS if url.manner.name == manner)
    request = messages.Request("HEAD", site, url.path,
                               {"cookie": "user=ann", "began": str(least_age)})
    reply = messages.Reply(200, {"etag": content.edition_for(site, url, request.fields, 0).etag,
                                 "cache-status": f"a; {status}"}, whole=True)
    reply.fields |= {name: value.format(url.number) for name, value in fields.items()}
    read = judge.Read(request, url, 0, promises.Floors(), {0: 0})
    found = None
    try:
        judge.judge_read(read, reply, {"a": 0})
        judge.judge_cookie(request, url, reply)
    except tally.Violation as violation:
        found = violation.wrong.name
    assert found == wrong


def test_every_fault_still_links(build, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(TOOL.parent)
    faults = import_module("toolkit.consistency.faults")
    for name in *faults.FAULTS, "leak":
        faults.build_with_fault(build, name, tmp_path)
        assert subprocess.run([tmp_path / "larderd", "--version"]).returncode == 0
