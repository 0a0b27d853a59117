"""What happened in a run, and what should not have."""

from collections import Counter
from enum import Enum

from toolkit.consistency.hazards import Hazard, Hazards


class Wrong(Enum):
    """The kinds of violation."""

    CORRUPT = "corrupt"
    SITE = "another site's"
    URL = "another URL's"
    VARIANT = "another variant"
    USER = "another user's"
    COOKIE = "wrong cookie"
    STRAY = "stray bytes for an answer"
    REPEATED = "sent twice"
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
    "Origin": ["origin requests", "origin requests over TLS", "origin stalls", "origin cuts",
               "origin errors"],
}
HAZARD_EVENTS = {
    Hazard.STRAY_BYTES: ["stray bytes", "late bytes", "changes of origin"],
    Hazard.IDLE_CLOSES: ["idle closes", "idle TLS closes"],
    Hazard.CROSSING_CLOSES: ["crossing closes"],
    Hazard.COOKIES: ["undeclared personal pages"],
    Hazard.IGNORED_COOKIES: ["hits despite ignored cookies"],
    Hazard.FULL_DISK: ["full file systems"],
    Hazard.WRITE_ERRORS: ["spells of write errors"],
    Hazard.BACKUPS: ["restored backups"],
}
OUTAGE_EVENTS = {"kills", "freezes", "purges with nodes unreached"}

SHOWN_OF_EACH = 5


class Tally:
    def __init__(self, hazards: Hazards) -> None:
        self._events = EVENTS | {"Hazards": [event for hazard, events in HAZARD_EVENTS.items()
                                             if hazard in hazards for event in events]}
        self.counts: Counter[str] = Counter()
        self.wrongs: Counter[Wrong] = Counter()

    def count(self, event: str) -> None:
        self.counts[event] += 1

    def add_violation(self, wrong: Wrong, detail: str) -> None:
        self.wrongs[wrong] += 1
        if self.wrongs[wrong] <= SHOWN_OF_EACH:
            print(f"VIOLATION after {self.counts['requests']:,} requests, {wrong.value}: {detail}")

    def missing(self, outages: bool) -> list[str]:
        return [event for events in self._events.values() for event in events
                if not self.counts[event] and (outages or event not in OUTAGE_EVENTS)]

    def report(self) -> None:
        others = sorted(set(self.counts).difference(*self._events.values()))
        for title, events in {**self._events, "Also": others}.items():
            counted = ", ".join(f"{self.counts[event]:,} {event}" for event in events)
            print(f"{title}: {counted or 'none'}")
        wrongs = ", ".join(f"{count:,} {wrong.value}" for wrong, count in self.wrongs.items())
        print(f"Violations: {wrongs or 'none'}")
