"""The sites. Each is its own host, and has origins of its own."""

from pathlib import Path

from toolkit.consistency.content import UNDECLARED_SUFFIX
from toolkit.consistency.hazards import Hazard, Hazards

INVALIDATING, VALIDATING, IGNORING = "fixed", "checked", "packed"
WITH_HTTPS_ORIGINS = ("pooled", VALIDATING, "sliced")
# With two, Larder retries, and finishes a cut body from the other.
WITH_TWO_ORIGINS = (INVALIDATING, "sliced")
WITH_DEFAULT_TTL, DEFAULT_TTL = ("sliced", IGNORING), 120
IGNORED_COOKIE = "_ga"

SITES = {
    "pooled": "nodes = a",
    INVALIDATING: "partition = static\nram = 1M\ncoherence = invalidate\nnodes = b, c",
    VALIDATING: "coherence = validate\nram_max = 1M\nnodes = c",
    "sliced": "slice = 64K\nram_min = 512K\nnodes = b",
    IGNORING: "compress = on\ndisk = 8M",
}
SITE_NAMES = list(SITES)


def _section(name: str, origins: list[str], hazards: Hazards) -> str:
    lines = [f"[site {name}]", f"origin = {', '.join(origins[:2])}", SITES[name]]
    if name in WITH_DEFAULT_TTL:
        lines.append(f"default_ttl = {DEFAULT_TTL}s")
    if name == IGNORING and Hazard.IGNORED_COOKIES in hazards:
        lines.append(f"ignore_cookies = {IGNORED_COOKIE}*")
    # A `ttl` from chaos.py would be the operator's word that these pages may be shared.
    lines += [f"[site {name} /*{UNDECLARED_SUFFIX}]", "ttl = unset"]
    return "\n".join(lines) + "\n\n"


def sections(origins: dict[str, list[str]], read_timeout: int, certificate: Path,
             hazards: Hazards) -> str:
    defaults = (f"[defaults]\npurge_from = 127.0.0.1\nread_timeout = {read_timeout}s\n"
                f'tls_cert = "{certificate}"\norigin_ca = "{certificate}"\n\n')
    return defaults + "".join(_section(name, origins[name], hazards) for name in SITES)
