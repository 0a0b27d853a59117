"""The script that enforces the layering rule."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "tools/toolkit/check/layering.py"


@pytest.fixture
def complaints(tmp_path):
    """Checks a tree, given as the text of each file, and returns the lines printed."""
    def check(files):
        for name, text in files.items():
            path = tmp_path / "src" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        result = subprocess.run([sys.executable, SCRIPT, tmp_path / "src"],
                                capture_output=True, text=True)
        assert (result.returncode != 0) == bool(result.stderr)
        return result.stderr.splitlines()

    return check


def test_a_tree_that_keeps_the_rule_passes(complaints):
    assert complaints({
        "cmd/main.c": '#include "front/server.h"\n#include "base/span.h"\n#include <stdio.h>',
        "front/server.h": "#include <event2/http.h>",
        "front/http2.c": '#include "front/server.h"\n#include <nghttp2/nghttp2.h>',
        "origin/client/transfer.c": "#include <curl/curl.h>",
        "store/disk.c": "#include <lmdb.h>",
        "rules/vary.c": '#include "base/span.h"\n#include <stdint.h>\n/* #include <time.h> */',
        "base/span.h": "#include <string.h>",
    }) == []


def test_a_complaint_names_the_file_the_line_and_the_cause(complaints):
    assert complaints({"store/ram/partition.c": '\n#include "proxy/fetch.h"'}) == [
        "src/store/ram/partition.c:2: includes proxy/fetch.h: proxy is not below store"]


@pytest.mark.parametrize("name, include, cause", [
    ("store/ram/partition.c", '#include "origin/pool/pool.h"', "origin is not below store"),
    ("store/ram/partition.c", "#  include <proxy/fetch.h>", "proxy is not below store"),
    ("store/ram/partition.c", '#include "../proxy/fetch.h"', "proxy is not below store"),
    ("store/ram/partition.c", '#include "base/../proxy/fetch.h"', "proxy is not below store"),
    ("store/deep/partition.h", '#include "proxy/fetch.h"', "proxy is not below store"),
    ("proxy/fetch.c", "#include <curl/curl.h>", "only origin may see curl/curl.h"),
    ("cmd/main.c", "#include <lmdb.h>", "only store may see lmdb.h"),
    ("admin/api.c", "#include <nghttp2/nghttp2.h>", "only front may see nghttp2/nghttp2.h"),
    ("rules/age.c", "#include <time.h>", "may not see time.h"),
    ("evict/lfu.c", "#include <unistd.h>", "may not see unistd.h"),
    ("model/fit.c", "#include <stdio.h>", "may not see stdio.h"),
    ("http/parser.c", "#include <event2/event.h>", "may not see event2/event.h"),
    ("misc/extra.c", "", "its folder has no row in the layering"),
])
def test_a_forbidden_include_is_refused(complaints, name, include, cause):
    [complaint] = complaints({name: include, "proxy/fetch.h": ""})
    assert complaint.startswith(f"src/{name}:") and complaint.endswith(cause)


def test_what_comes_through_other_headers_counts(complaints):
    assert complaints({
        "proxy/fetch.c": '#include "origin/pool/pool.h"',
        "origin/pool/pool.h": '#include "origin/client/transfer.h"',
        "origin/client/transfer.h": '#include "origin/pool/pool.h"\n#include <curl/curl.h>',
    }) == ["src/proxy/fetch.c:1: includes origin/pool/pool.h: only origin may see curl/curl.h"]
