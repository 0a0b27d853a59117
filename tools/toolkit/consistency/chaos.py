"""What operators and bad luck do to the cluster while clients use it."""

import asyncio
import random
import signal
from collections.abc import Awaitable, Callable
from itertools import cycle
from typing import Any

from toolkit.cluster import NAMES
from toolkit.consistency.clients import shuffled_forever
from toolkit.consistency.nodes import NODE_TIMEOUT, Node
from toolkit.consistency.testbed import Rig
from toolkit.consistency.sites import IGNORING, SITE_NAMES, WITH_TWO_ORIGINS

PLACINGS = {"push": 2, "move": 4, "reassignment": 2, "cold move": 1, "cancelled move": 1}
# Outages make many fail, so these are tried until they have succeeded once.
SUCCESSES = {"push": "pushes done", "move": "moves done", "reassignment": "reassignments"}
EXPERIMENTS: list[dict[str, str]] = [
    {"slice": "0"}, {"slice": "100K"}, {"compress": "on"}, {"compress": "off"}, {"cache": "off"},
    {"max_object_size": "50K"}, {"ttl": "1s"}, {"origin_max_connections": "8"}]


async def _order(rig: Rig, node: Node, method: str, target: str, **body: object) -> Any:
    rig.note(f"{method} {target} {body} to {node.name}")
    answer = await node.call(method, target, **body)
    rig.note(f"{method} {target} {'refused' if answer is None else 'accepted'}")
    return answer


async def resize(rig: Rig) -> None:
    """Every site's largest share together fits the smallest node."""
    dice = rig.dice("resize")
    while True:
        await asyncio.sleep(dice.uniform(0, 2))
        if await _order(rig, dice.choice(rig.nodes), "PATCH",
                        f"/v1/sites/{dice.choice(SITE_NAMES)}",
                        partition=dice.choice(["shared", "shared", "static"]),
                        ram=dice.choice(["200K", "600K", "900K"]),
                        ram_max=dice.choice(["600K", "2M", None]),
                        disk=dice.choice(["3M", "12M", None])):
            rig.tally.count("resizes")


async def experiment(rig: Rig) -> None:
    """Changes a setting and changes it back, so that content outlasts what it was stored under."""
    dice = rig.dice("experiment")
    while True:
        node, name = dice.choice(rig.nodes), dice.choice(SITE_NAMES)
        site, settings = f"/v1/sites/{name}", dice.choice(EXPERIMENTS)
        if name == IGNORING and "cache" in settings:
            continue  # the origin would be sent the cookies that it must not see
        if "origin_max_connections" in settings:
            rig.causes.limited_sites.add(name)
        if await _order(rig, node, "PATCH", site, **settings):
            rig.tally.count("changed settings")
        await asyncio.sleep(dice.uniform(0, 3))
        while not await _order(rig, node, "PATCH", site, **dict.fromkeys(settings)):
            await asyncio.sleep(0.3)


async def change_origins(rig: Rig) -> None:
    """Swaps an address that writes stray bytes for its spare, which Larder has yet to catch out."""
    dice = rig.dice("change origins")
    for index in cycle([2, 1]):
        for site in WITH_TWO_ORIGINS:
            await asyncio.sleep(dice.uniform(0, 0.6))
            addresses = rig.origins[site]
            if await _order(rig, dice.choice(rig.nodes), "PATCH", f"/v1/sites/{site}",
                            origin=[addresses[0], addresses[index]]):
                rig.tally.count("changes of origin")


async def reload(rig: Rig) -> None:
    dice = rig.dice("reload")
    while True:
        await asyncio.sleep(dice.uniform(0, 3))
        node = dice.choice(rig.nodes)
        node.rewrite(dice.choice(["5M", "6M", "7M"]))
        if await _order(rig, node, "POST", "/v1/reload"):
            rig.tally.count("reloads")


async def _follow(rig: Rig, node: Node, job: Any, kind: str) -> None:
    while job and not job["ended"]:
        await asyncio.sleep(0.1)
        job = await node.call("GET", f"/v1/jobs/{job['id']}")
    if job:
        rig.note(f"job {job}")
        rig.tally.count(f"{kind} {job['state']}")


async def _place(rig: Rig, dice: random.Random, placing: str) -> None:
    node, site = dice.choice(rig.nodes), f"/v1/sites/{dice.choice(SITE_NAMES)}"
    nodes = dice.sample(NAMES, dice.choice([1, 1, 2, 2, 3]))
    bandwidth = dice.choice(["4M", "32M"])
    if placing == "reassignment":
        if await _order(rig, node, "PATCH", site, nodes=nodes):
            rig.tally.count("reassignments")
    elif placing == "push":
        job = await _order(rig, node, "POST", f"{site}/warm", to=nodes[0], bandwidth=bandwidth)
        await _follow(rig, node, job, "pushes")
    else:
        job = await _order(rig, node, "PUT", f"{site}/nodes", nodes=nodes, bandwidth=bandwidth,
                           warm=placing != "cold move")
        if job and placing == "cancelled move":
            await asyncio.sleep(dice.uniform(0, 0.3))
            await _order(rig, node, "DELETE", f"/v1/jobs/{job['id']}")
        await _follow(rig, node, job, "moves")


async def place(rig: Rig) -> None:
    dice = rig.dice("place")
    for placing in shuffled_forever(dice, PLACINGS):
        await asyncio.sleep(dice.uniform(0, 0.6))
        await _place(rig, dice, placing)
        while placing in SUCCESSES and not rig.tally.counts[SUCCESSES[placing]]:
            await asyncio.sleep(0.1)
            await _place(rig, dice, placing)


async def _cover_absence(rig: Rig, absent: Node, seconds: float) -> None:
    """Takes its sites off a node that is down, and gives them back before it can notice."""
    other = next(node for node in rig.nodes if node is not absent)
    listing = await other.call("GET", "/v1/sites")
    sites = [site for site in listing["sites"] if absent.name in site["nodes"]] if listing else []
    for site in sites:
        await _order(rig, other, "PATCH", f"/v1/sites/{site['name']}", nodes=[other.name])
    await asyncio.sleep(seconds)
    for site in sites:
        await _order(rig, other, "PATCH", f"/v1/sites/{site['name']}", nodes=site["nodes"])


async def _kill(rig: Rig, node: Node, seconds: float, covered: bool) -> None:
    rig.note(f"killing {node.name}")
    with rig.causes.outage():
        with rig.promises.death_of(node.name):
            await node.kill()
        await (_cover_absence(rig, node, seconds) if covered else asyncio.sleep(seconds))
        await node.start()
    rig.note(f"{node.name} is back")
    rig.tally.count("kills")


async def _freeze(rig: Rig, node: Node, seconds: float) -> None:
    rig.note(f"freezing {node.name}")
    node.send(signal.SIGSTOP)
    try:
        with rig.causes.outage():
            await asyncio.sleep(seconds)
    finally:  # the last requests of a run must not find it frozen
        node.send(signal.SIGCONT)
    rig.note(f"{node.name} is thawed")
    rig.tally.count("freezes")


async def cause_outages(rig: Rig, kills: int, requests: int,
                        await_suspects: Callable[[], Awaitable[None]]) -> None:
    """Spreads the kills over the requests, some two at once, with a freeze for every four.

    There are more only if no purge has yet met a node that is out of reach."""
    dice, counts = rig.dice("outages"), rig.tally.counts
    while counts["kills"] < kills or not counts["purges with nodes unreached"]:
        while counts["requests"] < (counts["kills"] + 0.5) * requests / kills:
            await asyncio.sleep(0.05)
        async with rig.outage_lock:
            if counts["freezes"] * 4 < counts["kills"] + 1:
                await _freeze(rig, dice.choice(rig.nodes), dice.uniform(0.5, 2) * NODE_TIMEOUT)
            together = 2 if dice.random() < 0.15 and counts["kills"] + 2 <= kills else 1
            await await_suspects()  # a kill would free a request that has hung
            async with asyncio.TaskGroup() as outages:
                for node in dice.sample(rig.nodes, together):
                    outages.create_task(_kill(rig, node, dice.choice([0, 0.3, 1, 2]),
                                              covered=dice.random() < 0.4))
