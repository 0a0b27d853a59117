"""What docs/conformance.md says of the suite, and where a run disagrees with it."""

import re
from dataclasses import dataclass
from typing import Literal

KINDS = ("required", "optimal", "check")


@dataclass(frozen=True)
class Outcome:
    id: str
    kind: str
    result: Literal[True] | list[str]  # the test's own: true, or a kind of failure and a message
    passed: bool  # also needs every test that it depends on to pass

    def describe(self) -> str:
        if self.passed:
            return "passed"
        if self.result is True:
            return "a test that it depends on did not pass"
        return ": ".join(self.result)


def totals(outcomes: list[Outcome]) -> dict[str, tuple[int, int]]:
    """How many passed, and of how many, by kind."""
    groups = {kind: [each.passed for each in outcomes if each.kind == kind] for kind in KINDS}
    return {kind: (sum(group), len(group)) for kind, group in groups.items()}


class Record:
    """Reads the tables: a row opens with a kind and its totals, or with tests and a reason."""

    def __init__(self, markdown: str) -> None:
        rows = re.findall(rf"^\| ({'|'.join(KINDS)}) \| (\d+) \| (\d+) \|", markdown, re.M | re.I)
        self.totals = {kind.lower(): (int(passed), int(count)) for kind, passed, count in rows}
        cells = re.findall(r"^\| (`[^|]+) \| *[^| ]", markdown, re.M)
        self.not_passed = {name for cell in cells for name in re.findall("`([^`]+)`", cell)}

    def expects(self, outcome: Outcome) -> bool:
        return outcome.passed != (outcome.id in self.not_passed)

    def disagreements(self, outcomes: list[Outcome]) -> list[str]:
        found = [
            f"{each.id} ({each.kind}) passes, but is listed as not passed" if each.passed
            else f"{each.id} ({each.kind}) does not pass: {each.describe()}"
            for each in outcomes if not self.expects(each)
        ]
        unknown = self.not_passed - {each.id for each in outcomes}
        found += [f"{name} is listed, but the suite has no such test" for name in sorted(unknown)]
        return found or [
            f"the {kind} total should read {passed} of {count}"
            for kind, (passed, count) in totals(outcomes).items()
            if self.totals.get(kind) != (passed, count)
        ]
