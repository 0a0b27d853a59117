"""The origin's load while a busy site moves, with a warm move and with a cold node."""

import asyncio
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from random import Random

from toolkit.bench_move.testbed import Tally, Testbed, running_testbed
from toolkit.processes import run
from toolkit.units import KB

ALPHAS = (0.6, 1.0, 1.4)
OBJECTS = 15_000
SIZE = 8 * KB
RATE = 2000  # requests a second
LEAD = 2  # seconds of load before the move
SPAN = 15  # and after its start
STEPS = 16  # of the model's curve in each window

# Wide enough that chance alone moves no count by more than a few percent.
WINDOWS = ((0, 1), (1, 5), (5, SPAN))
TOLERANCE = 0.1


@dataclass(frozen=True)
class Trial:
    fetches: list[float]  # in seconds after the move began
    tally: Tally
    duration: float  # of the job

    def count(self, start: float, end: float) -> int:
        return sum(start <= instant < end for instant in self.fetches)


@dataclass(frozen=True)
class Result:
    alpha: float
    warm: Trial
    cold: Trial
    model: dict[tuple[float, float], float]  # the origin's rate in the middle of each step

    def predicted(self, start: float, end: float) -> float:
        return sum(rate * (last - first) for (first, last), rate in self.model.items()
                   if start <= first < end)


def schedule(alpha: float, is_over: Callable[[], bool]) -> Iterator[tuple[float, str]]:
    """Poisson arrivals, with Zipf's popularity."""
    rng = Random(1)
    weights = list(accumulate(rank ** -alpha for rank in range(1, OBJECTS + 1)))
    due = time.monotonic()
    while not is_over():
        due += rng.expovariate(RATE)
        yield due, f"/{SIZE}/{rng.choices(range(OBJECTS), cum_weights=weights)[0]}"


async def trial(setup: Testbed, alpha: float, node: str, warm: bool) -> Trial:
    """The clients ask node a, which never has the site."""
    origin, end = setup.origin, None
    load = asyncio.create_task(
        setup.ask("a", schedule(alpha, lambda: end is not None and origin.clock > end)))
    await asyncio.sleep(LEAD)
    began = origin.clock
    await setup.finish(await setup.move(node, warm=warm))
    ended = origin.clock
    end = ended + RATE + (max(began + SPAN * RATE - ended, 0) if warm else SPAN * RATE)
    tally = await load
    # The equation's clock starts with the new node's first request, which is bound to miss.
    zero = began if warm or not origin.fetches else origin.fetches[0]
    return Trial([(instant - zero) / RATE for instant in origin.fetches], tally,
                 (ended - began) / RATE)


def predict(programs: Path, alpha: float) -> dict[tuple[float, float], float]:
    model = {}
    for start, end in WINDOWS:
        # The steps are shortest where the curve is steepest.
        steps = list(pairwise(start + (end - start) * (step / STEPS) ** 2
                              for step in range(STEPS + 1)))
        answer = json.loads(run([programs / "larder-plan", "warmup", "--json", f"--alpha={alpha}",
                                 f"--objects={OBJECTS}", f"--rate={RATE}",
                                 *(f"--at={sum(step) / 2:.3f}" for step in steps)]))
        for step, point in zip(steps, answer["results"], strict=True):
            model[step] = point["origin_rate"]
    return model


async def measure(programs: Path, alpha: float) -> Result:
    async with running_testbed(programs) as setup:
        await setup.fill(OBJECTS, SIZE)
        warm = await trial(setup, alpha, "c", warm=True)
        setup.origin.fetches.clear()
        cold = await trial(setup, alpha, "b", warm=False)
    return Result(alpha, warm, cold, predict(programs, alpha))


def report(results: list[Result]) -> list[str]:
    """Prints the table, and returns the targets that were missed."""
    titles = "".join(f" Cold, {start} to {end} s |" for start, end in WINDOWS)
    print(f"| Zipf |{titles} Warm move | It took | Failed requests |")
    print("| ---: " * (len(WINDOWS) + 4) + "|")
    misses = []
    for result in results:
        cells = [f"{result.alpha}"]
        for window in WINDOWS:
            error = result.cold.count(*window) / result.predicted(*window) - 1
            cells.append(f"{result.cold.count(*window):,} ({error:+.1%})")
            if abs(error) > TOLERANCE:
                misses.append(f"at Zipf {result.alpha} the cold node is {error:+.1%} off the model")
        failures = result.warm.tally.failures + result.cold.tally.failures
        requests = result.warm.tally.requests + result.cold.tally.requests
        cells += [f"{len(result.warm.fetches):,}", f"{result.warm.duration:.1f} s",
                  f"{failures:,} of {requests:,}"]
        if failures or result.warm.fetches:
            misses.append(f"at Zipf {result.alpha} a request failed or reached the origin")
        print(f"| {' | '.join(cells)} |")
    print()
    return misses
