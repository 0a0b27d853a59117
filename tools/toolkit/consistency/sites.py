"""The sites. Each is its own host, and has origins of its own."""

from pathlib import Path

INVALIDATING, VALIDATING = "fixed", "checked"

SITES = {
    "pooled": "nodes = a",
    INVALIDATING: "partition = static\nram = 1M\ncoherence = invalidate\nnodes = b, c",
    VALIDATING: "coherence = validate\nram_max = 1M\nnodes = c",
    "sliced": "slice = 64K\nram_min = 512K\nnodes = b",
    "packed": "compress = on\ndisk = 8M",
}
SITE_NAMES = list(SITES)


def sections(origins: dict[str, list[str]], read_timeout: int, certificate: Path) -> str:
    defaults = (f"[defaults]\npurge_from = 127.0.0.1\nread_timeout = {read_timeout}s\n"
                f'tls_cert = "{certificate}"\n\n')
    return defaults + "".join(f"[site {name}]\norigin = {', '.join(origins[name])}\n{settings}\n\n"
                              for name, settings in SITES.items())
