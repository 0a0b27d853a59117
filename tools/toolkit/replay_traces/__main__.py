"""Replays traces through every policy, and prints the tables of docs/replacement.md."""

import argparse
import bz2
import json
import lzma
import shutil
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

from toolkit import build
from toolkit.processes import ToolError, attempt, run_tool
from toolkit.replay_traces import synthetic

SIZES = ("1%", "10%")
SYNTHETIC_LENGTH = 300_000
RATIOS = {"hit_ratio": "Object hits, %", "byte_hit_ratio": "Byte hits, %"}

# By policy and ratio, the mean over the sizes.
Means = dict[str, dict[str, float]]


def folder_traces(folder: Path, scratch: Path) -> Iterator[tuple[str, Path]]:
    """A percentage takes two passes, so what larder-plan cannot unpack is unpacked beforehand."""
    if not folder.is_dir():
        raise ToolError(f"{folder} is not a folder")
    for path in sorted(path for path in folder.iterdir() if path.is_file()):
        name = path.name.partition(".")[0]
        if path.suffix not in (".xz", ".bz2"):
            yield name, path
            continue
        try:
            with (lzma.open(path) if path.suffix == ".xz" else bz2.open(path)) as packed:
                with open(scratch / path.stem, "wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
        except (OSError, EOFError, lzma.LZMAError) as error:
            raise ToolError(f"cannot unpack {path}: {error}") from None
        yield name, scratch / path.stem
        (scratch / path.stem).unlink()


def synthetic_traces(scratch: Path) -> Iterator[tuple[str, Path]]:
    for shape in synthetic.SHAPES:
        (scratch / shape).write_text("".join(synthetic.lines(shape, SYNTHETIC_LENGTH)))
        yield shape, scratch / shape


def replay(program: Path, trace: Path, scratch: Path) -> Means | None:
    """None for a file that is no trace, such as a README."""
    sizes = [f"--size={size}" for size in SIZES]
    with open(scratch / ".messages", "w+") as messages:
        succeeded, output = attempt(
            [program, "replay", "--json", "--policy=all", *sizes, "--", trace], stderr=messages)
        messages.seek(0)
        complaints = messages.read()
    if not succeeded and (output or "found no requests" not in complaints):
        raise ToolError(f"replaying {trace} failed:\n{complaints.rstrip()}")
    answer = json.loads(output) if succeeded else None
    if not answer or answer["bad_lines"] > answer["requests"]:
        return None
    sys.stderr.write(complaints)
    results = answer["results"]
    return {
        policy: {ratio: mean(each[ratio] for each in results if each["policy"] == policy)
                 for ratio in RATIOS}
        for policy in dict.fromkeys(each["policy"] for each in results)
    }


def print_row(cells: Sequence[str]) -> None:
    print("|", " | ".join(cells), "|")


def print_table(traces: Sequence[tuple[str, Means]], ratio: str) -> None:
    print_row([RATIOS[ratio], *(name for name, _ in traces), "Mean"])
    print_row(["---", *["---:"] * (len(traces) + 1)])
    for policy in traces[0][1]:
        figures = [means[policy][ratio] for _, means in traces]
        print_row([f"`{policy}`", *(f"{100 * each:.2f}" for each in (*figures, mean(figures)))])


def main() -> int:
    parser = argparse.ArgumentParser(prog="tools/replay-traces", description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("folder", nargs="?", type=Path,
                        help="of traces or logs: plain, gzip, xz or bzip2")
    source.add_argument("--synthetic", action="store_true", help="make up traffic of six shapes")
    arguments = parser.parse_args()

    program = build.programs() / "larder-plan"
    traces = []
    with TemporaryDirectory(prefix="larder-") as folder:
        scratch = Path(folder)
        for name, path in (synthetic_traces(scratch) if arguments.synthetic
                           else folder_traces(arguments.folder, scratch)):
            means = replay(program, path, scratch)
            print(f"{path.name}: {'replayed' if means else 'not a trace'}", file=sys.stderr)
            if means:
                traces.append((name, means))
    if not traces:
        raise ToolError(f"{arguments.folder} holds no trace")
    for index, ratio in enumerate(RATIOS):
        if index > 0:
            print()
        print_table(traces, ratio)
    return 0


run_tool("replay-traces", main)
