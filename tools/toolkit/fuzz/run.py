"""One target's time under libFuzzer."""

import os
import re
import signal
import subprocess
from pathlib import Path

from toolkit.build import BUILDS, TOP
from toolkit.fuzz.dictionary import write_dictionary

SEEDS = TOP / "tests/fuzz/corpus"
WORK = BUILDS / "fuzzing"

OPTIONS = [
    "-max_len=4200",  # past the longest PROXY header and a page of the cache file
    "-timeout=0",  # these two go by the wall clock; the target counts processor time instead
    "-report_slow_units=1000000",
    "-close_fd_mask=2",  # Larder's log lines
    "-print_final_stats=1",
    "-print_coverage=1",
]

# One input frees far less than this, and a larger quarantine only costs page faults.
SANITIZERS = {"ASAN_OPTIONS": "quarantine_size_mb=32", "UBSAN_OPTIONS": "print_stacktrace=1"}


class Run:
    """It stays in the tool's process group, so that stopping that pauses everything."""

    def __init__(self, program: Path, target: str, seconds: float, scratch: str) -> None:
        self.target = target
        self.budget = seconds
        self.seconds = 0.0
        folder = WORK / target
        self.log = folder / "log"
        (folder / "corpus").mkdir(parents=True, exist_ok=True)
        write_dictionary(target, folder / "dictionary")
        environment = {**SANITIZERS, **os.environ, "LARDER_FUZZ_TARGET": target, "TMPDIR": scratch}
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [program, *OPTIONS, "-dict=dictionary", f"-artifact_prefix={folder}/", "corpus",
                 SEEDS / target],
                cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def is_over(self) -> bool:
        """Also asks it to finish, once it has had its time."""
        after_name = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        self.seconds = (int(after_name[11]) + int(after_name[12])) / os.sysconf("SC_CLK_TCK")
        # Until it has read its corpus it may have no handler for the signal.
        if self.seconds >= self.budget and self._last(r"\t(INITED)"):
            os.kill(self.process.pid, signal.SIGUSR1)
        return self.process.poll() is not None

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def _last(self, pattern: str) -> str:
        matches: list[str] = re.findall(pattern, self.log.read_text(errors="replace"))
        return matches[-1] if matches else ""

    @property
    def executions(self) -> int:
        return int(self._last(r"number_of_executed_units: (\d+)") or 0)

    @property
    def edges(self) -> int:
        return int(self._last(r" cov: (\d+)") or 0)

    @property
    def finding(self) -> str:
        """What ended it early, if anything did. libFuzzer stops at its first."""
        if self.process.returncode == 0 and self.seconds >= self.budget:
            return ""
        cause = (self._last(r".*broken promise.*") or self._last(r".*runtime error.*")
                 or self._last(r"SUMMARY: (.*)") or f"status {self.process.returncode}")
        saved = self._last(r"Test unit written to (.*)") or "none was saved"
        return f"{self.target}: {cause}\n  input: {saved}\n  log: {self.log}"
