"""Tries to make a cluster of three nodes on loopback serve the wrong bytes.

Clients read, write, ask for ranges and conditionally, purge and hang up at random, over HTTP/1.1,
HTTP/2 and TLS. Meanwhile sites are resized and moved, nodes are killed, frozen and reloaded, and
the origins, some of them https, stall, cut and err. Every body names its site, URL, variant, user
and version. --hazards chooses among these further kinds of trouble:

  stray-bytes      origins write bytes that answer nothing, with a response or some time after it
  idle-closes      origins close idle connections
  crossing-closes  origins close a kept connection just as a GET, a HEAD or a short PUT arrives
  cookies          clients send cookies for pages that depend on them and state no lifetime
  ignored-cookies  a site has ignore_cookies, and its clients send cookies that it names
  full-disk        a node's file system fills and is freed; this needs `unshare -rm` to work
  write-errors     every write of a node's to a file fails for a while
  backups          a node's dir is restored from a backup

The last three come every 30,000 requests. At the first, and often later, all nodes are stopped, the
one that lost purges is started and given more, and then the rest are started.

It fails if a response, or what came of a cut one:
  - has a wrong byte, or belongs to another site, URL, variant or user
  - is older than a purge that was acknowledged before the request began; after a soft purge,
    unless it is marked as stale
  - is older than a write through the same node; or through another, once 3 s have passed and that
    node has had a purge acknowledged
  - is not the origin's latest, where it had to be checked
  - understates its Age, or comes from the store past its lifetime, or if it is marked as stale,
    past the time allowed for that
  - has a Set-Cookie that the origin does not send for that URL and user, or lacks one that it does
  - is made of bytes that the origin wrote before the client asked
It also fails if a request hangs or fails without cause, if an origin is sent an ignored cookie, a
POST twice or a PUT twice without cause, if a node dies by itself or reports damage, if less than
75% of requests succeed, or if some kind of event never happens.

An error needs a matching fault of the origin's, for that URL and at most 10 s before; a write's
needs one in that very write, or a node's outage. origin-timeout needs no cause, and origin-busy
only a site that has had a limit. A cut or unanswered request needs such a fault, an outage at most
2 s before, a change of the object, or a delay of 0.2 s in the request or in this tool. An idle or
crossing close is no cause. Late bytes are one only for a read that began before they were written.

A request has hung once it outlasts --patience. The run waits for the last ones, and a kill waits
for any that has already taken 3 s.

LARDER_BUILD names a build to test in place of an ordinary one."""

import argparse
import asyncio
import time
from collections.abc import Callable
from pathlib import Path

from toolkit.build import programs
from toolkit.consistency.chaos import cause_outages
from toolkit.consistency.faults import FAULTS, NEEDS, build_with_fault
from toolkit.consistency.hazards import (STOPPING_NODES, Hazard, Hazards, choose_hazards,
                                         parse_hazards)
from toolkit.consistency.recovery import cause_losses
from toolkit.consistency.tally import Tally
from toolkit.consistency.testbed import running_testbed
from toolkit.consistency.trial import PATIENCE, make_parser, problems, run_folder, trial
from toolkit.processes import ToolError, run_tool

# How many requests a run may add, for events that have yet to happen. Not seconds, so that a slow
# machine comes to the same verdict.
EXTRA_REQUESTS = 200_000
PROGRESS_INTERVAL = 30


async def exercise(built: Path, folder: Path, options: argparse.Namespace, hazards: Hazards,
                   has_failed: Callable[[Tally], bool]) -> Tally:
    tally = Tally(hazards)
    counts, requests, kills = tally.counts, options.requests, options.kills
    async with (running_testbed(built, folder, options.seed, hazards, tally) as cluster,
                trial(cluster, patience=options.patience) as running):
        if kills:
            running.add(cause_outages(cluster, kills, requests, running.await_slow_turns))
        for hazard in Hazard:
            if hazard in hazards & STOPPING_NODES:
                running.add(cause_losses(cluster, hazard, running.await_slow_turns))
        began = shown = time.monotonic()
        due = 0
        while not has_failed(tally):
            await running.watch(0.1)
            now = time.monotonic()
            if counts["requests"] < requests or counts["kills"] < kills:
                due = counts["requests"]
            elif (tally.wrongs or not problems(tally, kills > 0)
                  or counts["requests"] > due + EXTRA_REQUESTS):
                break
            if now > shown + PROGRESS_INTERVAL:
                shown = now
                print(f"{now - began:.0f} s: {counts['requests']:,} requests, "
                      f"{counts['kills']} kills")
        if not has_failed(tally):
            await running.finish()
    print(f"Seed {options.seed}, {time.monotonic() - began:.0f} s.")
    return tally


def check_cluster(built: Path, options: argparse.Namespace) -> None:
    hazards = choose_hazards(options.hazards)
    with run_folder() as folder:
        tally = asyncio.run(exercise(built, folder, options, hazards,
                                     lambda tally: bool(tally.wrongs)))
        tally.report()
        if found := problems(tally, options.kills > 0):
            raise ToolError("; ".join(found))


def check_planted_fault(built: Path, fault: str, options: argparse.Namespace) -> None:
    wrong, needed = FAULTS[fault], frozenset([NEEDS[fault]] if fault in NEEDS else [])
    hazards = choose_hazards(needed if options.hazards is None else options.hazards)
    with run_folder() as folder:
        build_with_fault(built, fault, folder)
        tally = asyncio.run(exercise(folder, folder, options, hazards,
                                     lambda tally: wrong in tally.wrongs))
        if wrong not in tally.wrongs:
            tally.report()
            raise ToolError(f'the fault "{fault}" led to no report of "{wrong.value}"')
    print(f'Caught the fault "{fault}" as "{wrong.value}" within '
          f"{tally.counts['requests']:,} requests.")


def main() -> int:
    parser = make_parser("tools/consistency", __doc__)
    parser.add_argument("--requests", type=int, default=100_000,
                        help="at least so many (default 100000)")
    parser.add_argument("--kills", type=int, default=10,
                        help="at least so many; 0 for no kills or freezes but those of the last "
                        "three hazards (default 10)")
    parser.add_argument("--hazards", type=parse_hazards, metavar="LIST",
                        help="all, none, or some of those above with commas between (default: all "
                        "that this user can bring about, or with --fault the one that it needs)")
    parser.add_argument("--patience", type=float, default=PATIENCE, metavar="SECONDS",
                        help=f"after which a request has hung (default {PATIENCE})")
    parser.add_argument("--fault", choices=[*FAULTS, "all"],
                        help="test a copy of larderd with this fault put in, and succeed only if "
                        "the run reports the violation that it should lead to")
    options = parser.parse_args()
    if options.requests < 1 or options.kills < 0:
        parser.error("--requests must be at least 1, and --kills at least 0")
    if not options.patience > 0:
        parser.error("--patience must be more than 0")
    built = programs()
    if not options.fault:
        check_cluster(built, options)
    for fault in FAULTS:
        if options.fault in (fault, "all"):
            check_planted_fault(built, fault, options)
    return 0


run_tool("consistency", main)
