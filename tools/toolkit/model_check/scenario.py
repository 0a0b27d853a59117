"""One of the paper's configurations in conf/, at one location and scaled down."""

import json
from configparser import ConfigParser
from dataclasses import dataclass
from pathlib import Path

from toolkit.build import TOP
from toolkit.processes import run

UNITS = {"K": 1 << 10, "G": 1 << 30, "m": 60, "h": 3600, "%": 0.01}
KINDS = ("ram_hit_ratio", "disk_hit_ratio", "miss_ratio")

# Each of KINDS, as a share of all requests.
Ratios = dict[str, float]


def amount(text: str) -> float:
    return float(text[:-1]) * UNITS[text[-1]]


@dataclass(frozen=True)
class Site:
    name: str
    rate: float
    nodes: list[str]
    partition: str


class Scenario:
    """Objects, RAM and rates shrink alike, so each object is asked for as often as in the paper."""

    def __init__(self, number: int, partition: str, scale: int, alpha: float,
                 changing: bool) -> None:
        file = ConfigParser(interpolation=None)
        file.read(TOP / "conf" / f"ciciani-{number}.ini")
        defaults = file["defaults"]
        self.alpha = alpha
        self.ram = int(amount(file["cache"]["ram"]) / scale)
        self.objects = int(defaults["objects"]) // scale
        self.object_size = int(amount(defaults["object_size"]))
        self.uncacheable = amount(defaults["uncacheable"])
        self.changes = defaults["changes"] if changing else ""
        self.nodes = [name.split()[1] for name in file if name.startswith("node ")]
        self.sites = [
            Site(name.split()[1], float(site["rate"]) / int(file["cluster"]["locations"]) / scale,
                 site["nodes"].split(", "), site.get("partition", partition))
            for name, site in file.items() if name.startswith("site ")]

    def change_rates(self) -> list[float]:
        """For each of a site's objects, from the most popular down."""
        rates: list[float] = []
        through = 0.0
        for group in filter(None, self.changes.split(", ")):
            share, period = map(amount, group.split())
            through += share
            rates += [1 / period] * (round(through * self.objects) - len(rates))
        return rates + [0.0] * (self.objects - len(rates))

    def site_sections(self, with_rates: bool) -> str:
        return "".join(
            f"[site {site.name}]\nnodes = {', '.join(site.nodes)}\npartition = {site.partition}\n"
            + (f"rate = {site.rate}\n" if with_rates else "") for site in self.sites)

    def predict(self, programs: Path, folder: Path, footprint: int) -> Ratios:
        """`footprint` is the RAM that an object takes, with its head and its records."""
        file = folder / "scenario.ini"
        file.write_text(
            f"[cache]\nram = {self.ram}\n" + "".join(f"[node {name}]\n" for name in self.nodes)
            + f"[defaults]\nobjects = {self.objects}\nobject_size = {footprint}\n"
            f"alpha = {self.alpha}\nuncacheable = {self.uncacheable:%}\n"
            + (f"changes = {self.changes}\n" if self.changes else "") + self.site_sections(True))
        sites = json.loads(run([programs / "larder-plan", "model", file, "--json"]))["sites"]
        total = sum(site["rate"] for site in sites)
        return {kind: sum(site["rate"] * site[kind] for site in sites) / total for kind in KINDS}
