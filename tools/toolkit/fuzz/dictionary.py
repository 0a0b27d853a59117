"""The words that a target's parsers look for, taken from their sources so as never to lag."""

import re
from pathlib import Path

from toolkit.build import TOP
from toolkit.processes import ToolError

# Under src/.
SOURCES = {
    "request": ["http/*", "proxy/request/*"],
    "response": ["http/*", "origin/upstream_request.c", "proxy/warming/sitemap.c"],
    "caching": ["http/*", "rules/*"],
    "ranges": ["http/*", "rules/partial.c"],
    "proxy_header": ["http/proxy_header.c", "base/address.c", "base/network.c"],
    "config": ["site/**/*", "cluster/state/state_json.c"],
    "scenario": ["cmd/plan/scenario/scenario_*", "cmd/plan/cli/quantities.c", "site/values/*"],
    "logs": ["cmd/plan/logs/columns.c", "cmd/plan/logs/log_formats.c"],
    "disk": ["store/purges/purge_list.c", "store/purges/purge_file.c"],
    "peers": ["store/purges/purge_list.c", "store/purges/purge_file.c"],
}

LITERAL = re.compile(r"""#include.*|'(?:[^'\\\n]|\\.)'|"((?:[^"\\\n]|\\.)*)\"""")
WORD = re.compile(r"[!#-\[\]-~]{2,32}")
COMMON = [r"\x0d\x0a", r"\x0c", "65535", "2147483647", "4611686018427387903",
          "9223372036854775807", "18446744073709551615", "1e308"]


def sources(pattern: str) -> list[Path]:
    files = [file for file in (TOP / "src").glob(pattern) if file.suffix in (".c", ".h")]
    if not files:
        raise ToolError(f"no source matches src/{pattern}: correct SOURCES in {__file__}")
    return files


def write_dictionary(target: str, path: Path) -> None:
    files = [file for pattern in SOURCES.get(target, []) for file in sources(pattern)]
    words = {text for file in files for text in LITERAL.findall(file.read_text())
             if WORD.fullmatch(text)}
    path.write_text("".join(f'"{word}"\n' for word in COMMON + sorted(words)))
