"""Small libraries that stand in for a function of libc's or libcurl's."""

import subprocess


def build_library(path, source):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", path, "-xc", "-"], input=source.encode(),
                   check=True)
    return path


def preload(larder, name, source):
    """For its next start."""
    library = larder.folder / f"{name}.so"
    if not library.exists():
        build_library(library, source)
        larder.environment["ASAN_OPTIONS"] += ":verify_asan_link_order=0"
    larder.environment["LD_PRELOAD"] = str(library)
    return larder
