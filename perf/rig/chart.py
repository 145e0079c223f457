"""The median rates as an SVG bar chart."""

from html import escape
from statistics import median

from .results import Results
from .workloads import GENERAL

COLOURS = {"chainring": "#1f6feb", "testpmd": "#c4cad1", "vpp": "#d9730d", "ovs": "#2d9d5c"}
WIDTH, LEFT, LONGEST, TOP, BAR, GAP = 720, 90, 570, 66, 14, 10


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(text)}</text>'


def _bar(x: float, y: float, length: float, program: str) -> str:
    return f'<rect x="{x:.0f}" y="{y:.0f}" width="{length:.1f}" height="{BAR - 2}" fill="{COLOURS[program]}"/>'


def svg(results: Results) -> str:
    rates = {
        workload: {program: median(runs) for program in COLOURS if (runs := results.runs(workload, program))}
        for workload in GENERAL
        if workload in results.rates
    }
    highest = max((rate for each in rates.values() for rate in each.values()), default=1)
    title = "Million packets a second on one core (in-memory devices, no NIC)"
    shapes = [_text(LEFT, 24, title, 'font-size="14" font-weight="bold"')]
    for n, program in enumerate(each for each in COLOURS if any(each in programs for programs in rates.values())):
        shapes += [_bar(LEFT + 110 * n, 38, BAR, program), _text(LEFT + 110 * n + 20, 48, program)]
    y = TOP
    for workload, programs in rates.items():
        shapes.append(_text(LEFT - 8, y + 10, workload, 'text-anchor="end"'))
        for program, rate in programs.items():
            length = LONGEST * rate / highest
            shapes += [_bar(LEFT, y, length, program), _text(LEFT + length + 5, y + 10, f"{rate:.1f}")]
            y += BAR
        y += GAP
    size = f'width="{WIDTH}" height="{y}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12" fill="#1f2328">'
    return "\n".join([head, f'<rect {size} fill="white"/>', *shapes, "</svg>\n"])
