"""Purges, and what must hold once one has been acknowledged."""

import time
from collections.abc import Awaitable, Callable
from typing import Any

from toolkit.consistency.content import URLS, Url
from toolkit.consistency.nodes import Node
from toolkit.consistency.testbed import Testbed
from toolkit.consistency.workload import Page

PURGES = {"URL purges": 20, "PURGE requests": 12, "prefix purges": 3, "tag purges": 4,
          "site purges": 1}


def _scope_of_purge(kind: str, url: Url) -> tuple[dict[str, object], list[Url]]:
    """What the admin API is told, and the URLs that this covers."""
    if kind == "site purges":
        return {"all": True}, URLS
    if kind == "prefix purges":
        return {"prefix": url.folder}, [each for each in URLS if each.folder == url.folder]
    if kind == "tag purges":
        return {"tag": url.tag}, [each for each in URLS if each.tag == url.tag]
    return {"url": url.path}, [url]


async def purge(testbed: Testbed, node: Node, page: Page, kind: str = "URL purges",
                soft: bool = False, in_band: Callable[[], Awaitable[Any]] | None = None) -> None:
    """`in_band` asks in place of the admin API, and answers as that would."""
    (site, url), began = page, time.monotonic()
    scope, urls = _scope_of_purge(kind, url)
    acknowledge = testbed.invariants.begin_purge(node.name, site, urls, soft)
    answer = await (in_band() if in_band else
                    node.call("POST", f"/v1/sites/{site}/purge", **scope, soft=soft))
    testbed.log(f"purging {site} {scope} through {node.name}, soft {soft}, asked at {began:.3f}: "
                f"{answer}")
    if answer is None:
        return
    acknowledge()
    testbed.tally.count(kind)
    if soft:
        testbed.tally.count("soft purges")
    if answer.get("unreached"):
        testbed.tally.count("purges with nodes unreached")
