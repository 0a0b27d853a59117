"""Fields, bodies and expected results that many scenarios share."""

import email.utils
import functools
import random
import time
import zlib

import pytest

KB = 1024
MB = 1024 * KB
HOUR = 3600

FRESH = "Cache-Control: max-age=3600"
# Ten minutes past its lifetime on arrival, and stored because it has a validator.
STALE = ("Cache-Control: max-age=600", "Age: 1200", 'ETag: "one"')

# Values of Response.cache.
HIT = "hit; detail=ram"
STORED = "fwd=uri-miss; stored"
COLLAPSED = "fwd=uri-miss; collapsed"
RENEWED = "fwd=stale; fwd-status=304"
REPLACED = "fwd=stale; fwd-status=200; stored"


def not_stored(reason):
    return f"fwd=uri-miss; detail={reason}"


def about(seconds):
    """Equal to `seconds`, give or take the rounding of two values to whole seconds."""
    return pytest.approx(seconds, abs=2)


def date(offset=0, now=None):
    return email.utils.formatdate((now or time.time()) + offset, usegmt=True)


@functools.lru_cache(maxsize=8)
def noise(size):
    """A body in which a lost, repeated or misplaced piece shows."""
    return random.Random(size).randbytes(size)


def digest(body):
    """Stands for a large body in an assertion, where pytest would take minutes to show a diff."""
    return len(body), zlib.crc32(body)
