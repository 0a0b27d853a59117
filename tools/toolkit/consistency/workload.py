"""Which URLs clients ask for. A uniform choice would seldom bring about the races that matter."""

import random
from collections import deque

from toolkit.consistency.content import Url, choose_url
from toolkit.consistency.sites import SITE_NAMES

Page = tuple[str, Url]  # a site, and a URL of it

READS_PER_HOT_SET = 150


class Workload:
    def __init__(self, rng: random.Random) -> None:
        self._rng = rng
        self._turns = 0
        self._hot: list[Page] = []
        self._changed: deque[Page] = deque(maxlen=16)
        self.requested: deque[Page] = deque()  # to be read next, once each
        self.delayed: Page | None = None  # what an origin has last been slow to send

    def _any(self) -> Page:
        return self._rng.choice(SITE_NAMES), choose_url(self._rng)

    def to_read(self) -> Page:
        """Often what others are reading, on this site or another, or what has just changed."""
        if self.requested:
            return self.requested.popleft()
        if self._turns % READS_PER_HOT_SET == 0:
            site, url = self._any()
            self._hot = [(site, url), (self._rng.choice(SITE_NAMES), url), self._any()]
        self._turns += 1
        choice = self._rng.random()
        if choice < 0.2 and self._changed:
            return self._rng.choice(self._changed)
        return self._rng.choice(self._hot) if choice < 0.6 else self._any()

    def to_change(self) -> Page:
        """Often what is being fetched, so that the change overtakes the fetch."""
        page = self.delayed if self.delayed and self._rng.random() < 0.6 else self.to_read()
        self.delayed = None
        self._changed.append(page)
        return page
