"""The surge as SVG: a panel for each of Zipf's exponents, in light and dark."""

from collections.abc import Iterable, Iterator

from toolkit.bench_move.surge import LEAD, OBJECTS, RATE, SPAN, Result

WIDTH, HEIGHT = 900, 390
LEFT, TOP, BOTTOM = 64, 122, 336
PANEL, GAP = 254, 25
BIN = 0.5  # seconds

STYLE = """\
text{font:12px system-ui,-apple-system,'Segoe UI',Helvetica,Arial,sans-serif;fill:#59636e}
.title{font-size:18px}.heading{font-size:13px}.title,.heading{font-weight:600;fill:#1f2328}
.page{fill:#fff}.copy{fill:#12905f;opacity:.12}.grid{stroke:#e6e9ed}.cold{fill:#d9600b}
.model,.warm{fill:none}.model{stroke:#59636e;stroke-width:1.5}.warm{stroke:#12905f;stroke-width:3}
@media(prefers-color-scheme:dark){text{fill:#9aa4b0}.title,.heading{fill:#e6edf3}
.page{fill:#0d1117}.grid{stroke:#232a33}.cold{fill:#ffa14f}.model{stroke:#9aa4b0}
.warm{stroke:#3fcf8e}.copy{fill:#3fcf8e}}"""


def text(x: float, y: float, words: str, style: str = "", anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" class="{style}" text-anchor="{anchor}">{words}</text>'


def line(style: str, points: Iterable[tuple[float, float]]) -> str:
    return f'<path class="{style}" d="M{"L".join(f"{x:.1f} {y:.1f}" for x, y in points)}"/>'


def dot(x: float, y: float) -> str:
    return f'<circle class="cold" cx="{x:.1f}" cy="{y:.1f}" r="2.6"/>'


def shade(x: float, y: float, width: float, height: float) -> str:
    return f'<rect class="copy" x="{x:.1f}" y="{y}" width="{width:.1f}" height="{height}"/>'


def panel(result: Result, left: int) -> Iterator[str]:
    def x(seconds: float) -> float:
        return left + PANEL * (seconds + LEAD) / (LEAD + SPAN)

    def y(rate: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * rate / RATE

    yield text(left, TOP - 10, f"Zipf {result.alpha}", "heading")
    yield text(left + PANEL, TOP - 10, f"{result.cold.count(0, SPAN):,} cold, "
               f"{len(result.warm.fetches):,} warm", anchor="end")
    yield shade(x(0), TOP, x(min(result.warm.duration, SPAN)) - x(0), BOTTOM - TOP)
    for rate in range(0, RATE + 1, RATE // 4):
        yield line("grid", [(left, y(rate)), (left + PANEL, y(rate))])
        if left == LEFT:
            yield text(left - 8, y(rate) + 4, f"{rate:,}", anchor="end")
    for seconds in range(0, SPAN + 1, 5):
        yield text(x(seconds), BOTTOM + 18, str(seconds), anchor="middle")
    yield line("model", ((x(sum(step) / 2), y(rate)) for step, rate in result.model.items()))
    starts = [-LEAD + BIN * number for number in range(round((LEAD + SPAN) / BIN))]
    yield line("warm", ((x(start + BIN / 2), y(result.warm.count(start, start + BIN) / BIN))
                        for start in starts))
    for start in filter(lambda start: start >= 0, starts):
        yield dot(x(start + BIN / 2), y(result.cold.count(start, start + BIN) / BIN))


def draw(results: list[Result]) -> str:
    title = "Requests a second at the origin while a site moves to another node"
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{WIDTH}" height="{HEIGHT}"'
        f' viewBox="0 0 {WIDTH} {HEIGHT}">',
        f"<title>{title}</title>",
        f"<style>{STYLE}</style>",
        '<rect class="page" width="100%" height="100%"/>',
        text(24, 34, title, "title"),
        text(24, 54, f"{OBJECTS:,} objects of 8 KB; clients send {RATE:,} requests a second"),
        dot(32, 77), text(44, 81, "Cold node, measured"),
        line("model", [(200, 77), (222, 77)]), text(230, 81, "Ciciani et al., equation 19"),
        line("warm", [(420, 77), (442, 77)]), text(450, 81, "With a warm move, measured"),
        shade(660, 70, 22, 14), text(690, 81, "The move is under way"),
        text(WIDTH / 2, HEIGHT - 14, "Seconds since the move began", anchor="middle"),
    ]
    for place, result in enumerate(results):
        parts += panel(result, LEFT + place * (PANEL + GAP))
    return "\n".join([*parts, "</svg>\n"])
