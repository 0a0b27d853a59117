"""What the origin answers. A path's first segment decides, and any other gets no answer."""

from collections.abc import Iterator

from toolkit.origin import FRESH, NO_STORE, head
from toolkit.units import KB, MB

PIECE = bytes(32 * KB)

# The fields, in which {0} is the rest of the path, and the body's length.
RESPONSES = {
    "pass": (NO_STORE, KB),
    "download": (NO_STORE, MB),
    "stream": (NO_STORE, 1024 * MB),
    "small": (FRESH, KB),
    "large": (FRESH + 'ETag: "one"\r\n', 8 * MB),
    "vary": (FRESH + "Vary: X-Flavour\r\n", KB),
    "tags": (FRESH + "Surrogate-Key:%s\r\n" % "".join(f" {{0}}-{tag}" for tag in range(100)), KB),
}


def answer(_method: str, target: str) -> Iterator[bytes]:
    kind, _, rest = target[1:].partition("/")
    fields, length = RESPONSES.get(kind, ("", 0))
    for start in range(0, length, len(PIECE)):
        yield (b"" if start else head(fields.format(rest), length)) + PIECE[:length - start]
