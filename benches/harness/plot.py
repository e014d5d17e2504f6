"""Draws panels of bars and lines as one SVG. It has its own background, to suit any page."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.sax.saxutils import escape

WIDTH, HEIGHT, COLUMNS = 440, 200, 2
STYLE = """<style>
text { font: 12px sans-serif; fill: #1f2328 } .title { font-size: 13px; font-weight: bold }
.page { fill: #ffffff } .grid { stroke: #d8dee4 } .target { stroke: #cf222e; stroke-dasharray: 4 3 }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 } .page { fill: #0d1117 } .grid { stroke: #30363d }
  .target { stroke: #ff7b72 }
}
</style>"""
OURS, OTHERS = "#2f81f7", "#8b949e"


@dataclass
class Panel:
    """Either bars, with a target for ours, or lines over an axis. Kamailio's bars are grey."""

    title: str
    bars: dict[str, float] = field(default_factory=dict)
    target: float | None = None
    lines: dict[str, list[list[float]]] = field(default_factory=dict)
    axis: str = ""


def text(x: float, y: float, words: str, anchor: str = "start", style: str = "label") -> str:
    place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
    return f'<text {place} class="{style}">{escape(words)}</text>'


def rule(x1: float, y1: float, x2: float, y2: float, style: str) -> str:
    return f'<line x1="{x1:.0f}" y1="{y1:.0f}" x2="{x2:.0f}" y2="{y2:.0f}" class="{style}"/>'


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    size = f'width="{width:.1f}" height="{height:.0f}"'
    return f'<rect x="{x:.0f}" y="{y:.0f}" {size} fill="{colour}"/>'


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def ticks(most: float) -> list[float]:
    """Round numbers from 0 to at least `most`."""
    power = 10.0 ** math.floor(math.log10(most / 4)) if most > 0 else 1
    step = next(power * it for it in (1, 2, 5, 10) if most / (power * it) <= 5)
    return [step * count for count in range(max(1, math.ceil(most / step)) + 1)]


def bars(panel: Panel) -> Iterator[str]:
    left, span, top, pitch = 150, 220, 44, min(40, 124 / len(panel.bars))
    scale = span / (max(*panel.bars.values(), panel.target or 0) or 1)
    for place, (name, value) in enumerate(panel.bars.items()):
        middle, colour = top + pitch * (place + 0.5), OTHERS if "Kamailio" in name else OURS
        yield text(left - 8, middle + 4, name, "end")
        yield box(left, middle - pitch * 0.3, max(0, value) * scale, pitch * 0.6, colour)
        yield text(WIDTH - 20, middle + 4, figure(value), "end")
    if panel.target:
        x, bottom = left + panel.target * scale, top + pitch * len(panel.bars)
        yield rule(x, top, x, bottom + 4, "target")
        yield text(x, bottom + 18, f"target {figure(panel.target)}", "middle")


def lines(panel: Panel) -> Iterator[str]:
    left, span, bottom, rise = 64, 346, 156, 104
    points = [point for line in panel.lines.values() for point in line]
    across, up = (ticks(max(point[axis] for point in points)) for axis in (0, 1))
    for value in up:
        y = bottom - value / up[-1] * rise
        yield rule(left, y, left + span, y, "grid") + text(left - 8, y + 4, figure(value), "end")
    for value in across:
        yield text(left + value / across[-1] * span, bottom + 16, figure(value), "middle")
    yield text(left + span / 2, bottom + 32, panel.axis, "middle")
    for place, (name, line) in enumerate(panel.lines.items()):
        colour = OURS if place == len(panel.lines) - 1 else OTHERS
        path = " ".join(
            f"{left + x / across[-1] * span:.0f},{bottom - y / up[-1] * rise:.1f}" for x, y in line
        )
        yield f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2"/>'
        if len(panel.lines) > 1:
            x = left + 110 * place
            yield box(x, 38, 14, 3, colour) + text(x + 20, 44, name)


def draw(panels: list[Panel]) -> str:
    size = f'width="{WIDTH * COLUMNS}" height="{HEIGHT * math.ceil(len(panels) / COLUMNS) + 8}"'
    out = [f'<svg xmlns="http://www.w3.org/2000/svg" {size} role="img">', STYLE]
    out += ["<title>Benchmarks of mmtel</title>", f'<rect {size} rx="6" class="page"/>']
    for place, panel in enumerate(panels):
        row, column = divmod(place, COLUMNS)
        out.append(f'<g transform="translate({column * WIDTH} {row * HEIGHT})">')
        out += [text(16, 26, panel.title, style="title"), *(bars if panel.bars else lines)(panel)]
        out.append("</g>")
    return "\n".join([*out, "</svg>\n"])
