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
    assert "Violations: none" in consistency("--requests", "3000", "--kills", "2")


def test_a_fault_that_is_put_in_on_purpose_is_caught(build):
    assert 'Caught the fault "vary"' in consistency("--fault", "vary", "--kills", "0")


def test_a_request_that_hangs_is_caught_though_the_run_ends_first(build):
    assert 'Caught the fault "wakeup"' in consistency(
        "--fault", "wakeup", "--requests", "3000", "--kills", "0", "--patience", "10")


def test_every_fault_still_links(build, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(TOOL.parent)
    faults = import_module("toolkit.consistency.faults")
    for name in *faults.FAULTS, "leak":
        faults.build_with_fault(build, name, tmp_path)
        assert subprocess.run([tmp_path / "larderd", "--version"]).returncode == 0
