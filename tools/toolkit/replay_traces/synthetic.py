"""Traffic of known shapes. Each is a function from a random source and a length to object names."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import accumulate
from random import Random

Shape = Callable[[Random, int], Sequence[Hashable]]


def zipf(random: Random, length: int, alpha: float = 0.8) -> list[int]:
    """Steady popularity, over one object for each 15 requests."""
    ranks = range(1, length // 15)
    weights = list(accumulate(rank ** -alpha for rank in ranks))
    return random.choices(ranks, cum_weights=weights, k=length)


def shift(random: Random, length: int) -> Sequence[Hashable]:
    """Ten times over, other objects become the popular ones."""
    objects = length // 15
    return [(rank + 10 * at // length * (objects // 11)) % objects
            for at, rank in enumerate(zipf(random, length))]


def news(random: Random, length: int) -> Sequence[Hashable]:
    """A new object every 20 requests starts as the most popular, and slides down the ranks."""
    return [at // 20 - rank for at, rank in enumerate(zipf(random, length))]


def scan(random: Random, length: int) -> Sequence[Hashable]:
    """Ten times over, a crawler reads objects that nobody reads again: a third of all requests."""
    return [("scan", at) if 30 * at // length % 3 == 2 else rank
            for at, rank in enumerate(zipf(random, length))]


def loop(random: Random, length: int) -> Sequence[Hashable]:
    """Every other request walks round a fixed list."""
    return [("loop", at // 2 % (length // 50)) if at % 2 else rank
            for at, rank in enumerate(zipf(random, length))]


def recency(random: Random, length: int) -> Sequence[Hashable]:
    """A request is new or repeats an earlier one, more likely a recent one: LRU's home ground."""
    names = [0]
    for at in range(1, length):
        distance = int(math.exp(random.uniform(0, math.log(length / 15))))
        names.append(names[-min(distance, at)] if random.random() < 0.6 else at)
    return names


SHAPES: dict[str, Shape] = {
    "zipf": zipf, "shift": shift, "news": news, "scan": scan, "loop": loop, "recency": recency,
}


def lines(shape: str, length: int) -> Iterator[str]:
    """A trace that is the same every time, with log-normal sizes around 5 KB."""
    random = Random(1)
    objects: dict[Hashable, str] = {}
    for at, name in enumerate(SHAPES[shape](random, length)):
        if name not in objects:
            objects[name] = f"{len(objects)} {math.ceil(random.lognormvariate(8.5, 1.2))}"
        yield f"{at} {objects[name]}\n"
