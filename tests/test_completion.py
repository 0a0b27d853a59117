"""Completion of larderctl's command line, in the shells themselves."""

import os
import pty
import re
import select
import subprocess
from pathlib import Path

import pytest

from harness import PATIENCE, WITH_ADMIN

pytestmark = WITH_ADMIN

SCRIPTS = Path(__file__).parents[1] / "conf/completion"


@pytest.fixture
def options(larder):
    """With which a command finds this test's larderctl and larderd."""
    (larder.folder / "urls.txt").touch()
    return {"cwd": larder.folder, "env": {
        "PATH": f"{larder.program.parent}:/usr/bin:/bin", "XDG_RUNTIME_DIR": str(larder.folder),
        "HOME": str(larder.folder), "TERM": "dumb"}}


def output(options, *command):
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, check=True,
                          **options).stdout


def candidates(options, line):
    lines = output(options, "larderctl", "--complete", *line.split(" ")).splitlines()
    return [line.partition("\t")[0] for line in lines]


def test_every_command_and_option_in_the_help_is_offered(options):
    commands, _, common = output(options, "larderctl", "--help").partition("Options:")
    entries = re.findall(r"^  ([a-z]+)(.*?)\n      [A-Z]", commands, re.MULTILINE | re.DOTALL)
    assert candidates(options, "") == [name for name, _ in entries]
    for name, synopsis in entries:
        assert set(candidates(options, f"{name} --")) == set(
            re.findall(r"--[a-z-]+", synopsis + common))


def test_operands_and_values_are_offered_by_their_place(options, admin):
    for line, expected in {
        "purge ": ["shop"], "purge shop ": [], "--json site --all s": ["shop"], "status ": [],
        f"--admin={admin.address} site ": ["shop"], "reload --set-aside ": ["shop"],
        "move shop a ": ["a"], "warm shop --to ": ["a"], "warm shop --rate ": [],
        "warm shop --file ": [":files"], "--dir ": [":folders"], "nonsense ": [],
        "set shop ttl=1m coh": ["coherence="], "unset shop coh": ["coherence"],
        "set shop partition=s": ["partition=shared", "partition=static"],
        "set shop --path /a partiti": [], "set shop workers": [],
    }.items():
        assert candidates(options, line) == expected, line


TYPED = {"purg\tsh\t--so\t": "purge shop --soft",
         "set shop coh\tva\t": "set shop coherence=validate",
         "warm shop --file ur\t": "warm shop --file urls.txt"}


@pytest.mark.parametrize("shell, setup", [
    (["bash", "--norc"], f"source '{SCRIPTS}/larderctl'"),
    (["zsh", "-f"], f"fpath+=('{SCRIPTS}'); autoload compinit; compinit -u -D; bindkey -e"),
], ids=["bash", "zsh"])
def test_the_tab_key_completes(options, shell, setup):
    terminal, other_end = pty.openpty()

    def enter(keys, pattern):
        os.write(terminal, f"{keys}\n".encode())
        shown = ""
        while not (match := re.search(pattern, shown)):
            assert select.select([terminal], [], [], PATIENCE)[0], shown
            shown += os.read(terminal, 4096).decode()
        return match

    with subprocess.Popen(shell, stdin=other_end, stdout=other_end, stderr=other_end,
                          start_new_session=True, **options) as process:
        try:
            enter(f"{setup}; show() {{ echo \"<$*>\"; }}; PS1=$((6 * 7))%%", "42%")
            for keys, line in TYPED.items():
                # Ctrl-A, so that the completed line is shown and not run.
                shown = enter(f"larderctl {keys}\x01show ", r"(?s)<larderctl ([^<]*)>.*42%")
                assert shown[1] == line
        finally:
            process.kill()
            os.close(terminal)
            os.close(other_end)


def test_fish_completes(options):
    lines = ["purg", "purge sh", "purge shop --so", "set shop coherence=v", "warm shop --file ur"]
    script = "".join(f"; complete --do-complete 'larderctl {line}'" for line in lines)
    shown = output(options, "fish", "--no-config", "-c",
                   f"source '{SCRIPTS}/larderctl.fish'{script}")
    assert [line.partition("\t")[0] for line in shown.splitlines()] == [
        "purge", "shop", "--soft", "coherence=validate", "urls.txt"]
