"""What has lately gone wrong around Larder, and so may explain a request that failed.

A request can share a fetch that met trouble before it began, so a cause counts for a while after
it is over. Times are those of time.monotonic."""

import asyncio
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto

from toolkit.consistency.messages import Request

# Seconds for which each counts. An origin's fault explains only its own URL's failures, so it can
# count for much longer than an outage.
AFTER_FAULT, AFTER_OUTAGE = 10, 2

# Seconds of delay that may be part of a timeout. The timeouts are of 1 s, but several delays can
# add up to one, and a node that has been found silent is given only 0.25 s.
DELAY = 0.2
TICK = 0.05


class OriginFault(Enum):
    ERROR = auto()
    MALFORMED = auto()
    CUT = auto()
    STALL = auto()


Subject = tuple[str, str, float]


def _subject(request: Request) -> Subject:
    """Reads of a URL share the origin's faults. A write shares no fetch, so it has only its own."""
    return request.host, request.target, request.began if request.body else 0


class Causes:
    def __init__(self) -> None:
        self.limited_sites: set[str] = set()  # that have ever been given origin_max_connections
        self._faults: dict[tuple[Subject, OriginFault], float] = {}  # when the last of each ends
        self._outages = 0
        self._outage_ended = self._lag_ended = -math.inf
        self._tick = math.inf

    def note_fault(self, request: Request, fault: OriginFault, seconds: float = 0) -> None:
        key = _subject(request), fault
        self._faults[key] = max(time.monotonic() + seconds, self._faults.get(key, 0))

    def had_fault(self, request: Request, *faults: OriginFault) -> bool:
        return any(self._faults.get((_subject(request), fault), -math.inf) + AFTER_FAULT
                   > request.began for fault in faults)

    @contextmanager
    def outage(self) -> Iterator[None]:
        """One that is interrupted never ends, since its node may stay down."""
        self._outages += 1
        yield
        self._outages -= 1
        self._outage_ended = time.monotonic()

    def had_outage(self, since: float) -> bool:
        return self._outages > 0 or self._outage_ended + AFTER_OUTAGE > since

    async def watch_for_lag(self) -> None:
        """The origins run in this process, and are silent while its event loop lags."""
        while True:
            self._tick = time.monotonic()
            await asyncio.sleep(TICK)
            if self._is_lagging():
                self._lag_ended = time.monotonic()

    def _is_lagging(self) -> bool:
        return time.monotonic() > self._tick + TICK + DELAY

    def had_lag(self, since: float) -> bool:
        return self._is_lagging() or self._lag_ended + AFTER_OUTAGE > since
