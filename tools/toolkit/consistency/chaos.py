"""Changes of settings, moves, kills and freezes, made while clients use the cluster."""

import asyncio
import random
import signal
from collections.abc import Awaitable, Callable
from itertools import cycle
from typing import Any

from toolkit.cluster import NAMES
from toolkit.consistency.clients import shuffled_forever
from toolkit.consistency.nodes import NODE_TIMEOUT, Node
from toolkit.consistency.sites import IGNORING, SITE_NAMES, WITH_TWO_ORIGINS
from toolkit.consistency.testbed import Testbed

PLACEMENT_CHANGES = {"push": 2, "move": 4, "reassignment": 2, "cold move": 1, "cancelled move": 1}
# Outages make many fail, so these are tried until they have succeeded once.
SUCCESSES = {"push": "pushes done", "move": "moves done", "reassignment": "reassignments"}
TRIED_SETTINGS: list[dict[str, str]] = [
    {"slice": "0"}, {"slice": "100K"}, {"compress": "on"}, {"compress": "off"}, {"cache": "off"},
    {"max_object_size": "50K"}, {"ttl": "1s"}, {"origin_max_connections": "8"}]


async def _call(testbed: Testbed, node: Node, method: str, target: str, **body: object) -> Any:
    testbed.log(f"{method} {target} {body} to {node.name}")
    answer = await node.call(method, target, **body)
    testbed.log(f"{method} {target} {'refused' if answer is None else 'accepted'}")
    return answer


async def resize(testbed: Testbed) -> None:
    """Every site's largest share together fits the smallest node."""
    rng = testbed.rng("resize")
    while True:
        await asyncio.sleep(rng.uniform(0, 2))
        if await _call(testbed, rng.choice(testbed.nodes), "PATCH",
                       f"/v1/sites/{rng.choice(SITE_NAMES)}",
                       partition=rng.choice(["shared", "shared", "static"]),
                       ram=rng.choice(["200K", "600K", "900K"]),
                       ram_max=rng.choice(["600K", "2M", None]),
                       disk=rng.choice(["3M", "12M", None])):
            testbed.tally.count("resizes")


async def try_settings(testbed: Testbed) -> None:
    """Changes a setting and changes it back, so that content outlasts what it was stored under."""
    rng = testbed.rng("try_settings")
    while True:
        node, name = rng.choice(testbed.nodes), rng.choice(SITE_NAMES)
        site, settings = f"/v1/sites/{name}", rng.choice(TRIED_SETTINGS)
        if name == IGNORING and "cache" in settings:
            continue  # the origin would be sent the cookies that it must not see
        if "origin_max_connections" in settings:
            testbed.causes.limited_sites.add(name)
        if await _call(testbed, node, "PATCH", site, **settings):
            testbed.tally.count("changed settings")
        await asyncio.sleep(rng.uniform(0, 3))
        while not await _call(testbed, node, "PATCH", site, **dict.fromkeys(settings)):
            await asyncio.sleep(0.3)


async def change_origins(testbed: Testbed) -> None:
    """Swaps an address that writes stray bytes for its spare, which Larder still reuses."""
    rng = testbed.rng("change origins")
    for index in cycle([2, 1]):
        for site in WITH_TWO_ORIGINS:
            await asyncio.sleep(rng.uniform(0, 0.6))
            addresses = testbed.origins[site]
            if await _call(testbed, rng.choice(testbed.nodes), "PATCH", f"/v1/sites/{site}",
                           origin=[addresses[0], addresses[index]]):
                testbed.tally.count("changes of origin")


async def reload(testbed: Testbed) -> None:
    rng = testbed.rng("reload")
    while True:
        await asyncio.sleep(rng.uniform(0, 3))
        node = rng.choice(testbed.nodes)
        node.rewrite(rng.choice(["5M", "6M", "7M"]))
        if await _call(testbed, node, "POST", "/v1/reload"):
            testbed.tally.count("reloads")


async def _follow(testbed: Testbed, node: Node, job: Any, kind: str) -> None:
    while job and not job["ended"]:
        await asyncio.sleep(0.1)
        job = await node.call("GET", f"/v1/jobs/{job['id']}")
    if job:
        testbed.log(f"job {job}")
        testbed.tally.count(f"{kind} {job['state']}")


async def _place(testbed: Testbed, rng: random.Random, change: str) -> None:
    node, site = rng.choice(testbed.nodes), f"/v1/sites/{rng.choice(SITE_NAMES)}"
    nodes = rng.sample(NAMES, rng.choice([1, 1, 2, 2, 3]))
    bandwidth = rng.choice(["4M", "32M"])
    if change == "reassignment":
        if await _call(testbed, node, "PATCH", site, nodes=nodes):
            testbed.tally.count("reassignments")
    elif change == "push":
        job = await _call(testbed, node, "POST", f"{site}/warm", to=nodes[0], bandwidth=bandwidth)
        await _follow(testbed, node, job, "pushes")
    else:
        job = await _call(testbed, node, "PUT", f"{site}/nodes", nodes=nodes, bandwidth=bandwidth,
                          warm=change != "cold move")
        if job and change == "cancelled move":
            await asyncio.sleep(rng.uniform(0, 0.3))
            await _call(testbed, node, "DELETE", f"/v1/jobs/{job['id']}")
        await _follow(testbed, node, job, "moves")


async def place(testbed: Testbed) -> None:
    rng = testbed.rng("place")
    for change in shuffled_forever(rng, PLACEMENT_CHANGES):
        await asyncio.sleep(rng.uniform(0, 0.6))
        await _place(testbed, rng, change)
        while change in SUCCESSES and not testbed.tally.counts[SUCCESSES[change]]:
            await asyncio.sleep(0.1)
            await _place(testbed, rng, change)


async def _reassign_while_down(testbed: Testbed, absent: Node, seconds: float) -> None:
    """Takes its sites off a node that is down, and gives them back before it can notice."""
    other = next(node for node in testbed.nodes if node is not absent)
    listing = await other.call("GET", "/v1/sites")
    sites = [site for site in listing["sites"] if absent.name in site["nodes"]] if listing else []
    for site in sites:
        await _call(testbed, other, "PATCH", f"/v1/sites/{site['name']}", nodes=[other.name])
    await asyncio.sleep(seconds)
    for site in sites:
        await _call(testbed, other, "PATCH", f"/v1/sites/{site['name']}", nodes=site["nodes"])


async def _kill(testbed: Testbed, node: Node, seconds: float, reassigned: bool) -> None:
    testbed.log(f"killing {node.name}")
    with testbed.causes.outage():
        with testbed.invariants.death_of(node.name):
            await node.kill()
        await (_reassign_while_down(testbed, node, seconds) if reassigned
               else asyncio.sleep(seconds))
        await node.start()
    testbed.log(f"{node.name} is back")
    testbed.tally.count("kills")


async def _freeze(testbed: Testbed, node: Node, seconds: float) -> None:
    testbed.log(f"freezing {node.name}")
    node.send(signal.SIGSTOP)
    try:
        with testbed.causes.outage():
            await asyncio.sleep(seconds)
    finally:  # the last requests of a run must not find it frozen
        node.send(signal.SIGCONT)
    testbed.log(f"{node.name} is thawed")
    testbed.tally.count("freezes")


async def cause_outages(testbed: Testbed, kills: int, requests: int,
                        await_slow_turns: Callable[[], Awaitable[None]]) -> None:
    """Spreads the kills over the requests, some two at once, with a freeze for every four.

    There are more only if no purge has yet met a node that is out of reach."""
    rng, counts = testbed.rng("outages"), testbed.tally.counts
    while counts["kills"] < kills or not counts["purges with nodes unreached"]:
        while counts["requests"] < (counts["kills"] + 0.5) * requests / kills:
            await asyncio.sleep(0.05)
        async with testbed.outage_lock:
            if counts["freezes"] * 4 < counts["kills"] + 1:
                await _freeze(testbed, rng.choice(testbed.nodes),
                              rng.uniform(0.5, 2) * NODE_TIMEOUT)
            together = 2 if rng.random() < 0.15 and counts["kills"] + 2 <= kills else 1
            await await_slow_turns()  # a kill would free a request that has hung
            async with asyncio.TaskGroup() as outages:
                for node in rng.sample(testbed.nodes, together):
                    outages.create_task(_kill(testbed, node, rng.choice([0, 0.3, 1, 2]),
                                              reassigned=rng.random() < 0.4))
