"""Whether a request that failed had cause to. One that had none raises a Violation."""

import time
from typing import NamedTuple

from toolkit.consistency.causes import DELAY, Causes, OriginFault
from toolkit.consistency.content import NOBODY, UNDECLARED, Url, entity_for, entity_of
from toolkit.consistency.messages import Reply, Request
from toolkit.consistency.tally import Violation, Wrong, require
from toolkit.units import KB

SMALLEST_SLICE = 64 * KB

# Larder's own errors, and what the origin must have done to bring each about.
ORIGIN_FAULTS = {"origin-unreachable": [OriginFault.CUT],
                 "origin-malformed": [OriginFault.CUT, OriginFault.MALFORMED]}


class Attempt(NamedTuple):
    request: Request
    url: Url
    reply: Reply


def judge_stray(attempt: Attempt) -> None:
    """For a response that the origin wrote unasked. It says when, if a request could cross it."""
    require(attempt.request.began < float(attempt.reply.fields["stray"]), Wrong.STRAY,
            "the origin wrote it before it could have been asked")


def judge_error(attempt: Attempt, causes: Causes) -> str:
    """For a 5xx. Returns what kind it is."""
    request, _, reply = attempt
    site = request.host
    if source := reply.fields.get("error-of"):
        require(source == site, Wrong.SITE, f"it is an error of {source}")
        require(causes.had_fault(request, OriginFault.ERROR), Wrong.CAUSELESS,
                "the origin has not lately sent an error for this")
        return f"the origin's {reply.status}"
    detail = reply.fields.get("cache-status", "").partition("detail=")[2]
    if detail in ORIGIN_FAULTS:
        # A read that a node fails goes to the next, but a write cannot be repeated.
        require(causes.had_fault(request, *ORIGIN_FAULTS[detail])
                or (request.body and causes.had_outage(request.began)),
                Wrong.CAUSELESS, "the origin has not lately failed in that way for this")
    elif detail == "origin-busy":
        require(site in causes.limited_sites, Wrong.CAUSELESS, "the site has had no limit")
    else:
        # A busy machine is enough for a timeout, and a request may join a fetch just before one.
        require(detail == "origin-timeout", Wrong.UNEXPECTED, "nothing explains this error")
    return detail


def _may_have_changed(attempt: Attempt, latest: int) -> bool:
    """A reply that began with an old version cannot be finished from the origin."""
    if attempt.reply.status:
        etag = attempt.reply.fields.get("etag")
        return etag is not None and entity_of(etag).version < latest
    # The head can be lost with the rest, and then nothing tells which version the slices had.
    return latest > 0 and not attempt.request.body and max(attempt.url.sizes) > SMALLEST_SLICE


def _may_have_begun_with_shared_slice(attempt: Attempt) -> bool:
    """The origin's own slices for a user do not fit one that was stored for anyone."""
    request, url, reply = attempt
    return (url.caching in UNDECLARED and max(url.sizes) > SMALLEST_SLICE
            and entity_for(request.host, url, request.fields, 0).user != NOBODY
            and ("etag" not in reply.fields or entity_of(reply.fields["etag"]).user == NOBODY))


def judge_cut(attempt: Attempt, causes: Causes, latest: int) -> str:
    """For a reply that ended early or never began. `latest` is the origin's version. Returns the
    cause."""
    began = attempt.request.began
    if causes.had_fault(attempt.request, *OriginFault):
        return "the origin"
    if causes.had_outage(began):
        return "an outage"
    if _may_have_changed(attempt, latest):
        return "a change"
    if _may_have_begun_with_shared_slice(attempt):
        return "a cookie"
    if time.monotonic() > began + DELAY or causes.had_lag(began):
        return "slowness"
    raise Violation(Wrong.CAUSELESS, "it is not whole, and nothing explains that")
