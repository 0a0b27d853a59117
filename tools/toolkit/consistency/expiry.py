"""Whether a reply states its age truly, and is young enough to be served as it was.

Neither depends on how long the reply took, so a slow or frozen node is held to the same."""

import math

from toolkit.consistency.content import UNDECLARED, Caching
from toolkit.consistency.messages import Reply
from toolkit.consistency.sites import DEFAULT_TTL, INVALIDATING, VALIDATING, WITH_DEFAULT_TTL
from toolkit.consistency.tally import Wrong, require

# In seconds. Trying `ttl` (chaos.py) lengthens none of them, and nor does a soft purge.
LIFETIMES = {Caching.LASTING: 3600, Caching.BRIEF: 1, Caching.VARIED: 3600, Caching.BY_COOKIE: 3600,
             Caching.BY_LOGIN: 3000, Caching.GUESSED: 86400, Caching.UNMARKED: 0}
WHILE_REVALIDATING, IF_ERROR, IF_UNREACHABLE = 2, 60, 3600  # the first two are BRIEF's

# Age is cut to whole seconds, and so is the Date that dates a copy from another node. The rest is
# for coarse clocks.
ROUNDING = 2.5


def _age_limit(site: str, caching: Caching, status: str) -> float:
    if site == INVALIDATING and caching not in (Caching.PRIVATE, Caching.SETS_COOKIE):
        return math.inf
    if site == VALIDATING or caching not in LIFETIMES:
        return 0
    lifetime, brief = LIFETIMES[caching], caching is Caching.BRIEF
    if caching in UNDECLARED and site in WITH_DEFAULT_TTL:
        lifetime = DEFAULT_TTL
    if "detail=stale-while-revalidate" in status:
        return lifetime + (WHILE_REVALIDATING if brief else 0)
    if "; hit" in status:
        return lifetime
    return lifetime + (IF_ERROR if brief else IF_UNREACHABLE)


def judge_expiry(site: str, caching: Caching, reply: Reply, least_age: float) -> None:
    """`least_age` is how long before the request the origin last sent or confirmed this version."""
    age, status = int(reply.fields.get("age", 0)), reply.fields["cache-status"]
    require(age + ROUNDING > least_age, Wrong.EXPIRED, f"its age is at least {least_age:.1f} s")
    # One that comes from a fetch, its own or a shared one, has aged for as long as that took.
    if "; hit" in status or "; ttl=" in status:
        limit = _age_limit(site, caching, status)
        require(age < limit, Wrong.EXPIRED, f"its age should be under {limit} s")
