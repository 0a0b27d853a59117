"""Which URLs clients turn to. Chance alone would seldom bring about the races that matter."""

import random
from collections import deque

from toolkit.consistency.content import Url, choose_url
from toolkit.consistency.sites import SITE_NAMES

Wish = tuple[str, Url]  # a site, and a URL of it

TURNS_IN_FASHION = 150


class Fashion:
    def __init__(self, dice: random.Random) -> None:
        self._dice = dice
        self._turns = 0
        self._hot: list[Wish] = []
        self._changed: deque[Wish] = deque(maxlen=16)
        self.requested: deque[Wish] = deque()  # to be read next, once each
        self.delayed: Wish | None = None  # what an origin has last been slow to send

    def _any(self) -> Wish:
        return self._dice.choice(SITE_NAMES), choose_url(self._dice)

    def to_read(self) -> Wish:
        """Often what others are reading, on this site or another, or what has just changed."""
        if self.requested:
            return self.requested.popleft()
        if self._turns % TURNS_IN_FASHION == 0:
            site, url = self._any()
            self._hot = [(site, url), (self._dice.choice(SITE_NAMES), url), self._any()]
        self._turns += 1
        choice = self._dice.random()
        if choice < 0.2 and self._changed:
            return self._dice.choice(self._changed)
        return self._dice.choice(self._hot) if choice < 0.6 else self._any()

    def to_change(self) -> Wish:
        """Often what is being fetched, so that the change overtakes the fetch."""
        wish = self.delayed if self.delayed and self._dice.random() < 0.6 else self.to_read()
        self.delayed = None
        self._changed.append(wish)
        return wish
