"""What happened in a run, and what should not have."""

from collections import Counter
from enum import Enum


class Wrong(Enum):
    CORRUPT = "corrupt"
    SITE = "another site's"
    URL = "another URL's"
    VARIANT = "another variant"
    USER = "another user's"
    COOKIE = "wrong cookie"
    PURGED = "older than a purge"
    WRITTEN = "older than a write"
    EXPIRED = "too old"
    UNCHECKED = "not checked with the origin"
    UNEXPECTED = "unexpected answer"
    CAUSELESS = "failed without cause"
    HUNG = "never answered"
    NODE = "node in trouble"


class Violation(Exception):
    def __init__(self, wrong: Wrong, detail: str) -> None:
        super().__init__(detail)
        self.wrong = wrong


def require(condition: object, wrong: Wrong, detail: str) -> None:
    if not condition:
        raise Violation(wrong, detail)


# A run proves nothing about what never happened in it, so it needs each of these at least once.
EVENTS = {
    "Requests": ["requests", "over HTTP/2", "over TLS", "succeeded", "hang-ups"],
    "Responses": ["RAM hits", "disk hits", "misses", "collapsed", "revalidated", "stale",
                  "forwarded", "ranges", "multiple ranges", "not modified", "compressed",
                  "private", "cut", "errors"],
    "Changes": ["writes", "URL purges", "PURGE requests", "prefix purges", "tag purges",
                "site purges", "soft purges"],
    "Cluster": ["resizes", "changed settings", "reloads", "moves done", "pushes done",
                "reassignments", "kills", "freezes", "purges with nodes unreached"],
    "Origin": ["origin requests", "origin stalls", "origin cuts", "origin errors"],
}
OUTAGE_EVENTS = {"kills", "freezes", "purges with nodes unreached"}

SHOWN_OF_EACH = 5


class Tally:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.wrongs: Counter[Wrong] = Counter()

    def count(self, event: str) -> None:
        self.counts[event] += 1

    def blame(self, wrong: Wrong, detail: str) -> None:
        self.wrongs[wrong] += 1
        if self.wrongs[wrong] <= SHOWN_OF_EACH:
            print(f"VIOLATION, {wrong.value}: {detail}")

    def missing(self, outages: bool) -> list[str]:
        return [event for events in EVENTS.values() for event in events
                if not self.counts[event] and (outages or event not in OUTAGE_EVENTS)]

    def report(self) -> None:
        others = sorted(set(self.counts).difference(*EVENTS.values()))
        for title, events in {**EVENTS, "Also": others}.items():
            print(f"{title}: " + ", ".join(f"{self.counts[event]:,} {event}" for event in events))
        wrongs = ", ".join(f"{count:,} {wrong.value}" for wrong, count in self.wrongs.items())
        print(f"Violations: {wrongs or 'none'}")
