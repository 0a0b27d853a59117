"""A trace through the real server, beside what larder-plan replay predicts."""

import json
import lzma
from pathlib import Path
from tempfile import NamedTemporaryFile

from toolkit.capacity.memory import OVERHEAD_LIMIT
from toolkit.capacity.node import Item, running_node
from toolkit.processes import ToolError, run

GAP_LIMIT = 0.01
SMALLEST_RAM = 64 * 1024


def read(path: Path) -> list[Item]:
    numbers: dict[str, int] = {}
    try:
        with lzma.open(path, "rt") if path.suffix == ".xz" else open(path) as file:
            return [(numbers.setdefault(name, len(numbers)), int(size))
                    for _, name, size in map(str.split, file)]
    except (OSError, ValueError, lzma.LZMAError) as error:
        raise ToolError(f"cannot read {path} as lines of TIME ID SIZE: {error}") from None


def replayed(programs: Path, items: list[Item], ram: int, policy: str) -> float:
    with NamedTemporaryFile("w") as file:
        file.writelines(f"0 {number} {size}\n" for number, size in items)
        file.flush()
        output = run([programs / "larder-plan", "replay", file.name, "--json", f"--size={ram}",
                      f"--policy={policy}", f"--overhead={OVERHEAD_LIMIT}"], stderr=None)
    return float(json.loads(output)["results"][0]["hit_ratio"])


def served(programs: Path, items: list[Item], ram: int, policy: str) -> float:
    """One request at a time, to each worker in turn."""
    with running_node(programs, ram, policy) as node:
        hits = sum("; hit" in node.connections[place % len(node.connections)].fetch([item])[0]
                   for place, item in enumerate(items))
    return hits / len(items)


def report(programs: Path, paths: list[Path], policy: str) -> bool:
    print("| Trace | `ram` | Replay | Server | Gap, points |")
    print("| --- | --- | --- | --- | --- |")
    held = True
    for path in paths:
        items = read(path)
        for percent in 1, 10:
            ram = max(sum(dict(items).values()) * percent // 100, SMALLEST_RAM)
            replay = replayed(programs, items, ram, policy)
            server = served(programs, items, ram, policy)
            print(f"| {path.name.partition('.')[0]} at {percent}% | {ram // 1024}K | {replay:.2%} |"
                  f" {server:.2%} | {100 * (server - replay):+.2f} |")
            held &= abs(server - replay) <= GAP_LIMIT
    return held
