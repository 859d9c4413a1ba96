"""A bar chart of the ratios, as SVG."""

import math
from dataclasses import dataclass
from xml.sax.saxutils import escape

from .table import times

WIDTH, LEFT, RIGHT, TOP, ROW = 760, 290, 690, 62, 26
STYLE = """
text { font: 13px system-ui, sans-serif; fill: #1f2328; dominant-baseline: middle }
.title { font-size: 15px; font-weight: 600 } .quiet { fill: #59636e; font-size: 12px }
.page { fill: #fff } .bar { fill: #2f6fb5 } .grid { stroke: #d8dee4 } .target { stroke: #1f2328; stroke-width: 2 }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc } .quiet { fill: #9198a1 } .page { fill: #0d1117 } .bar { fill: #3f83d1 }
  .grid { stroke: #30363d } .target { stroke: #f0f6fc }
}"""


@dataclass(frozen=True)
class Bar:
    name: str
    peer: str
    ratio: float
    target: float


def text(x: float, y: float, content: str, style: str = "", anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" class="{style}" text-anchor="{anchor}">{escape(content)}</text>'


def upright(x: float, top: float, bottom: float, style: str) -> str:
    return f'<path d="M{x:.1f} {top:.0f}V{bottom:.0f}" class="{style}"/>'


def draw(bars: list[Bar]) -> str:
    """Bars grow from 1x on a logarithmic axis, so a loss points to the left."""
    low = min(1, *(bar.ratio for bar in bars))
    high = max(max(bar.ratio, bar.target) for bar in bars)
    bottom = TOP + ROW * len(bars)
    height = bottom + 32

    def x(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * math.log(ratio / low) / math.log(high / low)

    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" height="{height}">',
        f'<style>{STYLE}</style><rect width="100%" height="100%" class="page"/>',
        text(12, 20, "How many times faster xfslens is than its peer", "title"),
        text(
            12,
            40,
            "Images in memory, but for extract. The scale is logarithmic; the mark on each row is its target.",
            "quiet",
        ),
    ]
    for tick in (step * 10**power for power in range(4) for step in (1, 2, 5) if step * 10**power <= high):
        parts += [upright(x(tick), TOP, bottom, "grid"), text(x(tick), bottom + 14, f"{tick}x", "quiet", "middle")]
    for index, bar in enumerate(bars):
        y = TOP + ROW * (index + 0.5)
        start, end = sorted((x(1), x(bar.ratio)))
        parts += [
            text(12, y, bar.name),
            text(LEFT - 10, y, bar.peer, "quiet", "end"),
            f'<rect x="{start:.1f}" y="{y - 7:.0f}" width="{end - start:.1f}" height="14" class="bar"/>',
            upright(x(bar.target), y - 10, y + 10, "target"),
            text(WIDTH - 12, y, times(bar.ratio), anchor="end"),
        ]
    return "\n".join([*parts, "</svg>\n"])
