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
        "origin/transfer.c": "#include <curl/curl.h>",
        "store/disk.c": "#include <lmdb.h>",
        "rules/vary.c": '#include "base/span.h"\n#include <stdint.h>\n/* #include <time.h> */',
        "base/span.h": "#include <string.h>",
    }) == []


def test_a_complaint_names_the_file_the_line_and_the_cause(complaints):
    assert complaints({"store/ram.c": '\n#include "proxy/fetch.h"'}) == [
        "src/store/ram.c:2: includes proxy/fetch.h: proxy is not below store"]


@pytest.mark.parametrize("name, include, cause", [
    ("store/ram.c", '#include "origin/pool.h"', "origin is not below store"),
    ("store/ram.c", "#  include <proxy/fetch.h>", "proxy is not below store"),
    ("store/ram.c", '#include "../proxy/fetch.h"', "proxy is not below store"),
    ("store/ram.c", '#include "base/../proxy/fetch.h"', "proxy is not below store"),
    ("store/disk/ram.h", '#include "proxy/fetch.h"', "proxy is not below store"),
    ("proxy/fetch.c", "#include <curl/curl.h>", "only origin may see curl/curl.h"),
    ("cmd/main.c", "#include <lmdb.h>", "only store may see lmdb.h"),
    ("admin/api.c", "#include <nghttp2/nghttp2.h>", "only front may see nghttp2/nghttp2.h"),
    ("rules/age.c", "#include <time.h>", "may not see time.h"),
    ("evict/lfu.c", "#include <unistd.h>", "may not see unistd.h"),
    ("model/fit.c", "#include <stdio.h>", "may not see stdio.h"),
    ("http/parser.c", "#include <event2/event.h>", "may not see event2/event.h"),
    ("misc/extra.c", "", "its folder has no row in the layering"),
    ("proxy/extra/new.c", "", "its folder has no row in the layering"),
    ("front/extra/new.c", "", "its folder has no row in the layering"),
    ("proxy/fetch/extra/new.c", "", "its folder has no row in the layering"),
    ("proxy/fetch/fill.c", '#include "proxy/exchange/reply.h"',
     "proxy/exchange is not below proxy/fetch"),
    ("proxy/quota.c", '#include "proxy/fetch/fill.h"', "proxy/fetch is not below the top of proxy"),
    ("origin/pool/pool.c", '#include "origin/request.h"',
     "the top of origin is not below origin/pool"),
    ("cmd/ctl/main.c", '#include "cmd/plan/output/table.h"', "cmd/plan is not below cmd/ctl"),
    ("cmd/plan/output/table.c", '#include "cmd/plan/logs/reader.h"',
     "cmd/plan/logs is not below cmd/plan/output"),
    ("store/ram.c", "#include <assert.h>", "use base/assert.h"),
    ("store/ram.c", "void f(void) { pthread_mutex_lock(&lock); }", "use base/mutex.h"),
    ("store/ram.c", 'char *s = "/*"; int i = pthread_mutex_unlock(&lock); /**/', "base/mutex.h"),
])
def test_a_forbidden_include_is_refused(complaints, name, include, cause):
    [complaint] = complaints({name: include, "proxy/fetch.h": ""})
    assert complaint.startswith(f"src/{name}:") and complaint.endswith(cause)


def test_what_comes_through_other_headers_counts(complaints):
    assert complaints({
        "proxy/fetch.c": '#include "origin/pool.h"',
        "origin/pool.h": '#include "origin/transfer.h"',
        "origin/transfer.h": '#include "origin/pool.h"\n#include <curl/curl.h>',
    }) == ["src/proxy/fetch.c:1: includes origin/pool.h: only origin may see curl/curl.h"]


def test_a_part_may_include_its_own_headers_and_those_below(complaints):
    assert complaints({
        "proxy/exchange/reply.c": '#include "reply.h"\n#include "proxy/fetch/fill.h"\n'
                                  '#include "proxy/quota.h"\n#include "store/disk/disk.h"',
        "proxy/exchange/reply.h": "",
        "origin/request.c": '#include "origin/pool/pool.h"',
    }) == []


def test_base_wraps_assertions_and_mutexes_for_the_rest(complaints):
    assert complaints({
        "base/assert.h": "#include <assert.h>",
        "base/mutex.c": "void f(void) { pthread_mutex_lock(&lock); }",
        "rules/vary.c": '#include "base/assert.h"\n/* Not pthread_mutex_lock. */',
    }) == []


def test_a_type_is_defined_in_one_header_only(complaints):
    assert complaints({
        "http/range.h": "struct part {\n    int first;\n};",
        "model/pack.h": "/* A bin's\n * content. */\nenum part { WHOLE };",
        "site/site.h": "struct part;\nstruct part *next(void); /* not struct part { } */",
        "store/ram.c": "struct part { int size; };",
    }) == ["src/model/pack.h:3: defines part, and so does http/range.h"]


@pytest.mark.parametrize("definition", [
    "typedef _Atomic uint64_t part;", "typedef char part[16];", "typedef struct { int a; } part;",
    "typedef json_t *part(void *context,\n    int status);", "typedef void (*part)(int status);"])
def test_a_typedef_defines_a_type_too(complaints, definition):
    assert complaints({"http/range.h": "struct part { int first; };", "site/site.h": definition}
                      ) == ["src/site/site.h:1: defines part, and so does http/range.h"]
