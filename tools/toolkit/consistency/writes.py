"""The writes that clients are making, and those that have reached an origin."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from toolkit.consistency.causes import DELAY, Causes, OriginFault
from toolkit.consistency.messages import Request
from toolkit.consistency.tally import Wrong, require


class Writes:
    def __init__(self) -> None:
        self._under_way: Counter[str] = Counter()
        self._arrived: set[float] = set()

    @contextmanager
    def making(self, site: str) -> Iterator[None]:
        self._under_way[site] += 1
        try:
            yield
        finally:
            self._under_way[site] -= 1

    def are_under_way(self, site: str) -> bool:
        return self._under_way[site] > 0

    def judge_arrival(self, request: Request, causes: Causes) -> None:
        """A PUT may be repeated, but only if its first answer may have been lost."""
        if request.began in self._arrived:
            require(request.method == "PUT"
                    and (causes.had_fault(request, *OriginFault) or causes.had_outage(request.began)
                         or time.monotonic() > request.began + DELAY),
                    Wrong.REPEATED, "it has reached the origin before")
        self._arrived.add(request.began)
