"""The charts of the manual, as SVG: bars of the ratios, and lines of time and memory against size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from xml.sax.saxutils import escape

from .table import times

WIDTH, LEFT, RIGHT, TOP, ROW = 760, 290, 690, 62, 26
# Ten hues that can be told apart on a light page and on a dark one.
COLOURS = ["#2f7fd1", "#d9730d", "#2c9c5a", "#d6455d", "#8f6ad6", "#a0754a", "#d45fb5", "#7d8590", "#9a9a1f", "#17a2ad"]
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328; dominant-baseline: middle }
.title { font-size: 15px; font-weight: 600 } .quiet { fill: #59636e; font-size: 12px }
.page { fill: #fff } .bar { fill: #2f6fb5 } .grid { stroke: #d8dee4 }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc } .quiet { fill: #9198a1 } .page { fill: #0d1117 } .bar { fill: #3f83d1 }
  .grid { stroke: #30363d }
}"""


@dataclass(frozen=True)
class Bar:
    name: str
    peer: str
    ratio: float


@dataclass(frozen=True)
class Line:
    """One job's cost at each size, from the smallest."""

    name: str
    work: list[int]
    seconds: list[float]
    megabytes: list[float]


def text(x: float, y: float, content: str, style: str = "", anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" class="{style}" text-anchor="{anchor}">{escape(content)}</text>'


def upright(x: float, top: float, bottom: float, style: str) -> str:
    return f'<path d="M{x:.1f} {top:.0f}V{bottom:.0f}" class="{style}"/>'


def page(height: float, title: str, subtitle: str) -> list[str]:
    return [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}">',
        f'<style>{STYLE}</style><rect width="100%" height="100%" class="page"/>',
        text(12, 20, title, "title"),
        text(12, 40, subtitle, "quiet"),
    ]


def draw(bars: list[Bar]) -> str:
    """Bars grow from 1x on a logarithmic axis, so a loss points to the left."""
    low = min(1, *(bar.ratio for bar in bars))
    high = max(2, *(bar.ratio for bar in bars))
    bottom = TOP + ROW * len(bars)
    height = bottom + 32

    def x(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * math.log(ratio / low) / math.log(high / low)

    subtitle = "Images in memory, but for extract. The scale is logarithmic."
    parts = page(height, "How many times faster xfslens is than its peer", subtitle)
    for tick in (step * 10**power for power in range(4) for step in (1, 2, 5) if step * 10**power <= high):
        parts += [upright(x(tick), TOP, bottom, "grid"), text(x(tick), bottom + 14, f"{tick}x", "quiet", "middle")]
    for index, bar in enumerate(bars):
        y = TOP + ROW * (index + 0.5)
        start, end = sorted((x(1), x(bar.ratio)))
        parts += [
            text(12, y, bar.name),
            text(LEFT - 10, y, bar.peer, "quiet", "end"),
            f'<rect x="{start:.1f}" y="{y - 7:.0f}" width="{end - start:.1f}" height="14" class="bar"/>',
            text(WIDTH - 12, y, times(bar.ratio), anchor="end"),
        ]
    return "\n".join([*parts, "</svg>\n"])


def decades(values: Sequence[float]) -> range:
    """The powers of ten that enclose the values."""
    low = math.floor(math.log10(min(values)))
    return range(low, max(low + 1, math.ceil(math.log10(max(values)))) + 1)


def panel(left: float, unit: str, lines: list[Line], costs: list[list[float]]) -> list[str]:
    """Both axes are logarithmic, so a cost that follows the size rises a decade for each decade."""
    right, top, bottom = left + 210, TOP + 14, TOP + 314
    sizes = [work for line in lines for work in line.work]
    across, up = decades(sizes), decades([cost for own in costs for cost in own])
    widest = max(math.log10(max(sizes)), across[0] + 1)

    def x(work: float) -> float:
        return left + (right - left) * (math.log10(work) - across[0]) / (widest - across[0])

    def y(cost: float) -> float:
        return bottom - (bottom - top) * (math.log10(cost) - up[0]) / (len(up) - 1)

    parts = []
    for tick in (10**power for power in across if power <= widest):
        label = f"{tick // 10**6}M" if tick >= 10**6 else f"{tick // 1000}k"
        parts += [upright(x(tick), top, bottom, "grid"), text(x(tick), bottom + 14, label, "quiet", "middle")]
    for cost in (10.0**power for power in up):
        parts.append(f'<path d="M{left} {y(cost):.1f}H{right}" class="grid"/>')
        parts.append(text(left - 6, y(cost), f"{cost:,g} {unit}", "quiet", "end"))
    # Each name stands beside its line's end, or as close below as the names above it allow.
    label_y = -math.inf
    for index in sorted(range(len(lines)), key=lambda index: -costs[index][-1]):
        line, colour = lines[index], COLOURS[index % len(COLOURS)]
        points = [(x(work), y(cost)) for work, cost in zip(line.work, costs[index], strict=True)]
        path = "L".join(f"{px:.1f} {py:.1f}" for px, py in points)
        parts.append(f'<path d="M{path}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{px:.1f}" cy="{py:.1f}" r="3" fill="{colour}"/>' for px, py in points]
        label_y = max(label_y + 14, points[-1][1])
        parts.append(f'<text x="{right + 8}" y="{label_y:.0f}" style="fill: {colour}">{escape(line.name)}</text>')
    return parts


def draw_growth(lines: list[Line]) -> str:
    subtitle = "Size is in files, or in reverse mappings for the backups. The scales are logarithmic."
    parts = page(TOP + 360, "Time and peak memory against the size of the filesystem", subtitle)
    parts += panel(52, "s", lines, [line.seconds for line in lines])
    parts += panel(436, "MB", lines, [line.megabytes for line in lines])
    return "\n".join([*parts, "</svg>\n"])
