"""The version of each URL at the origin, and the oldest that Larder may still serve."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from toolkit.cluster import NAMES
from toolkit.consistency.content import URLS, Url

# docs/failures.md lets other nodes serve the copy from before a write "for a moment".
MOMENT = 3


class OldestAllowed(NamedTuple):
    """The lowest versions allowed. A request is judged by those that stood when it began."""

    purged: int = 0
    softly_purged: int = 0  # anything older must be marked as stale
    written: int = 0
    written_by: dict[tuple[str, int], int] = {}  # by the node that took it, and its incarnation


@dataclass
class Resource:
    version: int = 0
    oldest: OldestAllowed = OldestAllowed()
    # When the origin last sent or confirmed each version.
    confirmed: dict[int, float] = field(default_factory=dict)

    def raise_bound(self, bound: str, version: int) -> None:
        if version > getattr(self.oldest, bound):
            self.oldest = self.oldest._replace(**{bound: version})  # type: ignore[arg-type]


class Write(NamedTuple):
    answered: float
    resource: Resource
    version: int


@dataclass
class Invariants:
    resources: dict[str, list[Resource]]
    # Replaced and never changed, so that a request can keep the one that it began with.
    incarnations: dict[str, int] = field(default_factory=lambda: dict.fromkeys(NAMES, 0))
    unsettled: dict[str, list[Write]] = field(default_factory=lambda: {name: [] for name in NAMES})

    @classmethod
    def of_sites(cls, sites: Iterable[str]) -> "Invariants":
        return cls({site: [Resource() for _ in URLS] for site in sites})

    @contextmanager
    def death_of(self, node: str) -> Iterator[None]:
        """An invalidation is lost if its node dies before passing it on."""
        self._begin_incarnation(node)
        yield
        self._begin_incarnation(node)  # its last answers may have come after the signal

    def _begin_incarnation(self, node: str) -> None:
        self.incarnations = {**self.incarnations, node: self.incarnations[node] + 1}
        self.unsettled[node] = []

    def note_write(self, resource: Resource, version: int, node: str, incarnation: int) -> None:
        if incarnation != self.incarnations[node]:
            return
        known = {place: bound for place, bound in resource.oldest.written_by.items()
                 if place[1] == self.incarnations[place[0]]}
        known[node, incarnation] = max(version, known.get((node, incarnation), 0))
        resource.oldest = resource.oldest._replace(written_by=known)
        self.unsettled[node].append(Write(time.monotonic(), resource, version))

    def begin_purge(self, node: str, site: str, urls: Iterable[Url],
                    soft: bool) -> Callable[[], None]:
        """Changes the URLs at the origin, and returns what to call if the purge is acknowledged.

        The node's earlier writes are in the same log, so from then on they too hold everywhere."""
        changed = [self.resources[site][url.number] for url in urls]
        for resource in changed:
            resource.version += 1
        versions = [resource.version for resource in changed]
        writes, settled = self.unsettled[node], time.monotonic() - MOMENT

        def acknowledge() -> None:
            for resource, version in zip(changed, versions):
                resource.raise_bound("softly_purged" if soft else "purged", version)
            while writes is self.unsettled[node] and writes and writes[0].answered < settled:
                write = writes.pop(0)
                write.resource.raise_bound("written", write.version)

        return acknowledge
